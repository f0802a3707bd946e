"""What subscriptions ask of the store, whichever node writes their map."""

import asyncio
import logging
import time
from collections.abc import Callable

from cotree.wire.parts import PART_BYTES
from cotree_server._feed.changes import Change
from cotree_server._resources import Resources
from cotree_server._storage.records import consecutive_records
from cotree_server._storage.store import DamagedError, StoreError

PAGE_BYTES = PART_BYTES // 4
#: Well under any lease, so that no takeover fits between a check and its last use.
_SHARED_SECONDS = 0.1

_log = logging.getLogger("cotree.server")


async def stored_changes(
    resources: Resources, name: str, key: int, after: int, max_bytes: int = PAGE_BYTES
) -> list[Change]:
    """Give changes from `after + 1` on, or none if that revision is not kept."""

    def read() -> list[Change]:
        page = resources.store.read_log(key, after, max_bytes)
        return [Change(record) for record in consecutive_records(page, key, after)]

    try:
        return await resources.offload(read)
    except DamagedError as error:
        # The map itself has loaded, so a new snapshot gets round this.
        _log.error("history damaged", extra={"map": name, "cause": str(error)})
        return []


class HeadCheck:
    """Asks the store whether a feed is current, once for all subscribers that ask together."""

    def __init__(self, resources: Resources, check: Callable[[], bool]) -> None:
        self._resources = resources
        self._check = check
        self._answer: asyncio.Future[bool] | None = None
        self._asked = 0.0

    async def passes(self) -> bool:
        if self._answer is None or time.monotonic() - self._asked > _SHARED_SECONDS:
            self._asked, self._answer = time.monotonic(), self._resources.offload(self._ask)
        return await asyncio.shield(self._answer)

    def _ask(self) -> bool:
        try:
            return self._check()
        except StoreError:
            return False
