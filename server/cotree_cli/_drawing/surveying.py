"""The long queries behind the viewer, which it asks while the map is at rest."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from cotree_client import BasisLoop, CotreeError, Handle, RemoteMap, Repair

#: A map is at rest after this long without an edit.
_REST_SECONDS = 1.0


@dataclass(frozen=True)
class Survey:
    """What is known so far of one revision. The parts come in this order."""

    revision: int = -1
    basis: list[BasisLoop] | None = None
    handles: list[Handle] | None = None
    #: The genus that `preview` was asked for.
    genus: int | None = None
    preview: Repair | None = None
    #: Why a query was refused.
    failure: str | None = None


class _OutdatedError(Exception):
    """The map or the wish has changed, so the query under way is of no use."""


class Surveyor:
    """Asks in a thread of its own, and calls `on_news` whenever `survey` has grown."""

    def __init__(self, remote: RemoteMap, on_news: Callable[[], None]) -> None:
        self._remote, self._on_news = remote, on_news
        self.survey = Survey()
        self._revision, self._edited_at = -1, 0.0
        self._genus: int | None = None
        self._wake, self._closed = threading.Event(), False
        threading.Thread(target=self._run, name="surveyor", daemon=True).start()

    def want(self, revision: int, genus: int | None) -> None:
        """Say which revision is shown, and which genus a preview is to have, if any."""
        if revision != self._revision and self._revision >= 0:
            self._edited_at = time.monotonic()
        self._revision, self._genus = revision, genus
        self._wake.set()

    def close(self) -> None:
        self._closed = True
        self._wake.set()

    def _run(self) -> None:
        while self._wake.wait() and not self._closed:
            self._wake.clear()
            while (pause := self._edited_at + _REST_SECONDS - time.monotonic()) > 0:
                time.sleep(pause)
            known = (
                self.survey if self.survey.revision == self._revision else Survey(self._revision)
            )
            try:
                grown = self._with_next_part(known, self._genus)
            except _OutdatedError:
                continue
            if grown is not known:
                self.survey = grown
                self._on_news()
                self._wake.set()

    def _with_next_part(self, known: Survey, genus: int | None) -> Survey:
        def stop_if_outdated(_: float) -> None:
            is_other_preview = known.handles is not None and genus != self._genus
            if self._closed or known.revision != self._revision or is_other_preview:
                raise _OutdatedError

        remote = self._remote
        if known.handles is not None and genus in (None, known.genus):
            return known
        try:
            if known.basis is None:
                basis = remote.homology_basis(progress=stop_if_outdated)
                revision, grown = basis.revision, replace(known, basis=basis)
            elif known.handles is None:
                handles = remote.handles(progress=stop_if_outdated)
                revision, grown = handles.revision, replace(known, handles=handles)
            else:
                made = remote.repair(genus=genus, progress=stop_if_outdated)
                revision, grown = (
                    made.revision,
                    replace(known, genus=genus, preview=made, failure=None),
                )
        except CotreeError as error:
            handles_so_far = known.handles or []
            return replace(
                known, handles=handles_so_far, genus=genus, preview=None, failure=str(error)
            )
        if revision != known.revision:
            raise _OutdatedError
        return grown
