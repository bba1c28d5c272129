"""What the worker owes for the records sent, found by running its engine with the fits left out."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import msgspec

from essvi.document import SurfaceDocument
from essvi.engine.core import Engine
from essvi.engine.fit.job import Job, Previous
from essvi.engine.fit.recalibrate import Calibration, recalibrate
from essvi.engine.outcomes import Attempt, Refusal
from essvi.market.wire.events import Heartbeat
from essvi.service.kafka.feed import Message, Sendable
from essvi.settings import Settings
from essvi.times import HOUR, micros

_LONGEST_STEP = 12 * HOUR
"""A heartbeat a day ahead would not be believed."""


class ExpectedSurfaces:
    """It tells the demo when the worker is done, and keeps the window that the report is drawn from."""

    def __init__(self, settings: Settings, reported: str | None = None) -> None:
        """`reported` is the underlying to draw; by default, any."""
        self._only = reported
        self._engine = Engine(settings, self._note)
        self._offset = 0
        self._reported: tuple[Job, SurfaceDocument] | None = None
        self._previous: dict[str, Previous] = {}
        self.owed: dict[str, dict[int, Job]] = {}
        """By underlying and instant, the attempts that Redis has not shown yet."""
        self.instants = 0
        self.refused = Counter[str]()

    def _note(self, job: Job) -> Attempt:
        self.owed.setdefault(job.underlying, {})[job.as_of] = job
        self.instants += 1
        return Attempt(job.underlying, job.as_of, job.trade_date, job.final)

    def take(self, record: Sendable) -> None:
        self._engine.ingest(record.value, self._offset, record.key)
        self._offset += 1
        self._count_refusals()

    def ending(self) -> Iterator[Message]:
        """Heartbeats that do for the worker what the end of the input does in a replay."""
        reached = {name: underlying.event_time for name, underlying in self._engine.underlyings.items()}
        self._engine.finish()
        self._count_refusals()
        for name in list(self.owed):
            underlying = self._engine.underlyings[name]
            end = underlying.attempted + micros(underlying.market.lateness)
            for ts in [*range((reached[name] or end) + _LONGEST_STEP, end, _LONGEST_STEP), end]:
                yield Message(name.encode(), msgspec.json.encode(Heartbeat(name, ts)))

    def _count_refusals(self) -> None:
        for outcome in self._engine.drain():
            if isinstance(outcome, Refusal):
                self.refused[outcome.reason] += outcome.count

    def late_events(self) -> int:
        return sum(count for (_, kind), count in self._engine.take_counts().items() if kind == "late")

    def arrived(self, document: SurfaceDocument) -> None:
        """The report is of the last final, or else of the last surface."""
        name = document.underlying
        job = self.owed.get(name, {}).get(micros(document.as_of))
        if (
            job
            and self._only in (None, name)
            and (job.final or self._reported is None or not self._reported[0].final)
        ):
            self._reported = replace(job, previous=self._previous.get(name)), document
        self._previous[name] = Previous.of(document)

    def settle(self, name: str, through: int) -> list[Job]:
        """Strikes off, and returns, what was owed up to an instant."""
        owed = self.owed.pop(name, {})
        if later := {as_of: job for as_of, job in owed.items() if as_of > through}:
            self.owed[name] = later
        return [job for as_of, job in owed.items() if as_of <= through]

    def calibration(self) -> Calibration | None:
        """A published surface, with the options it was fitted to."""
        if self._reported is None:
            return None
        job, document = self._reported
        return replace(recalibrate(job), document=document)
