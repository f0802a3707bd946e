"""Short reprs for values that hold long arrays."""

import dataclasses
from enum import Enum
from typing import Any

import numpy as np

_MOST_ITEMS_SHOWN = 8


def _brief(value: object) -> str:
    if isinstance(value, np.ndarray):
        if value.size <= _MOST_ITEMS_SHOWN:
            return repr(value.tolist())
        return f"<array of {' × '.join(f'{size:,}' for size in value.shape)}>"
    if isinstance(value, bytes):
        return f"<{len(value):,} bytes>"
    if isinstance(value, list | tuple):
        if len(value) > _MOST_ITEMS_SHOWN or any(map(dataclasses.is_dataclass, value)):
            return f"<list of {len(value):,}>"
        items = ", ".join(map(_brief, value))
        return f"[{items}]" if isinstance(value, list) else f"({items})"
    return value.name if isinstance(value, Enum) else repr(value)


def brief_repr(self: Any) -> str:
    """A dataclass's `__repr__` that gives long arrays by size, and omits fields that are None."""
    fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
    shown = [f"{name}={_brief(value)}" for name, value in fields.items() if value is not None]
    return f"{type(self).__name__}({', '.join(shown)})"
