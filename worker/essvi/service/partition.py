"""One input partition, for as long as this worker owns it: its engine, and what it has yet to commit."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from essvi.engine.core import Engine
from essvi.engine.fit.job import Job
from essvi.engine.outcomes import Attempt, Notice, Outcome, Refusal
from essvi.errors import EssviError
from essvi.service.bounded_fits import Recalibrate, no_surface
from essvi.service.kafka.batches import Record
from essvi.service.kafka.publisher import Publication
from essvi.service.kafka.topics import TopicLayout
from essvi.service.redis.restatements import Restatements
from essvi.service.redis.writer import Update
from essvi.service.silence import Silence
from essvi.service.state import records
from essvi.service.state.publication_state import SPLIT, PublicationState
from essvi.service.state.records import Checkpoint, SavedState, StateRecords
from essvi.service.state.recovery import RESETS, Recovery, choose_start
from essvi.service.state.split_detection import SplitDetection
from essvi.service.telemetry.logs import Log
from essvi.settings import Settings
from essvi.times import micros

log = Log(__name__)

_NEVER = PublicationState()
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
        self.standings: dict[str, PublicationState] = {}
        self.checkpoint = Checkpoint(0, 0, 0, layout.input_id)
        self.position = self.end = 0
        self.results_read: int | None = None
        """Restatements below this offset of the results partition are in `standings`."""
        self.read = self.reread = 0
        """Records not yet counted in the metrics."""
        self.pending: list[Outcome] = []
        self.sound = True
        """False from when a commit is prepared until it is known to have succeeded."""
        self._uncovered_since: dict[str, tuple[float, int]] = {}
        self._unsaved: set[str] | None = None
        self._unreadable: list[str] = []
        self._resets: dict[str, int] = {}
        """By underlying, when a reset that is still pending came."""

    def recover(self, recovery: Recovery, committed: Any) -> str | None:
        """Restores the engine and sets `position`. Returns the reason, if that is a reset."""
        saved = recovery.saved_state(self.index)
        self.standings = saved.standings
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
            self._unsaved = set(self.standings)
            where = {
                "partition": self.index,
                "committed": committed and committed.offset,
                "offset": start.offset,
            }
            log.warning("offset reset", reason=start.reset, meaning=RESETS[start.reset], **where)
        self.note_restatements(recovery.restatements(self.index, since))
        self._collect(again=False)  # what the engine has to say of changed settings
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
            name = attempt.underlying
            self.standings[name] = self.standing(name).after_restatement(attempt)
            self._unsaved = (self._unsaved or set()) | {name}
        self.results_read = found.through

    def is_current(self, committed: Any) -> bool:
        """Whether the group's last commit is this object's own, so that its memory still holds."""
        if committed is None:
            return self.sound and self.checkpoint.sequence == 0
        return self.sound and Checkpoint.parse(committed.metadata) == self.checkpoint

    def standing(self, name: str) -> PublicationState:
        return self.standings.get(name, _NEVER)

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
                self._collect(again=offset < output, received=received)
                yield

    def idle(self, seconds: float) -> Iterator[None]:
        """Credits silence, pausing after every few attempts."""
        self.engine.idle(seconds, _IDLE_ATTEMPTS)
        while self.engine.outcomes:
            self._collect(again=False)
            yield
            self.engine.idle(0, _IDLE_ATTEMPTS)

    def _collect(self, again: bool, received: int | None = None) -> None:
        """Keeps what is new of the engine's outcomes. `again` says that their record was read before."""
        for outcome in self.engine.drain():
            if isinstance(outcome, Attempt):
                if self._may_publish(outcome):
                    self.pending.append(outcome)
            elif not again:
                self.pending.append(outcome)
                if isinstance(outcome, Notice) and outcome.reason == "reset":
                    last = self.standing(outcome.underlying).attempt_as_of
                    self._resets[outcome.underlying] = received or last

    def _may_publish(self, instant: Attempt | Job) -> bool:
        """As far as can be told before the pending outcomes are applied; `prepare` has the last word."""
        standing = self.standing(instant.underlying)
        if reset_at := self._resets.get(instant.underlying):
            standing = standing.after_reset(reset_at)
        return standing.admits(instant.as_of, instant.trade_date, instant.final)

    def _recalibrate(self, job: Job) -> Attempt:
        name = job.underlying
        if not self._may_publish(job):
            return no_surface(job, "error", "already published")  # `_collect` drops it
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
        changed = names or self.pending or self.engine.curves_changed or self._unsaved is not None
        idle = self.position == self.checkpoint.output and not changed
        # Until the re-reading ends, the last checkpoint is the one to come back to.
        if idle or self.position < self.checkpoint.output:
            return None
        self.sound = False
        publication = Publication(self.index, self.checkpoint)
        publication.standings = {name: self.standings[name] for name in self._unsaved or ()}
        self._add_outcomes(publication)
        self._add_state(publication, names)
        self.pending, self._unsaved, self._unreadable, self._resets = [], None, [], {}
        return publication

    def _add_outcomes(self, publication: Publication) -> None:
        kafka = self._settings.kafka
        for outcome in self.pending:
            if isinstance(outcome, Refusal):
                publication.records.append(records.dead_letter(kafka, self.index, outcome))
            else:
                name = outcome.underlying
                before = publication.standings.get(name) or self.standing(name)
                if isinstance(outcome, Notice):
                    if outcome.reason == "reset":
                        publication.standings[name] = before.after_reset(self._resets[name])
                elif before.admits(outcome.as_of, outcome.trade_date, outcome.final):
                    self._add_attempt(publication, outcome, before)
                else:
                    continue  # its day was closed or restated while it waited
            publication.outcomes.append(outcome)

    def _add_attempt(self, publication: Publication, attempt: Attempt, before: PublicationState) -> None:
        update = Update.of(attempt, before.surface_as_of, before.reset_at)
        publication.updates.append(update)
        publication.standings[attempt.underlying] = before.after(attempt, update.status)
        if update.surface:
            publication.records.append(records.result(self._settings.kafka, self.results_partition, update))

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
