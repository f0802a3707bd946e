"""How much memory a server may use when no setting says."""

import os

from cotree_core._resources import container

#: What a server takes besides its budget: the interpreter, the libraries and the kernels.
BASE_BYTES = 768 << 20
#: Where the system does not tell, as on Windows.
_ASSUMED_BYTES = 16 << 30


def default_max_memory() -> int:
    try:
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        total = _ASSUMED_BYTES
    total = int(min(total, container.memory_bytes()))
    return max(total * 7 // 8 - BASE_BYTES, total // 4)
