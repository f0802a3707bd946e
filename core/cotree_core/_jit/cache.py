"""The cache that keeps kernels compiled."""

import functools
import hashlib
import io
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numba
import numpy as np
import platformdirs
from numba.core import caching, config
from numba.core.runtime import rtsys

from cotree_core._jit.claims import claim

_LIBRARY = Path(__file__).parents[1]
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def cache_folder() -> Path:
    return Path(os.environ.get("COTREE_CACHE_DIR") or platformdirs.user_cache_dir("cotree"))


@functools.cache
def _fingerprint(*outside: Path) -> str:
    """Hash all that machine code comes from: numba alone misses a change to a callee or a constant.

    That is the whole library, and the file of a kernel that lies outside it.
    """
    # One user may have two numpys, as with Blender, and one cannot unpickle the other's types.
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__} {config.BOUNDSCHECK}".encode())
    for source in sorted(_LIBRARY.rglob("*.py")):
        digest.update(source.relative_to(_LIBRARY).as_posix().encode() + source.read_bytes())
    for source in outside:
        digest.update(source.read_bytes())
    return digest.hexdigest()[:20]


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        source = Path(function.__code__.co_filename)
        self._stamp = _fingerprint() if source.is_relative_to(_LIBRARY) else _fingerprint(source)
        self._py_file, self._line = str(source), str(function.__code__.co_firstlineno)

    def get_cache_path(self) -> str:
        return str(cache_folder() / self._stamp)

    def get_source_stamp(self) -> str:
        return self._stamp

    def get_disambiguator(self) -> str:
        return self._line


class _CacheImplementation(caching.CompileResultCacheImpl):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        # numba's own would let NUMBA_CACHE_LOCATOR_CLASSES choose a locator with a weaker stamp.
        self._locator, self._lineno = _Locator(function), function.__code__.co_firstlineno
        name = f"{function.__module__}.{function.__qualname__}"
        self._filename_base = self.get_filename_base(name, getattr(sys, "abiflags", ""))


def _is_intact(path: str) -> bool:
    try:
        content = Path(path).read_bytes()
    except OSError:
        return False
    return hashlib.sha256(content[:-_CHECKSUM_BYTES]).digest() == content[-_CHECKSUM_BYTES:]


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Each file ends in a checksum, which pickle ignores. A damaged file counts as missing.

    Catching pickle's errors would not do: damaged machine code unpickles, and then runs.
    """

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        # A new index gives out the numbers of data files again, so one may hold another signature.
        saved_key, data = super().load(key) or (None, None)
        return data if saved_key == key else None

    def _load_index(self) -> Any:
        return super()._load_index() if _is_intact(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_intact(self._data_path(name)) else None

    @contextmanager
    def _open_for_write(self, path: str) -> Iterator[BinaryIO]:
        buffer = io.BytesIO()
        yield buffer
        content = buffer.getvalue()
        with super()._open_for_write(path) as file:
            file.write(content + hashlib.sha256(content).digest())


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """A damaged file, or a folder that cannot be used, costs a compile, never a failure."""

    _impl_class = _CacheImplementation

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def holds(self, signature: Any, context: Any) -> bool:
        return self._index_key(signature, context.codegen()) in self._cache_file._load_index()

    def claim(self) -> AbstractContextManager[bool | None]:
        return claim(Path(self.cache_path, f"{self._impl.filename_base}.lock"))

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first import all that it can compile, and scipy. Machine code needs only this.
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except OSError:
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except OSError:
            return
