"""The entry point of `cotree`."""

import contextlib
import gc
import os
import signal
import sys
from typing import NoReturn

#: A shell reports an end by a signal as this plus the signal's number.
_SIGNALLED = 128
_SIGPIPE = 13
_ALLOCATIONS_A_COLLECTION = 400_000


def _terminate(number: int, _: object) -> NoReturn:
    raise SystemExit(_SIGNALLED + number)


def main() -> None:
    # gRPC would log failures that the command reports in its own words.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    # Loading numba makes many objects and little garbage; collecting them would slow each start.
    gc.set_threshold(_ALLOCATIONS_A_COLLECTION)
    signal.signal(signal.SIGTERM, _terminate)
    try:
        from cotree_cli._app import run

        status = run(sys.argv[1:])
    except KeyboardInterrupt:
        status = _SIGNALLED + signal.SIGINT
    except BrokenPipeError:
        status = _SIGNALLED + _SIGPIPE
    except SystemExit as end:
        status = end.code if isinstance(end.code, int) else sys.exit(end.code)
    if status > _SIGNALLED:
        # An ordinary exit would wait for a kernel or a compile that runs on another thread.
        with contextlib.suppress(OSError):
            sys.stdout.flush()
        os._exit(status)
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    main()
