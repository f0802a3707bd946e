"""A process that runs some of the writers and watchers, and notes when things happen.

It sends its parent three messages, and waits for an answer after the first two:
None when ready (answer: the start time), its writers' logs (answer: each map's last revision),
and its watchers' logs. A `CotreeError` takes the place of any of them.
"""

import asyncio
import math
import time
from array import array
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any

from cotree_cli.load._mesh_workload import EditableMesh, MeshWorkload
from cotree_cli.load._verify import Prints, of_mirror
from cotree_cli.load._workload import Draft, Workload
from cotree_cli.load.plan import Plan
from cotree_client import (
    Async,
    AsyncClient,
    BatchResult,
    CotreeError,
    DeadlineError,
    EditStream,
    Event,
    Mirror,
    RemoteMap,
    Synced,
    Tls,
)

if TYPE_CHECKING:
    from cotree_cli.load._sculpting import Sculptor

#: Waits for what an edit did.
_Answer = Callable[[], Awaitable[BatchResult | Synced]]

#: An open loop may send its last batches this long after the end.
_GRACE_SECONDS = 0.25


@dataclass(frozen=True)
class Target:
    """The servers to load. Writers and watchers are spread over the addresses."""

    addresses: Sequence[str]
    token: str | None = field(default=None, repr=False)
    tls: Tls | None = None
    #: How the names of the maps start.
    prefix: str = "scratch/"
    allow_cleartext_token: bool = False

    @property
    def credentials(self) -> dict[str, Any]:
        """As arguments of a client."""
        return {name: getattr(self, name) for name in ("token", "tls", "allow_cleartext_token")}


@dataclass
class WriterLog:
    """A row for each acknowledged batch. Times are from the machine's monotonic clock."""

    #: Its place among the writers of all maps, map by map.
    number: int
    revisions: "array[int]" = field(default_factory=lambda: array("q"))
    #: In an open loop, when the batch was due, however late it was sent.
    began: "array[float]" = field(default_factory=lambda: array("d"))
    answered: "array[float]" = field(default_factory=lambda: array("d"))
    duplicates: int = 0
    #: How many batches were due, but still unsent at the end.
    unsent: int = 0


@dataclass
class WatcherLog:
    """A row for each event."""

    map_index: int
    revisions: "array[int]" = field(default_factory=lambda: array("q"))
    arrived: "array[float]" = field(default_factory=lambda: array("d"))
    snapshots: int = 0
    #: Its state at the end, or why it has none.
    outcome: Prints | str = ""

    def follow(self, remote: RemoteMap[Async], plan: Plan) -> Mirror[Async]:
        def note(event: Event) -> None:
            self.snapshots += event.snapshot
            if plan.trace:
                mirror.changed_generators()
            self.revisions.append(event.revision)
            self.arrived.append(time.monotonic())

        # Through the cutset, the mirror traces only the loops that it is asked for.
        topics = ["cutset" if topic == "generators" else topic for topic in plan.topics]
        mirror = remote.mirror(*topics, on_event=note)
        return mirror


@dataclass(frozen=True)
class Job:
    """What all workers are told."""

    plan: Plan
    target: Target
    names: list[str]
    mesh: EditableMesh | None

    def workload(self, number: int) -> "Workload | MeshWorkload | Sculptor":
        """That of a writer, by its place among those of all maps."""
        plan = self.plan
        map_index, writer = divmod(number, plan.writers)
        if plan.sculpts:
            from cotree_cli.load._sculpting import Sculptor

            return Sculptor(plan, plan.seed + map_index)
        share = plan.mix, writer, plan.writers, plan.seed + map_index
        return Workload(plan.side, *share) if self.mesh is None else MeshWorkload(self.mesh, *share)


def work(parent: Connection, job: Job, process: int) -> None:
    try:
        asyncio.run(_Worker(parent, job, process).run())
    except* CotreeError as failures:
        failure: BaseException = failures
        while isinstance(failure, BaseExceptionGroup):
            failure = failure.exceptions[0]
        parent.send(failure)


class _Worker:
    def __init__(self, parent: Connection, job: Job, process: int) -> None:
        self._parent, self._job, self._plan, self._process = parent, job, job.plan, process
        target, addresses = job.target, list(job.target.addresses)
        self._clients = [
            AsyncClient(addresses[i:] + addresses[:i], **target.credentials)
            for i in range(len(addresses))
        ]

    async def _exchange(self, message: Any) -> Any:
        await asyncio.to_thread(self._parent.send, message)
        return await asyncio.to_thread(self._parent.recv)

    async def _share(self, each_map: int, before: int) -> list[tuple[int, RemoteMap[Async]]]:
        """Open the maps for this process's part of a role, which has `before` others ahead."""
        share = []
        for number in range(self._plan.maps * each_map):
            if (before + number) % self._plan.processes == self._process:
                client = self._clients[(before + number) % len(self._clients)]
                share.append((number, await client.open(self._job.names[number // each_map])))
        return share

    async def run(self) -> None:
        plan = self._plan
        async with AsyncExitStack() as stack:
            for client in self._clients:
                await stack.enter_async_context(client)
            share = await self._share(plan.writers, 0)
            writers = [(_Writer(self._job, number), remote) for number, remote in share]
            watchers = []
            for number, remote in await self._share(plan.watchers, plan.maps * plan.writers):
                log = WatcherLog(number // plan.watchers)
                watchers.append((await stack.enter_async_context(log.follow(remote, plan)), log))
            start = await self._exchange(None)
            async with asyncio.TaskGroup() as tasks:
                writing = [tasks.create_task(each.run(remote, start)) for each, remote in writers]
            heads = await self._exchange([task.result() for task in writing])
            await asyncio.gather(*(self._catch_up(mirror, log, heads) for mirror, log in watchers))
            # Only now, or the hashing would count as the latency of those still behind.
            for mirror, log in watchers:
                log.outcome = log.outcome or of_mirror(mirror, plan.topics)
            self._parent.send([log for _, log in watchers])

    async def _catch_up(self, mirror: Mirror[Async], log: WatcherLog, heads: list[int]) -> None:
        try:
            await mirror.wait(heads[log.map_index], timeout=self._plan.patience)
        except CotreeError as error:
            log.outcome = str(error)


class _Writer:
    """One task sends, and another times the answers."""

    def __init__(self, job: Job, number: int) -> None:
        self._plan, self._number, self._workload = job.plan, number, job.workload(number)
        self._log = WriterLog(number)
        self._room = asyncio.Semaphore(job.plan.in_flight)
        self._sent: asyncio.Queue[tuple[_Answer, float] | None] = asyncio.Queue()

    async def run(self, remote: RemoteMap[Async], start: float) -> WriterLog:
        plan = self._plan
        try:
            async with (
                asyncio.timeout(plan.seconds + plan.patience),
                remote.edit(window=plan.in_flight) as stream,
                asyncio.TaskGroup() as tasks,
            ):
                tasks.create_task(self._collect())
                await self._send(remote, stream, start)
                self._sent.put_nowait(None)
        except TimeoutError:
            raise DeadlineError(f"batches had no answer {plan.patience} s after the end") from None
        return self._log

    async def _draft(
        self, remote: RemoteMap[Async], stream: EditStream[Async]
    ) -> Callable[[], Awaitable[_Answer]]:
        """Make the next edit, off the clock, and give what sends it."""
        plan = self._plan
        workload: Any = self._workload
        if "sync" in plan.mix:
            mesh = await asyncio.to_thread(workload.next_mesh)

            async def sync() -> _Answer:
                return lambda: remote.sync(*mesh)

            return sync
        draft: Draft = (
            await asyncio.to_thread(workload.draft, 1)
            if plan.sculpts
            else workload.draft(plan.batch)
        )

        async def submit() -> _Answer:
            pending = await stream.submit(draft.columns)

            async def answer() -> BatchResult:
                workload.acknowledge(draft, result := await pending.result())
                return result

            return answer

        return submit

    async def _send(
        self, remote: RemoteMap[Async], stream: EditStream[Async], start: float
    ) -> None:
        plan, end = self._plan, start + self._plan.seconds
        await asyncio.sleep(start - time.monotonic())
        if plan.rate is None:
            while await self._room.acquire() and time.monotonic() < end:
                send = await self._draft(remote, stream)
                began = time.monotonic()
                self._sent.put_nowait((await send(), began))
            return
        # The writers take turns at the slots of one schedule, which no delay can shift.
        slots = range(self._number, math.ceil(plan.seconds * plan.rate), plan.maps * plan.writers)
        for count, slot in enumerate(slots):
            await self._room.acquire()
            send, due = await self._draft(remote, stream), start + slot / plan.rate
            await asyncio.sleep(due - time.monotonic())
            if time.monotonic() > end + _GRACE_SECONDS:
                self._log.unsent = len(slots) - count
                return
            self._sent.put_nowait((await send(), due))

    async def _collect(self) -> None:
        log = self._log
        while (sent := await self._sent.get()) is not None:
            answer, began = sent
            result = await answer()
            log.answered.append(time.monotonic())
            log.began.append(began)
            log.revisions.append(result.revision)
            log.duplicates += isinstance(result, BatchResult) and result.duplicate
            self._room.release()
