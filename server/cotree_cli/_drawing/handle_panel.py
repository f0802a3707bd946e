"""The viewer's list of handles, and its controls for a preview of the repair."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
import viser

from cotree_cli._reports import kind_of
from cotree_client import Handle

_ROWS = 6
_COLOURS = {"handle": (232, 89, 12), "tunnel": (25, 113, 194), "cross-cap": (156, 54, 181)}


def kind_colour(kind: str) -> tuple[int, int, int]:
    return _COLOURS[kind]


def _large_count(handles: Sequence[Handle]) -> int:
    """How many lie above the widest gap in size. A lone handle is not small."""
    lengths = np.array([handle.length for handle in handles])
    if len(lengths) < 2:
        return len(lengths)
    # The median keeps a gap between two tiny ones from counting.
    padded = lengths + (np.median(lengths) or 1)
    return len(lengths) - 1 - int(np.argmax(padded[1:] / padded[:-1]))


class HandlePanel:
    """`on_pick` gets the handle that was clicked, or None for the whole, and who clicked."""

    def __init__(
        self,
        gui: viser.GuiApi,
        on_pick: Callable[[Handle | None, viser.ClientHandle | None], None],
        on_change: Callable[[], None],
    ) -> None:
        self._on_pick = on_pick
        self._handles: Sequence[Handle] = []
        self._folder = gui.add_folder("Handles, smallest first", visible=False)
        with self._folder:
            self._rows = [gui.add_button("", visible=False) for _ in range(_ROWS)]
            self._first = gui.add_slider("From", 0, 1, 1, 0, visible=False)
            gui.add_button("Show all", color="gray").on_click(
                lambda event: on_pick(None, event.client)
            )
            self._preview = gui.add_checkbox("Preview repair", False)
            self._genus = gui.add_number("Keep genus", 0, min=0, step=1)
        for row, button in enumerate(self._rows):
            button.on_click(functools.partial(self._pick, row))
        self._first.on_update(lambda _: self._list())
        self._preview.on_update(lambda _: on_change())
        self._genus.on_update(lambda _: on_change())

    @property
    def wanted_genus(self) -> int | None:
        """That of the preview, if it is switched on."""
        return max(int(self._genus.value), 0) if self._preview.value else None

    def show(self, handles: Sequence[Handle] | None) -> None:
        """Without `handles`, the last list stays, but cannot be clicked."""
        for button in self._rows:
            button.disabled = handles is None
        if handles is None or handles is self._handles:
            return
        if not self._preview.value and len(handles) != len(self._handles):
            self._genus.value = _large_count(handles)  # type: ignore[misc]
        self._handles, last = handles, max(len(handles) - _ROWS, 0)
        self._folder.visible, self._first.visible = bool(handles), last > 0
        self._first.max = max(last, 1)
        self._first.value = min(self._first.value, last)  # type: ignore[misc]
        self._list()

    def _list(self) -> None:
        handles = self._handles
        for number, button in enumerate(self._rows, int(self._first.value)):
            if 0 <= number < len(handles):
                kind = kind_of(handles[number])
                button.label = f"{number}: {kind}, {handles[number].length:.4g}"
                button.color = kind_colour(kind)
            button.visible = 0 <= number < len(handles)

    def _pick(self, row: int, event: viser.GuiEvent[viser.GuiButtonHandle]) -> None:
        number = int(self._first.value) + row
        for handle in self._handles[number : number + 1]:
            self._on_pick(handle, event.client)
