"""The kernel cache never serves stale machine code, and a damaged file costs one compile."""

import shutil
import signal

import numba
import numpy as np
import pytest
from numba.core import event

from cotree_core._jit import cache
from cotree_core._jit.jit import JIT_ENABLED, entry

pytestmark = pytest.mark.skipif(not JIT_ENABLED, reason="nothing is compiled")

DAMAGE = {
    "emptied": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: bytes(len(data)),
    "one bit": lambda data: data[:200] + bytes([data[200] ^ 1]) + data[201:],
}


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("COTREE_CACHE_DIR", str(tmp_path))


def doubled_first(values):
    return 2 * values[0]


def compiles(value=21):
    """Run the kernel through a new dispatcher, which knows only what is on disk."""
    kernel = entry(doubled_first)
    assert kernel(np.array([value])) == 2 * value
    return not kernel.stats.cache_hits


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_replaced(tmp_path, suffix, damage):
    assert compiles() and not compiles()
    (file,) = tmp_path.glob(f"*/*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert compiles() and not compiles()


def test_the_code_of_another_signature_is_not_run(tmp_path):
    assert compiles(21) and compiles(0.25)
    for_integers, for_floats = sorted(tmp_path.glob("*/*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert compiles(0.25) and not compiles(0.25) and not compiles(21)


@pytest.fixture
def library(tmp_path, monkeypatch):
    copy = shutil.copytree(cache._LIBRARY / "_structures", tmp_path / "library")
    monkeypatch.setattr(cache, "_LIBRARY", copy)
    monkeypatch.setattr(cache, "_fingerprint", cache._fingerprint.__wrapped__)
    return copy


CHANGES = {
    "edited": lambda library, _: (library / "order.py").write_text("LIMIT = 2"),
    "moved": lambda library, _: (library / "order.py").rename(library / "orders.py"),
    "numpy": lambda _, monkeypatch: monkeypatch.setattr(np, "__version__", "1.0"),
}


@pytest.mark.parametrize("locators", ["", "InTreeCacheLocator"])
@pytest.mark.parametrize("change", CHANGES)
def test_any_change_of_the_library_compiles_again(library, monkeypatch, change, locators):
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", locators)
    assert compiles() and not compiles()
    CHANGES[change](library, monkeypatch)
    assert compiles() and not compiles()


def test_ctrl_c_waits_for_the_kernel_that_is_being_compiled():
    class Interrupting(event.Listener):
        def on_start(self, _):
            signal.raise_signal(signal.SIGINT)

        def on_end(self, _):
            pass

    with event.install_listener("numba:compile", Interrupting()), pytest.raises(KeyboardInterrupt):
        compiles()
    assert not compiles() and signal.getsignal(signal.SIGINT) is signal.default_int_handler
