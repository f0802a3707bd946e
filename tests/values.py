"""Comparing values that hold arrays."""

import dataclasses
from collections.abc import Iterator

import numpy as np

import cotree

_COLUMNS = """kinds vertices edges faces components boundaries euler_genus orientable mst_weight
    next_ids change_offsets changed_edges changed_roles new_edges new_vertices new_faces summary
    revision duplicate handles"""


def _contents(value):
    if isinstance(value, cotree.BatchResult):
        columns = {name: getattr(value, name) for name in _COLUMNS.split()}
        return columns | {"updates": list(value), "net": value.net_changes()}
    if isinstance(value, cotree.HandleChanges):
        return {name: list(listed) for name, listed in vars(value).items()}
    if isinstance(value, Exception):
        return vars(value) | {"text": str(value)}
    names = [field.name for field in dataclasses.fields(value) if field.name[0] != "_"]
    contents = {name: getattr(value, name) for name in names if name != "revision"}
    if isinstance(value, cotree.TreeDecomposition):
        contents |= {"chunks": list(value.bag_chunks()), "text": value.pace_text()}
    return contents


def assert_same(found, expected, path="value"):
    """They have one type and equal contents, but for the `revision` of a query's result."""
    if path.endswith(".originals") and found is None:
        found = np.empty(0, np.int64) if expected is not None else None  # Both name no copy.
    if isinstance(expected, Iterator):
        found, expected = "".join(found), "".join(expected)
    kind = list if isinstance(found, cotree.Listing) else type(found)
    assert kind is (list if isinstance(expected, list) else type(expected)), (path, found, expected)
    if isinstance(expected, np.ndarray):
        assert found.dtype.kind == expected.dtype.kind and found.shape == expected.shape, path
        np.testing.assert_array_equal(found, expected, path)
    elif isinstance(expected, list | tuple):
        assert len(found) == len(expected), path
        for index, pair in enumerate(zip(found, expected, strict=True)):
            assert_same(*pair, f"{path}[{index}]")
    elif dataclasses.is_dataclass(type(expected)) or isinstance(
        expected, cotree.BatchResult | Exception
    ):
        own = _contents(found)
        for name, value in _contents(expected).items():
            assert_same(own[name], value, f"{path}.{name}")
    else:
        assert found == expected, path
