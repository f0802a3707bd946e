import mmap

import numpy as np
import pytest

from cotree_core._jit import growth
from cotree_core._jit.records import record_type

ROW = record_type(number=np.int32, value=np.float64)


@pytest.mark.parametrize("first", [0, 3, 70_000])
def test_an_array_keeps_its_rows_and_gains_zeros(first):
    array, model = growth.growable(first, ROW), np.zeros(first, np.int32)
    for count in np.linspace(first + 1, 20 * first + 500, 12).astype(int):
        array, model = growth.extended(array, count), np.pad(model, (0, count - len(model)))
        assert np.array_equal(array["number"], model)
        assert array.ctypes.data % 64 == 0
        array["number"][-1] = model[-1] = count


def test_a_large_array_grows_without_moving():
    array = growth.growable(2**20, np.int32)
    assert np.shares_memory(array, growth.extended(array, 10 * 2**20))


def test_it_grows_where_addresses_are_scarce(monkeypatch):
    def refuse(*_):
        raise OSError("no addresses")

    monkeypatch.setattr(mmap, "mmap", refuse)
    array = growth.growable(2**20, np.int32)
    array[-1] = 7
    assert growth.extended(array, 2**21)[2**20 - 1 : 2**20 + 1].tolist() == [7, 0]
