"""The events that one close is made from, and the fit of that close alone.

A worker must drop what arrives after its instant has fired. A repair need not: here only an event's `ts`
counts, so a feed that was filled in later, or a file in any order, gives the close that it should have.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import cast

from essvi.engine.core import Engine
from essvi.engine.fit.job import Job
from essvi.engine.fit.recalibrate import attempt
from essvi.engine.outcomes import Attempt, Refusal
from essvi.errors import FitError
from essvi.market.schedule import Schedule, Session
from essvi.market.wire.decode import decode, event_time, validate
from essvi.market.wire.events import (
    EVENT_NAMES,
    Event,
    Heartbeat,
    OptionPrice,
    Rates,
    ReferenceEvent,
    Refused,
    Reset,
)
from essvi.settings import Settings
from essvi.times import micros, to_text

FUTURE_TIMESTAMP = "future_timestamp"


class ClosingWindow:
    """`add` every record that may concern the underlying, and then `fit`."""

    def __init__(self, name: str, settings: Settings, session: Session) -> None:
        self.name, self._settings, self._session = name, settings, session
        self.market = settings.market(name)
        self._opens = session.close - micros(self.market.window)
        # Spots and forwards stand until the next one, so those of the whole trading day may count.
        self._day_opens = min(self._opens, Schedule(self.market).previous_close(session.close - 1))
        self._market_events: list[tuple[int, Event]] = []
        self._reference_events: list[tuple[int, Event]] = []
        self._was_reset = False
        self._nearest_miss: int | None = None
        self.prices = 0
        """Quotes and trades in the window."""
        self.refused = Counter[str]()
        """Events that could not be used, by reason."""

    def add(self, record: bytes | None, ahead: Sequence[range] = ()) -> bool:
        """Returns whether the record had an event of the underlying.

        `ahead` gives the places in it of events whose `ts` a worker knew to be in the future.
        """
        is_own = False
        for ts, event in self._events_of(record, ahead):
            if isinstance(event, Rates):
                self._keep(ts, event)
            elif event.underlying == self.name:
                self._keep(ts, event)
                is_own |= not isinstance(event, Reset)  # which is sent to every partition
        return is_own

    def _events_of(self, record: bytes | None, ahead: Sequence[range]) -> Iterator[tuple[int, Event]]:
        try:
            elements = decode(record)
        except Refused as refused:
            self.refused[refused.reason] += 1
            return
        for place, element in enumerate(elements):
            if ahead and any(place in places for places in ahead):
                self.refused[FUTURE_TIMESTAMP] += 1
                continue
            try:
                event = cast(Event, element) if type(element) in EVENT_NAMES else validate(element)
                yield event_time(event), event
            except Refused as refused:
                self.refused[refused.reason] += 1

    def _keep(self, ts: int, event: Event) -> None:
        close = self._session.close
        if isinstance(event, Reset):
            self._was_reset = True
        elif isinstance(event, ReferenceEvent):
            self._reference_events += [(ts, event)] * (ts < close)
        elif isinstance(event, OptionPrice):
            if self._opens <= ts < close:
                self._keep_market_event(ts, event)
                self.prices += 1
            elif self._nearest_miss is None or abs(ts - close) < abs(self._nearest_miss - close):
                self._nearest_miss = ts
        elif self._day_opens <= ts < close and not isinstance(event, Heartbeat):
            self._keep_market_event(ts, event)

    def _keep_market_event(self, ts: int, event: Event) -> None:
        # A reset discards what came before it only if the day goes on, or is sent again, after it.
        if self._was_reset:
            self._market_events, self.prices, self._was_reset = [], 0, False
        self._market_events.append((ts, event))

    def fit(self, notes: tuple[str, ...] = ()) -> Attempt:
        """The final, from a cold start, with `notes` among its assumptions. Raises `FitError`."""
        if not self.prices:
            raise FitError("empty_window", self._why_empty())
        job = self._closing_job()
        final = attempt(replace(job, notes=(*job.notes, *notes)))
        if final.document is None:
            raise FitError(str(final.reason), f"no surface could be made ({final.reason}): {final.detail}")
        return final

    def _closing_job(self) -> Job:
        """What a worker's engine hands to the fit at the close, had the events come in order."""
        jobs: dict[int, Job] = {}

        def note(job: Job) -> Attempt:
            jobs.update({job.as_of: job} if job.final else {})
            return Attempt(job.underlying, job.as_of, job.trade_date, job.final, reason="error")

        engine = Engine(self._settings, note)
        for events in (self._reference_events, self._market_events):
            engine.add(event for _, event in sorted(events, key=lambda pair: pair[0]))
        engine.finish()
        for outcome in engine.drain():
            if isinstance(outcome, Refusal):
                self.refused[outcome.reason] += outcome.count
        if self._session.close not in jobs:
            refusals = ", ".join(f"{count:,} {reason}" for reason, count in self.refused.most_common())
            raise FitError("empty_window", f"every price in the window was refused: {refusals}")
        return jobs[self._session.close]

    def _why_empty(self) -> str:
        window = f"from {to_text(self._opens)} until the close, {to_text(self._session.close)}"
        if self._nearest_miss is None:
            return f"there is no quote or trade of {self.name} at any time; the window is {window}"
        return (
            f"{self.name} has no quote or trade {window}; the nearest is at {to_text(self._nearest_miss)}. "
            "Check the date, `close` and `window`; a chain file's time can be set with --as-of"
        )
