"""Keeping a scene current, and telling a page what it lacks and whether it can be trusted."""

import threading
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from cotree_cli._drawing.scene import Piece, Scene
from cotree_cli._save_reports import SaveReport, posted
from cotree_cli._terminal import counted, plain
from cotree_client import (
    Client,
    CotreeError,
    Event,
    LimitError,
    MapNotFoundError,
    RemoteMap,
    UnavailableError,
)
from cotree_core.model.gaps import suggested_threshold
from cotree_core.model.wording import surface_name

_TOPICS = "summary", "surface", "cutset", "tree", "cotree", "leftover"
#: A page gets an answer this often, so that it can tell silence from calm.
_HEARTBEAT_SECONDS = 1.0
_RETRY_SECONDS = 1.0


class Answer(NamedTuple):
    facts: dict[str, Any]
    layers: dict[str, dict[int, Piece]]


class Viewer:
    """Follows whichever map has a name. It keeps nothing about any one page."""

    def __init__(self, client: Client, name: str, title: str, notes: Sequence[str] = ()) -> None:
        self._client, self._name, self._title, self._notes = client, name, title, notes
        #: Hold it to read `scene` and `remote`. It is notified of each change.
        self.lock = threading.Condition()
        self.scene: Scene | None = None
        self.remote: RemoteMap | None = None
        #: Why the scene may be out of date.
        self._problem: str | None = None
        self._own_notes: list[str] = []
        self._changed_at = 0
        #: Set this if this process follows a file. Otherwise another's report is looked for.
        self.own_report: SaveReport | None = None
        self._last_posted: dict[tuple[str, int], SaveReport] = {}
        self._closed = threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._follow, name="cotree-viewer", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        """The watch ends when its client is closed."""
        self._closed.set()

    def _follow(self) -> None:
        while not self._closed.is_set():
            try:
                remote = self._client.open(self._name)
                with remote.watch(*self._topics_of(remote)) as watch:
                    for event in watch:
                        self._take(remote, event)
            except MapNotFoundError:
                self._announce("The map was deleted. Waiting for another of the same name.")
            except UnavailableError:
                self._announce("Lost the server. Waiting for it to come back at the same address.")
            except CotreeError as error:
                self._announce(f"Cannot follow the map: {error}.")
            except Exception as error:
                self._announce(f"The viewer failed: {error!r}.")
                raise
            self._closed.wait(_RETRY_SECONDS)

    def _topics_of(self, remote: RemoteMap) -> tuple[str, ...]:
        """A map with too many handles is shown without them."""
        try:
            remote.crossings([])
        except LimitError as error:
            self._own_notes = [f"the handles are not listed: {error}"]
            return _TOPICS
        self._own_notes = []
        return *_TOPICS, "handles"

    def _take(self, remote: RemoteMap, event: Event) -> None:
        if event.surface and event.surface.positions is None and len(event.surface.vertices):
            raise CotreeError("it has no positions, so it cannot be drawn")
        with self.lock:
            if self.scene is None or event.snapshot:
                is_same_map = self.remote is not None and self.remote.uid == remote.uid
                self.scene, self.remote = Scene(event, self.scene, is_same_map), remote
            else:
                self.scene.take(event)
            self._announce(None)

    def _announce(self, problem: str | None) -> None:
        with self.lock:
            self._problem, self._changed_at = problem, Scene.now()
            self.lock.notify_all()

    def answer(self, seen: Mapping[str, int]) -> Answer:
        """Wait briefly for news. `seen` has the stamp of the page's last answer for each layer."""
        with self.lock:
            oldest = min(seen.values(), default=0)
            self.lock.wait_for(lambda: self._changed_at > oldest, _HEARTBEAT_SECONDS)
            facts, layers = self._standing(), {}
            if scene := self.scene:
                scene.settle()
                if "generators" in seen:
                    scene.trace_generators()
                layers = {layer: scene.pieces(layer, stamp) for layer, stamp in seen.items()}
                facts["map"] = _map_facts(scene) | {"uid": self.remote and self.remote.uid}
            return Answer(facts | {"stamp": Scene.now()}, layers)

    def _standing(self) -> dict[str, Any]:
        """The title, the notes, and each reason why the picture may not be what was last saved."""
        report, has_stopped = self._save_report()
        problems = [self._problem] if self._problem else []
        activity = "" if self.scene or problems else "Finding the handles…"
        if report and report.error:
            problems.append(f"The save at {report.failed_at} could not be used: {report.error}.")
        if report and has_stopped:
            problems.append(f"cotree sync has stopped following {report.label}.")
        elif report and report.is_reading:
            activity = f"Reading a new save of {report.label}…"
        notes = report.notes if report and report.notes is not None else self._notes
        return {
            "title": plain(self._title),
            "notes": list(map(plain, [*notes, *self._own_notes])),
            "problems": list(map(plain, problems)),
            "activity": plain(activity),
            "savedAt": report and report.taken_at,
        }

    def _save_report(self) -> tuple[SaveReport | None, bool]:
        """Also whether its command has ended, which is news until the map is edited again."""
        if self.own_report or not (self.scene and self.remote):
            return self.own_report, False
        state = self.remote.uid, self.scene.revision
        if report := posted(self.remote.uid):
            self._last_posted = {state: report}
        return self._last_posted.get(state), report is None


def _map_facts(scene: Scene) -> dict[str, Any]:
    summary = scene.summary
    name = surface_name(summary.euler_genus, summary.orientable, summary.boundaries)
    genus = {"Genus": summary.genus} if summary.orientable else {"Euler genus": summary.euler_genus}
    lengths = np.array([handle.length for handle in scene.handles.values()])
    small_count = np.count_nonzero(lengths < (suggested_threshold(lengths) or 0))
    return {
        "revision": scene.revision,
        "started": scene.started,
        "framed": scene.framed,
        "name": name if summary.components == 1 else counted(summary.components, "component"),
        "counts": {
            "Revision": scene.revision,
            **genus,
            "Orientable": "yes" if summary.orientable else "no",
            "Boundaries": summary.boundaries,
            "Edges": summary.edges,
        },
        "suggestedGenus": summary.genus - small_count if summary.genus else 0,
        "history": [
            scene.describe(handle) | {"revision": revision, "verb": verb}
            for revision, verb, handle in scene.history
        ],
    }
