"""One underlying's event time, and the instants it sets off."""

from collections.abc import Callable, Sequence
from datetime import date

import msgspec

from essvi.engine.fit.job import Job, Previous
from essvi.engine.outcomes import Attempt, Outcome, Refusal
from essvi.engine.stream.intake import Intake, event_time
from essvi.engine.stream.jump_guard import CONFIRMATIONS, HeldEvent, JumpGuard
from essvi.market.schedule import Schedule, Session
from essvi.market.window.contents import Window
from essvi.market.wire.events import Event, Forward, Heartbeat, Quote, Refused, Spot, Trade
from essvi.model.arrays import Floats
from essvi.settings import Settings
from essvi.times import DAY, MINUTE, SECOND, micros, to_text

KINDS: dict[type | None, str] = {
    Quote: "quote",
    Trade: "trade",
    Spot: "spot",
    Forward: "forward",
    Heartbeat: "heartbeat",
    None: "late",
}

_PATIENCE = 10 * SECOND
"""Silence that confirms a jump which several events made in too few records."""
_LONGEST_PAUSE = 7 * DAY
"""Of a longer gap in event time, only the closes in its first and last week are reported as missed."""


class Underlying:
    def __init__(
        self,
        name: str,
        settings: Settings,
        recalibrate: Callable[[Job], Attempt],
        emit: Callable[[Outcome], None],
    ) -> None:
        self.name, self.key = name, name.encode()
        self.market = market = settings.market(name)
        self._recalibrate, self._emit = recalibrate, emit
        self._schedule = Schedule(market)
        self._lateness = micros(market.lateness)
        self._jump = max(micros(market.max_jump), 2 * self._lateness)
        self.window = Window(market, settings.limits)
        self._intake = Intake(self.window, self._schedule)
        self._session = Session(date.min, 0, 0, 0, 0)
        self.counts = dict.fromkeys(KINDS, 0)

        self.now = 0
        """The latest timestamp trusted; 0 before there is one."""
        self.passed = 0
        """The last instant that time has passed: an earlier event is late."""
        self.attempted = 0
        """The last instant at which a surface was attempted."""
        self.previous: Previous | None = None
        self.held = JumpGuard()
        self.last_offset = self.restored_through = -1

        self._wake = 0
        """When event time next has something to do."""
        self._calm = 0
        """Before this, a timely event needs only storing."""
        self._spelling: object = None
        self._ts = 0
        self._heard = False
        self._silence = 0
        """How far event time has run on beyond `now`."""
        self._hush: int | None = None
        """The silence since any event at all, held ones included; None if one has just come."""
        self._due: int | None = None

    @property
    def event_time(self) -> int | None:
        return self.now or None

    @property
    def options(self) -> int:
        return self.window.options

    def take(self, event: Event, offset: int, element: int | None) -> None:
        """Raises `Refused`."""
        if event.ts != self._spelling:
            self._ts, self._spelling = event_time(event), event.ts
        ts = self._ts
        if self.passed <= ts < self._calm and ts - self.now <= self._jump:
            self._intake.store(event, ts)  # the usual case: nothing else happens
            self.counts[type(event)] += 1
            self._heard = True
            if ts > self.now:
                self.now = ts
            return
        self._intake.check(event)
        self._hush = None
        arrival = HeldEvent(event, ts, offset, element)
        if ts - self.now <= self._jump or (type(event) is Heartbeat and ts - self.now < DAY):
            self.held.streak = 0
            if type(event) is Heartbeat:  # it vouches for everything before it
                self._release(ts)
            self._accept(arrival)
            self._release(self.now)
        elif confirmed := self.held.add(arrival):
            self._release(confirmed)
        waiting = 0 if self.held.streak else self.held.earliest()
        self._calm = self._wake if waiting is None else min(self._wake, waiting - self._jump)

    def take_quotes(self, events: Sequence[object], begin: int) -> int:
        """`take` for as many events as need only storing. Returns the place of the next."""
        end, newest = self._intake.store_quotes(events, begin, self.name, *self._uneventful())
        if end > begin:
            self.counts[Quote] += end - begin
            self.now, self._heard = max(self.now, newest), True
        return end

    def take_rows(self, rows: Floats) -> int:
        """The same for scanned events. Returns how many it took."""
        run = self._intake.store_rows(rows, *self._uneventful())
        if run is None:
            return 0
        self.counts[Quote] += run.size - run.trades - run.spots
        self.counts[Trade] += run.trades
        self.counts[Spot] += run.spots
        self.now, self._heard = max(self.now, run.newest), True
        return run.size

    def _uneventful(self) -> tuple[int, int]:
        """The span of stamps in which an event needs only storing."""
        return max(self.passed, self.window.horizon), min(self._calm, self.now + self._jump)

    def _accept(self, arrival: HeldEvent) -> None:
        self._heard = True
        if arrival.ts < self.passed and type(arrival.event) is not Heartbeat:
            self.counts[None] += 1
            return
        self._advance(arrival.ts)
        try:
            self._intake.store(arrival.event, arrival.ts)
            self.counts[type(arrival.event)] += 1
        except Refused as refused:
            self._refuse(arrival, refused.reason, str(refused))

    def _release(self, through: int) -> None:
        """Accepts the held events up to `through`, and those that time then comes close to."""
        while released := self.held.release(max(through, self.now + self._jump)):
            for arrival in released:
                self._accept(arrival)
        last = self.held.events[-1] if self.held.streak else None
        if last and type(last.event) is Heartbeat and last.ts - self.now < DAY:
            self._release(last.ts)
        self._disown(self.now + self._jump + self.window.length)

    def _disown(self, beyond: int) -> None:
        for arrival in self.held.disown(beyond):
            known = f"the event time, {to_text(self.now)}" if self.now else "the other events"
            self._refuse(
                arrival, "future_timestamp", f"`ts` is far ahead of {known}, and nothing confirmed it"
            )

    def _refuse(self, arrival: HeldEvent, reason: str, detail: str) -> None:
        self._emit(
            Refusal.of(reason, detail, arrival.offset, arrival.element, msgspec.json.encode(arrival.event))
        )

    def _advance(self, ts: int) -> None:
        if not self.now:
            self.now = ts
            self._seek(ts - self._lateness)
        self.now = max(self.now, ts)
        if ts < self._wake:
            return
        through, began = self.now - self._lateness, self.window.cut
        while self.window.cut <= through and (due := self._next_due()) <= through:
            self._fire(due)
            if began + _LONGEST_PAUSE < due < through - _LONGEST_PAUSE:
                self._seek(through - _LONGEST_PAUSE)
        if self.window.cut <= through:
            self.passed = self._schedule.instant_after(self._session, through) - micros(self.market.every)
        self._seek(max(self.passed, through))

    def resume(self) -> None:
        """Takes up the schedule again, once a snapshot's fields are back."""
        if self.now:
            self._seek(max(self.passed, self.now - self._lateness))
        self._heard = True

    def _seek(self, after: int) -> None:
        """Makes the first instant after `after` the next one."""
        if not self._session.start <= after < self._session.close:
            self._session = self._schedule.session(after)
        self._move(self._schedule.instant_after(self._session, after))

    def _move(self, cut: int) -> None:
        # The horizon moves by whole minutes of event time, so the window depends on the log alone.
        minute = self.now // MINUTE * MINUTE
        self.window.move(min(cut, minute) - self.window.length, cut, self._session.start)
        self._wake, self._calm, self._due = min(cut + self._lateness, minute + MINUTE), 0, None

    def _next_due(self) -> int:
        """The first instant that has something new to use, or else the close."""
        cut = self.window.cut
        news = self.window.earliest(max(self.attempted, cut - self.window.length))
        return (
            self._session.close
            if news is None
            else max(cut, self._schedule.instant_after(self._session, news))
        )

    def _fire(self, instant: int) -> None:
        session = self._session
        if instant != self.window.cut:
            self._move(instant)
        notes = (
            ()
            if session.listed
            else (f"The calendar {self.market.calendar} lists no holidays for this year.",)
        )
        final = instant == session.close
        job = Job(self.name, session.trade_date, final, self.market, self.window.view(), self.previous, notes)
        attempt = self._recalibrate(job)
        if attempt.document is not None:
            self.previous = Previous.of(attempt.document)
        self.passed = self.attempted = instant
        self._seek(instant)
        self._emit(attempt)

    def idle(self, seconds: float) -> None:
        """Credits silence, unless an event came during it."""
        self._hush = 0 if self._hush is None or self._heard else self._hush + round(seconds * SECOND)
        if self._heard:
            self._heard, self._due = False, None
            self._silence = max(self.passed - self.now, 0)  # silence once counted is not undone
        else:
            self._silence += round(seconds * SECOND)

    def step_in_silence(self) -> bool:
        """Does the next thing that the silence so far calls for, if there is one.

        Instants with nothing new are not passed, so a feed that was merely slow loses nothing by them.
        """
        if self._silence == 0 or self._hush is None:
            return False
        reached, waiting = self.now + self._silence, self.held.earliest()
        patience = _PATIENCE if self.now else self._lateness
        if self._hush >= patience and self.held.streak >= (CONFIRMATIONS if self.now else 1):
            self._release(min(arrival.ts for arrival in self.held.unopposed()))
            self._heard, self._silence, self._due = False, self._hush, None
            return True
        if not self.now or (waiting is None and reached < self.window.cut + self._lateness):
            return False
        if self._due is None:
            self._due = self._next_due()
        if waiting is not None and waiting <= min(reached, self._due + self._lateness):
            self._release(waiting)
            self._heard, self._silence, self._due = False, max(reached - self.now, 0), None
        elif self._due + self._lateness <= reached:
            self._fire(self._due)
        else:
            return False
        return True

    def finish(self) -> None:
        """The end of the input: fires every instant that the window can still serve."""
        while waiting := [arrival.ts for arrival in self.held.unopposed()]:
            if self.now and min(waiting) - self.now > _LONGEST_PAUSE:
                break
            self._release(min(waiting))
        while self.now and (due := self._next_due()) <= self.now + self.window.length:
            if (first := self.held.earliest()) is not None and first < due:
                self._release(first)
            else:
                self._fire(due)
        self.held.streak = 0
        self._disown(0)
