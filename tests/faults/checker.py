"""One check for each guarantee, on a recorded `History`.

The truth is a replay of the acknowledged batches, in the order of their revisions, on a map in
this process. An unweighted map may choose any roles, so there the witnesses of one revision must
agree with each other. So must those of the tracked handles, which depend on the tracker's past.
"""

import itertools
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

import cotree_core
from cotree_core import CotreeError, Map
from tests.server import handles
from tests.server.cutsets import HeldCutset

_SETS = {"tree": 1, "cotree": 2, "leftover": 3}
_COUNTS = "vertices", "edges", "faces", "components", "boundaries", "euler_genus", "orientable"


class State(NamedTuple):
    """Hashes of one revision. A witness gives None for what it does not show."""

    #: S_E, the weights and the ids that exist.
    embedding: int | None
    roles: int
    #: Which vertex and face each flag has.
    cells: int | None = None
    summary: tuple | None = None
    loops: int | None = None
    #: The loops that are walked in the cutset, and the role of each edge.
    walked: tuple | None = None


def _counts(summary):
    return (*(getattr(summary, name) for name in _COUNTS), summary.mst_weight or 0.0)


def _embedding(edges, vertices, faces):
    return hash((frozenset(edges), frozenset(vertices), frozenset(faces)))


def _loop(loop):
    return tuple(map(int, loop.vertices)), tuple(map(int, loop.edges)), loop.one_sided


def _state(surface):
    ids = surface.edge_ids.tolist()
    ties = (4 * surface.edge_ids[surface.se >> 2] + (surface.se & 3)).reshape(-1, 4)
    edges = zip(
        ids, zip(map(tuple, ties.tolist()), surface.weights.tolist(), strict=True), strict=True
    )
    return State(
        _embedding(edges, surface.vertex_ids.tolist(), surface.face_ids.tolist()),
        hash(frozenset(zip(ids, surface.roles.tolist(), strict=True))),
        hash(surface.ends.tobytes() + surface.sides.tobytes()),
    )


def _watched_states(steps, follows_surface):
    """Apply a watcher's events to dictionaries, and give each revision with its state."""
    edges, vertices, faces, loops = {}, set(), set(), {}
    sets = {name: set() for name in _SETS}
    for kind, revision, event in steps:
        if event is None:
            continue
        if kind == "snapshot":
            for table in edges, vertices, faces, loops, *sets.values():
                table.clear()
            cutset = HeldCutset()
        if kind != "loops":
            summary = _counts(event.summary)
        for name, members in sets.items():
            members -= set(getattr(event, name).removed)
            members |= set(getattr(event, name).added)
        surface = event.surface
        for i, edge in enumerate(surface.edges):
            edges[edge] = tuple(surface.se[4 * i : 4 * i + 4]), surface.weights[i]
        for edge in surface.removed_edges:
            edges.pop(edge, None)
        vertices = (vertices | set(surface.vertices)) - set(surface.removed_vertices)
        faces = (faces | set(surface.faces)) - set(surface.removed_faces)
        changes = event.generators
        gone = [("edge", edge) for edge in changes.removed_edges]
        gone += [("hole", hole) for hole in changes.removed_holes]
        for generator in list(loops) if changes.replace else gone:
            loops.pop(generator, None)
        for loop in changes.loops:
            made_by = loop.WhichOneof("generator")
            loops[made_by, getattr(loop, made_by)] = _loop(loop)
        roles = frozenset((edge, _SETS[name]) for name in sets for edge in sets[name])
        current_loops = None if changes.pending else hash(frozenset(loops.values()))
        embedding = _embedding(edges.items(), vertices, faces) if follows_surface else None
        walked = (_walked(cutset, event.cutset), roles) if follows_surface else None
        yield revision, State(embedding, hash(roles), None, summary, current_loops, walked)


def _walked(cutset, changes):
    """Hash the loops after these changes. None if the cutset has become nonsense."""
    try:
        cutset.apply(changes)
        return hash(frozenset((tuple(v), tuple(e), odd) for v, e, odd in cutset.loops().values()))
    except LookupError:
        return None


class Checker:
    """Each method in `GUARANTEES` yields a sentence for each violation."""

    GUARANTEES = (
        "durable",
        "exactly_once",
        "writers_in_order",
        "never_partial",
        "same_ids_and_roles",
        "watches_ordered",
        "watches_unique",
        "watches_gap_free",
        "watches_atomic",
        "loops_current",
        "handles_agree",
        "handles_exact",
        "handles_keep_their_ids",
    )

    def __init__(self, history):
        self._history = history
        self._head = history.reads[-1].revision
        answered = [write for write in history.writes if write.result]
        self._answered = sorted(answered, key=lambda write: write.result.revision)

    def violations(self):
        """The first few violations of each guarantee that is broken."""
        found = {name: list(itertools.islice(getattr(self, name)(), 3)) for name in self.GUARANTEES}
        return {name: sentences for name, sentences in found.items() if sentences}

    @cached_property
    def _replay(self):
        """The state, next ids and surface at each revision, as far as the batches replay."""
        history = self._history
        model = Map.from_surface(_in_core(history.initial), weighted=history.weighted)
        replay = []
        for write in [None, *self._answered]:
            if write is not None:
                if write.result.revision != len(replay):
                    break
                try:
                    model.apply(write.columns)
                except CotreeError:
                    break
            loops = hash(frozenset(map(_loop, model.generators()))) if history.weighted else None
            surface = model.snapshot()
            state = _state(surface)._replace(summary=_counts(model.summary()), loops=loops)
            replay.append((state, model.next_ids, surface))
        return replay

    @cached_property
    def _watched(self):
        return [
            (f"watcher {number}", revision, state)
            for number, steps in enumerate(self._history.watchers)
            for revision, state in _watched_states(steps, self._history.follows_surface)
        ]

    @cached_property
    def _read(self):
        return [("a read", read.revision, _state(read.surface)) for read in self._history.reads]

    def _differences(self, witnesses, fields):
        for who, revision, state in witnesses:
            if revision >= len(self._replay):
                yield f"{who} shows revision {revision}, which no acknowledged batches lead to"
                continue
            for name in fields:
                shown, right = getattr(state, name), getattr(self._replay[revision][0], name)
                if None not in (shown, right) and shown != right:
                    yield f"{who} has the wrong {name} at revision {revision}"

    def _steps(self):
        """Each step of each watcher, with the revision that it had reached before."""
        for number, steps in enumerate(self._history.watchers):
            reached = -1
            for step in steps:
                yield f"watcher {number}", reached, step
                if step.event is not None:
                    reached = step.revision

    def durable(self):
        """No revision that a client was told of is missing later."""
        for read in self._history.reads:
            if read.revision < read.floor:
                yield f"a read shows revision {read.revision} after {read.floor} was known"
        for write in self._answered:
            if write.result.revision > self._head:
                yield f"batch {write.key} was acknowledged, but the map ends before it"
        for first, second in itertools.pairwise(self._answered):
            if first.result.revision == second.result.revision:
                yield f"batches {first.key} and {second.key} were given one revision"

    def exactly_once(self):
        """Batches and revisions match one to one, and a repeat gets its first answer."""
        for write in self._history.writes:
            if write.result is None:
                yield f"batch {write.key} was never answered"
            elif set(write.repeats) - {write.result.revision}:
                yield f"batch {write.key} made revision {write.result.revision} and {write.repeats}"
        claimed = {write.result.revision for write in self._answered}
        for revision in sorted(set(range(1, self._head + 1)) - claimed):
            yield f"revision {revision} belongs to no batch, so one was applied twice"

    def writers_in_order(self):
        latest = {}
        for write in self._history.writes:
            if write.result is not None:
                if write.result.revision < latest.get(write.writer, 0):
                    yield f"batch {write.key} overtook an earlier one of its writer"
                latest[write.writer] = write.result.revision

    def never_partial(self):
        """Each read and each acknowledgement shows the state after whole batches."""
        yield from self._differences(self._read, ["embedding"])
        for write, (state, _, _) in zip(self._answered, self._replay[1:], strict=False):
            if write.result.summary and _counts(write.result.summary) != state.summary:
                yield f"batch {write.key} was answered with the wrong summary"

    def same_ids_and_roles(self):
        """A watcher carries its roles across restarts, so a read after one must agree with it."""
        yield from self._differences(self._read, ["cells"])
        for write, (_, next_ids, _) in zip(self._answered, self._replay[1:], strict=False):
            made = write.result.new_edges, write.result.new_vertices, write.result.new_faces
            if write.result.summary and tuple(ids.stop for ids in made) != next_ids:
                yield f"batch {write.key} was answered with the wrong ids"
        if self._history.weighted:
            yield from self._differences(self._read + self._watched, ["roles"])
            return
        first_witnesses = {}
        for who, revision, state in self._read + self._watched:
            other, roles = first_witnesses.setdefault(revision, (who, state.roles))
            if roles != state.roles:
                yield f"{who} and {other} have different roles at revision {revision}"
        for read in self._history.reads:
            try:
                Map.from_surface(_in_core(read.surface), weighted=False)
            except CotreeError as error:
                yield f"the read of revision {read.revision} is invalid: {error}"

    def watches_ordered(self):
        for who, reached, step in self._steps():
            if step.revision < reached:
                yield f"{who} got {step.kind} {step.revision} after revision {reached}"

    def watches_unique(self):
        for number, steps in enumerate(self._history.watchers):
            revisions = sorted(step.revision for step in steps if step.kind == "event")
            for revision, following in itertools.pairwise(revisions):
                if revision == following:
                    yield f"watcher {number} got revision {revision} twice"

    def watches_gap_free(self):
        """Only a snapshot may skip revisions, and each watcher reaches the end."""
        for who, reached, step in self._steps():
            if step.kind != "snapshot" and step.revision > reached + (step.kind == "event"):
                yield f"{who} got {step.kind} {step.revision} straight after revision {reached}"
        for number, steps in enumerate(self._history.watchers):
            if max((step.revision for step in steps if step.event), default=-1) < self._head:
                yield f"watcher {number} never got revision {self._head}"

    def watches_atomic(self):
        """After each event, a watcher has the state after that revision's whole batch."""
        yield from self._differences(self._watched, ["embedding", "summary", "loops"])

    def loops_current(self):
        """After each event, a watcher's cutset gives the generators of its revision and roles."""
        right = {}
        for who, revision, state in self._watched:
            if state.walked is not None and revision < len(self._replay):
                walked, roles = state.walked
                if (revision, roles) not in right:
                    right[revision, roles] = _generators(self._replay[revision][2], dict(roles))
                if walked is None or walked != right[revision, roles]:
                    yield f"{who} walks the wrong loops at revision {revision}"
                if state.loops not in (None, right[revision, roles]):
                    yield f"{who} was sent the wrong loops at revision {revision}"

    @cached_property
    def _told_changes(self):
        """Who was told which changes of the handles, and at which revision."""
        if not self._history.follows_surface:
            return []
        told = [
            (who, step.revision, handles.read_changes(step.event.handles))
            for who, _, step in self._steps()
            if step.kind == "event"
        ]
        for write in self._answered:
            if (result := write.result).summary:
                changes = result.handles
                changes = (
                    changes
                    if changes is None
                    else handles.read_changes(changes, handles.read_objects)
                )
                told.append((f"batch {write.key}", result.revision, changes))
        return told

    @cached_property
    def _shown_handles(self):
        """Who had which handles, and at which revision."""
        shown, held = [], {}
        for who, _, step in self._steps() if self._history.follows_surface else ():
            if step.kind in ("snapshot", "event"):
                before = held if step.kind == "event" else {}
                held = handles.after(before, handles.read_changes(step.event.handles))
                shown.append((who, step.revision, held))
        listings = self._history.listings
        return shown + [("a read", one.revision, handles.read_objects(one)) for one in listings]

    def handles_agree(self):
        """Events, answers, snapshots and reads of one revision agree, whatever lay between them."""
        for what, witnesses in ("changes", self._told_changes), ("handles", self._shown_handles):
            first = {}
            for who, revision, value in witnesses:
                other, expected = first.setdefault(revision, (who, value))
                if value is None or value != expected:
                    yield f"{who} and {other} have different {what} at revision {revision}"

    def handles_exact(self):
        """At each revision their loops are a homology basis, with true lengths and positions."""
        for revision, held in {revision: held for _, revision, held in self._shown_handles}.items():
            if revision < len(self._replay):
                state, _, surface = self._replay[revision]
                euler_genus = state.summary[_COUNTS.index("euler_genus")]
                if not handles.are_a_basis(surface, euler_genus, held):
                    yield f"the handles of revision {revision} are no basis"

    def handles_keep_their_ids(self):
        """An id is born once, and dies at most once. It is shown in between, and only then."""
        shown = {revision: held.keys() for _, revision, held in self._shown_handles}
        births, deaths = dict.fromkeys(shown.get(0, ()), 0), {}
        told = {revision: changes for _, revision, changes in self._told_changes if changes}
        for revision, (born, died, _) in sorted(told.items()):
            for names, first in (born, births), (died, deaths):
                for name in names:
                    if first.setdefault(name, revision) != revision:
                        yield f"the id {name} was used at revisions {first[name]} and {revision}"
        for revision, names in shown.items():
            for name in names:
                if not births.get(name, 0) <= revision < deaths.get(name, revision + 1):
                    yield f"handle {name} is shown outside its life, at revision {revision}"
            for name in births.keys() & deaths.keys() - names:
                if births[name] <= revision < deaths[name]:
                    yield f"handle {name} is missing at revision {revision}"


def _generators(surface, roles):
    column = np.array([roles.get(edge, 0) for edge in surface.edge_ids.tolist()], np.uint8)
    try:
        model = Map.from_surface(replace(surface, roles=column), weighted=False)
    except CotreeError:
        return None
    return hash(frozenset(map(_loop, model.generators())))


def _in_core(surface):
    return cotree_core.Surface(**vars(surface))
