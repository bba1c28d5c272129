"""One underlying's state, and the way that its market events take to the window:

the witness's clock → lookahead → admission, with its jump guard → event clock and intake
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from essvi.engine.fit.job import Job, Previous
from essvi.engine.outcomes import Attempt, Outcome
from essvi.engine.stream.admission import KINDS, Admission
from essvi.engine.stream.curves import Curves
from essvi.engine.stream.event_clock import EventClock
from essvi.engine.stream.intake import Intake
from essvi.engine.stream.jump_guard import HeldEvent
from essvi.engine.stream.lookahead import Batch, Lookahead, Waiting
from essvi.engine.stream.surfaces import Surfaces
from essvi.engine.stream.witness import TRUSTED, Witness
from essvi.market.schedule import Schedule
from essvi.market.window.contents import Window
from essvi.market.window.rows import KIND, TS
from essvi.market.wire.decode import decode, event_time
from essvi.market.wire.events import LATEST_EVENT, Event, Refused
from essvi.market.wire.scanner import UNREAD, Scanned, scan
from essvi.model.arrays import Floats
from essvi.settings import Settings
from essvi.times import SECOND

__all__ = ["KINDS", "Underlying"]


class Underlying:
    """`curves` and `waiting` are those of its partition. For `received`, see `witness`."""

    def __init__(
        self,
        name: str,
        settings: Settings,
        recalibrate: Callable[[Job], Attempt],
        emit: Callable[[Outcome], None],
        curves: Curves | None = None,
        waiting: Waiting | None = None,
    ) -> None:
        self.name, self.key = name, name.encode()
        self.market = market = settings.market(name)
        self.schedule = Schedule(market)
        self.window = Window(market, settings.limits)
        self.intake = Intake(self.window, self.schedule)
        self.surfaces = Surfaces(name, market, self.window, curves or Curves(settings), recalibrate, emit)
        self.clock = EventClock(
            market, self.schedule, self.window, self.surfaces.closed, self.surfaces.attempt
        )
        self.admission = Admission(market, self.clock, self.window, self.intake, emit)
        self.lookahead = Lookahead()
        self.last_offset = self.restored_through = -1
        self._witness, self._waiting = Witness(market), waiting or Waiting()
        self._spelling: object = None
        self._ts = 0
        """The last `ts` as it was spelt, and its value: neighbouring events often share one."""

    @property
    def event_time(self) -> int | None:
        return self.clock.now or None

    @property
    def attempted(self) -> int:
        return self.clock.attempted

    @property
    def previous(self) -> Previous | None:
        return self.surfaces.previous

    @property
    def options(self) -> int:
        return self.window.options

    def take(self, event: Event, offset: int, element: int | None, received: int = TRUSTED) -> None:
        """A market event. Raises `Refused`."""
        if event.ts != self._spelling:
            self._ts, self._spelling = event_time(event), event.ts
        ts = self._ts
        if ts > received > 0:
            self._witness.check(ts, received)
        if self.lookahead.batches or not self.admission.store_if_plain(event, ts):
            self._take_with_care(HeldEvent(event, ts, offset, element), received)

    def _take_with_care(self, arrival: HeldEvent, received: int) -> None:
        ts, admission, lookahead = arrival.ts, self.admission, self.lookahead
        self.intake.check(arrival.event)
        admission.silence.since_any_event = None
        vouched = Witness.agrees(ts, received, admission.jump)
        if not lookahead.batches:
            if vouched or ts - admission.reached <= admission.jump:
                admission.take(arrival)
                return
            admission.silence.lookahead_wait = 0
        if not lookahead.extend_last(arrival, admission.jump):
            lookahead.add(arrival, self.surfaces.reference_arrivals())
            self.settle(last_word=vouched)
        self._waiting.note(self.name, self.lookahead.size)

    def take_reference(self, event: Event, received: int = TRUSTED) -> None:
        """A reference event of this underlying. Raises `Refused`."""
        ts, log = event_time(event), self.surfaces.reference
        self._witness.check(ts, received)
        if not self.lookahead.batches:
            log.keep(since=self.clock.through)
        log.add_within_limit(event, ts)
        self.admission.counts[type(event)] += 1

    def take_run(self, elements: Sequence[Any] | Scanned, place: int, offset: int, received: int) -> int:
        """`take` for as many of a record's elements as can be dealt with together. Returns the next place."""
        latest, waiting = self._witness.latest(received) + 1, self.lookahead.batches
        if not isinstance(elements, Scanned):
            return place if waiting else self.admission.store_quotes(elements, place, self.name, latest)
        if elements.name != self.key:
            return place
        if not waiting:
            return place + self.admission.store_rows(elements.rows[place:], latest)
        rows, last = elements.rows[place:], waiting[-1]
        if not last.ends_before(offset, place) or UNREAD in rows[:, KIND]:
            return place
        jump, stamps = self.admission.jump, rows[:, TS]
        if stamps.min() < last.ts - jump or stamps.max() >= min(last.ts + jump, latest):
            return place
        self.lookahead.add_rest(elements.text_from(place), len(rows))
        self._waiting.note(self.name, self.lookahead.size)
        return len(elements)

    def take_quotes(self, events: Sequence[object], begin: int) -> int:
        """`take_run` for decoded events that the caller vouches for."""
        return self.take_run(events, begin, self.last_offset, TRUSTED)

    def take_rows(self, rows: Floats) -> int:
        """The same for scanned events. Returns how many it took."""
        return 0 if self.lookahead.batches else self.admission.store_rows(rows, LATEST_EVENT)

    def settle(self, last_word: bool = True) -> None:
        """Empties the lookahead; without `last_word`, only of what it can already judge."""
        while self.lookahead.batches and self._settle_first(last_word):
            pass

    def _settle_first(self, last_word: bool) -> bool:
        verdict = self.lookahead.decide(self.admission.reached, self.admission.jump, last_word)
        if verdict is None:
            return False
        for batch in verdict.wrong:
            for arrival in self._arrivals(batch, store_runs=False):
                self.admission.refuse_as_ahead(arrival, "the feed then came back")
        for batch in verdict.believed:
            self.surfaces.reference_limit = batch.reference
            for arrival in self._arrivals(batch, store_runs=True):
                try:
                    if not self.admission.store_if_plain(arrival.event, arrival.ts):
                        self.intake.check(arrival.event)
                        self.admission.take(arrival)
                except Refused as refused:
                    self.admission.refuse(arrival, refused.reason, str(refused))
            self.surfaces.reference_limit = None
        return True

    def _arrivals(self, batch: Batch, store_runs: bool) -> Iterator[HeldEvent]:
        """A batch's events; with `store_runs`, only those that cannot be stored in bulk on the way."""
        yield from batch.events
        if not batch.rest:
            return
        elements: Any = scan(batch.rest, self.key) or decode(batch.rest)
        last, place = batch.events[-1], 0
        while place < len(elements):
            event = elements[place]
            place += 1
            yield HeldEvent(event, event_time(event), last.offset, (last.element or 0) + place)
            if isinstance(elements, Scanned):
                place += self.admission.store_rows(elements.rows[place:], LATEST_EVENT) if store_runs else 0
                elements = elements.cheapest()

    def resume(self) -> None:
        """Takes up the schedule again, once a snapshot's fields are back."""
        self.clock.resume()
        self.admission.silence.accepted = True

    def idle(self, seconds: float) -> None:
        """Credits silence, unless an event came during it."""
        self.admission.silence.credit(round(seconds * SECOND), self.clock.passed - self.clock.now)

    def step_in_silence(self) -> bool:
        """Does the next thing that the silence so far calls for, if there is one."""
        admission, batches = self.admission, self.lookahead.batches
        if not batches:
            return admission.step_in_silence()
        silence = admission.silence
        quiet, reached = silence.since_any_event or 0, self.clock.now + silence.beyond_event_time
        patience = 0 if batches[-1].has_heartbeat else admission.patience
        if quiet >= max(patience, 1) or silence.lookahead_wait >= admission.jump:
            self.settle()
        elif batches[0].ts <= reached:  # as much time has passed on the wall clock
            self._settle_first(last_word=True)
            self.settle(last_word=False)
        else:  # no instant may fire while events from before it are waiting
            return min(batch.ts for batch in batches) > reached and admission.step_in_silence()
        if silence.accepted:
            silence.restart(max(quiet, self.clock.passed - self.clock.now))
        return True

    def finish(self) -> None:
        """The end of the input: fires every instant that the window can still serve."""
        self.settle()
        self.admission.finish()
