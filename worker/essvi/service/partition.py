"""One input partition, for as long as this worker owns it: its engine, and what it has yet to commit."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from essvi.engine.core import Engine
from essvi.engine.fit.job import Job
from essvi.engine.outcomes import Attempt, Outcome
from essvi.errors import EssviError
from essvi.service.bounded_fits import Recalibrate, no_surface
from essvi.service.kafka.batches import Record
from essvi.service.kafka.publisher import Publication
from essvi.service.kafka.topics import TopicLayout
from essvi.service.redis.restatements import Restatements
from essvi.service.silence import Silence
from essvi.service.state.outbox import Outbox
from essvi.service.state.publication_state import SPLIT, PublicationState
from essvi.service.state.records import Checkpoint, SavedState, StateRecords
from essvi.service.state.recovery import RESETS, Recovery, choose_start
from essvi.service.state.split_detection import SplitDetection
from essvi.service.telemetry.logs import Log
from essvi.settings import Settings
from essvi.times import micros

log = Log(__name__)

_IDLE_ATTEMPTS = 4
"""Fits between the loop's chances to commit in a silence. A judgement: each pause scans every underlying."""


class Partition:
    """It touches no socket but through `Recovery`, and reads no clock."""

    def __init__(
        self,
        index: int,
        settings: Settings,
        layout: TopicLayout,
        recalibrate: Recalibrate,
        sources: SplitDetection,
        others: Callable[[], int],
    ) -> None:
        self.index = index
        self.results_partition = layout.results_partition(index)
        self._settings, self._layout, self._fit, self._sources = settings, layout, recalibrate, sources
        self._state = StateRecords(settings.kafka, index)
        self.engine = Engine(settings, self._recalibrate, others)
        self.silence = Silence()
        self._outbox = Outbox(settings.kafka, index, self.results_partition)
        self.standings = self._outbox.standings
        self.checkpoint = Checkpoint(0, 0, 0, layout.input_id)
        self.position = self.end = 0
        self.results_read: int | None = None
        """Restatements below this offset of the results partition are in `standings`."""
        self.read = self.reread = 0
        """Records not yet counted in the metrics."""
        self.sound = True
        """False from when a commit is prepared until it is known to have succeeded."""
        self._uncovered_since: dict[str, tuple[float, int]] = {}
        self._was_reset = False
        """Whether an offset reset has yet to be committed."""
        self._unreadable: list[str] = []

    @property
    def pending(self) -> list[Outcome]:
        return self._outbox.pending

    def recover(self, recovery: Recovery, committed: Any) -> str | None:
        """Restores the engine and sets `position`. Returns the reason, if that is a reset."""
        saved = recovery.saved_state(self.index)
        self.standings.update(saved.standings)
        intact = self._restore(saved)
        span = recovery.input_span(self.index)
        start = choose_start(committed, saved.checkpoint, intact, span, self._layout.input_id)
        self.position, self.end = start.offset, span.stop
        since = saved.checkpoint.results if saved.checkpoint and start.reset != "state_lost" else 0
        self.checkpoint = Checkpoint(start.sequence, start.offset, start.output, self._layout.input_id, since)
        if start.reset == "new_log":
            self.engine.forget_offsets()
        if start.reset == "state_lost":
            for name, standing in recovery.published(self.index).items():
                if standing.attempt_as_of > self.standing(name).attempt_as_of:
                    self.standings[name] = standing
        if start.reset:
            self._was_reset, self._outbox.unsaved = True, set(self.standings)
            where = {
                "partition": self.index,
                "committed": committed and committed.offset,
                "offset": start.offset,
            }
            log.warning("offset reset", reason=start.reset, meaning=RESETS[start.reset], **where)
        self.note_restatements(recovery.restatements(self.index, since))
        self._outbox.add(self.engine.drain())  # what the engine has to say of changed settings
        return start.reset

    def _restore(self, saved: SavedState) -> bool:
        """Whether all of it could be read."""
        intact = True
        try:
            if saved.curves:
                self.engine.restore_curves(saved.curves)
        except EssviError as error:
            log.error("cannot restore the rate curves", partition=self.index, error=str(error))
            intact, self.engine.curves_changed = False, True
        for name, blob in saved.snapshots.items():
            try:
                self.engine.restore(blob)
            except EssviError as error:
                log.error("cannot restore an underlying", underlying=name, error=str(error))
                self._unreadable.append(name)
        return intact and not self._unreadable

    def note_restatements(self, found: Restatements) -> None:
        """Takes in finals that `essvi restate` has published, so that the engine's own do not follow them."""
        for attempt in found.attempts:
            self._outbox.note_restated(attempt)
        self.results_read = found.through

    def is_current(self, committed: Any) -> bool:
        """Whether the group's last commit is this object's own, so that its memory still holds."""
        if committed is None:
            return self.sound and self.checkpoint.sequence == 0
        return self.sound and Checkpoint.parse(committed.metadata) == self.checkpoint

    def standing(self, name: str) -> PublicationState:
        return self._outbox.standing(name)

    def ingest(self, batch: Iterable[Record], received: int | None = None) -> Iterator[None]:
        """Takes records, pausing after each one that has an outcome. It may be left at any pause.

        `received` is when they came, in microseconds, by a clock other than their producer's.
        """
        engine, ingest, output = self.engine, self.engine.ingest, self.checkpoint.output
        for offset, key, value in batch:
            ingest(value, offset, key, received)
            self.position = offset + 1
            self.read += 1
            if offset < output:
                self.reread += 1
            if engine.outcomes:
                self._outbox.add(engine.drain(), offset < output, received)
                yield

    def idle(self, seconds: float) -> Iterator[None]:
        """Credits silence, pausing after every few attempts."""
        self.engine.idle(seconds, _IDLE_ATTEMPTS)
        while self.engine.outcomes:
            self._outbox.add(self.engine.drain())
            yield
            self.engine.idle(0, _IDLE_ATTEMPTS)

    def _recalibrate(self, job: Job) -> Attempt:
        name = job.underlying
        if not self._outbox.admits(job):
            return no_surface(job, "error", "already published")  # the outbox drops it
        rival = self._sources.rival(name, self.index, job.as_of, self.engine.underlyings[name].options)
        if rival is not None:
            detail = (
                f"its events arrive on partitions {self.index} and {rival}: key every record by underlying"
            )
            return no_surface(job, SPLIT, detail)
        return self._fit(job)

    def overdue(self, now: float) -> list[str]:
        """The underlyings that have gone without a snapshot for too long, by the clock or by event time."""
        patience, names = self._settings.worker.snapshot_every.total_seconds(), []
        for name in self.engine.uncovered:
            underlying = self.engine.underlyings[name]
            event_time = underlying.event_time or 0
            since, event_since = self._uncovered_since.setdefault(name, (now, event_time))
            if now - since >= patience or event_time - event_since >= micros(underlying.market.window):
                names.append(name)
        return names

    def prepare(self, snapshots: Iterable[str] = ()) -> Publication | None:
        """What must be committed, with these snapshots besides; None if there is nothing."""
        names = self.engine.urgent.union(snapshots)
        changed = names or self.pending or self._outbox.unsaved or self.engine.curves_changed
        idle = self.position == self.checkpoint.output and not (changed or self._was_reset)
        # Until the re-reading ends, the last checkpoint is the one to come back to.
        if idle or self.position < self.checkpoint.output:
            return None
        self.sound = False
        publication = Publication(self.index, self.checkpoint)
        self._outbox.empty_into(publication)
        self._add_state(publication, names)
        self._was_reset, self._unreadable = False, []
        return publication

    def _add_state(self, publication: Publication, snapshots: set[str]) -> None:
        publication.records += map(self._state.no_snapshot, self._unreadable)
        if self.engine.curves_changed:
            publication.records += self._state.curves(self.engine.snapshot_curves())
        for name in snapshots:
            publication.records += self._state.snapshot(name, self.engine.snapshot(name))
            self._uncovered_since.pop(name, None)
        for name, standing in publication.standings.items():
            publication.records += self._state.standing(name, standing)
        resume = min(self.engine.uncovered.values(), default=self.position)
        checkpoint = Checkpoint(
            self.checkpoint.sequence + 1, resume, self.position, self._layout.input_id, self.results_read
        )
        publication.checkpoint = checkpoint
        publication.records += self._state.checkpoint(checkpoint)

    def confirm(self, publication: Publication) -> None:
        self.checkpoint = publication.checkpoint
        self.standings.update(publication.standings)
        self.sound = True
