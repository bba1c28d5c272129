"""Letting one underlying's events into its window: at once, after the jump guard, or not at all."""

from collections.abc import Callable, Sequence

import msgspec

from essvi.engine.outcomes import Outcome, Refusal
from essvi.engine.stream.event_clock import LONGEST_PAUSE, EventClock
from essvi.engine.stream.intake import Intake
from essvi.engine.stream.jump_guard import CONFIRMATIONS, HeldEvent, JumpGuard
from essvi.engine.stream.silence_timer import SilenceTimer
from essvi.market.window.contents import Window
from essvi.market.wire.events import EVENT_NAMES, Event, Heartbeat, Quote, Refused
from essvi.market.wire.scanner_tables import TYPES
from essvi.model.arrays import Floats
from essvi.settings import MarketSettings
from essvi.times import DAY, SECOND, micros, to_text

KINDS: dict[type | None, str] = dict([*EVENT_NAMES.items(), (None, "late")])
"""What events are counted as."""

_PATIENCE = 10 * SECOND
"""Silence that confirms a jump made in too few records. A judgement: longer than a busy feed pauses, and
no longer than the default step between two surfaces."""


class Admission:
    """Nearly every event is timely and sets nothing off. Those are called plain, and are only stored."""

    def __init__(
        self,
        market: MarketSettings,
        clock: EventClock,
        window: Window,
        intake: Intake,
        emit: Callable[[Outcome], None],
    ) -> None:
        self._clock, self._window, self._intake, self._emit = clock, window, intake, emit
        self._lateness = micros(market.lateness)
        self.jump = max(micros(market.max_jump), 2 * self._lateness)
        self.held = JumpGuard()
        self.silence = SilenceTimer()
        self.counts = dict.fromkeys(KINDS, 0)
        self._plain_until = 0

    @property
    def reached(self) -> int:
        """The time that the feed has come to, counting a jump that is still being confirmed."""
        return max(self._clock.now, self.held.events[-1].ts if self.held.streak else 0)

    @property
    def patience(self) -> int:
        """How much silence confirms a jump. A first event has no trading day to spoil, and waits less."""
        return _PATIENCE if self._clock.now else min(self._lateness, _PATIENCE)

    def store_if_plain(self, event: Event, ts: int) -> bool:
        """Raises `Refused`."""
        clock = self._clock
        if not (clock.passed <= ts < self._plain_until and ts - clock.now <= self.jump):
            return False
        self._intake.store(event, ts)
        self.counts[type(event)] += 1
        self.silence.accepted = True
        if ts > clock.now:
            clock.now = ts
        return True

    def store_quotes(self, events: Sequence[object], begin: int, name: str, latest: int) -> int:
        """Stores a run of plain quotes stamped before `latest`. Returns the place of the next event."""
        end, newest = self._intake.store_quotes(events, begin, name, *self._plain_span(latest))
        if end > begin:
            self.counts[Quote] += end - begin
            self._clock.now, self.silence.accepted = max(self._clock.now, newest), True
        return end

    def store_rows(self, rows: Floats, latest: int) -> int:
        """The same for scanned events. Returns how many it took."""
        run = self._intake.store_rows(rows, *self._plain_span(latest))
        if run is None:
            return 0
        for place, count in enumerate(run.counts):
            self.counts[TYPES[place]] += count
        self._clock.now, self.silence.accepted = max(self._clock.now, run.newest), True
        return run.size

    def _plain_span(self, latest: int) -> tuple[int, int]:
        clock = self._clock
        return max(clock.passed, self._window.horizon), min(self._plain_until, clock.now + self.jump, latest)

    def take(self, arrival: HeldEvent) -> None:
        """Any event that the intake has checked."""
        ahead, heartbeat = arrival.ts - self._clock.now, type(arrival.event) is Heartbeat
        if ahead <= self.jump or (heartbeat and ahead < DAY):
            self.held.streak = 0
            if heartbeat:  # it vouches for everything before it
                self._release(arrival.ts)
            self._accept(arrival)
            self._release(self._clock.now)
        elif confirmed := self.held.add(arrival):
            self._release(confirmed)
        if self.held.streak:  # the next timely event must come here, to break the streak
            self._plain_until = 0
        elif (waiting := self.held.earliest()) is None:
            self._plain_until = self._clock.next_step
        else:
            self._plain_until = min(self._clock.next_step, waiting - self.jump)

    def _accept(self, arrival: HeldEvent) -> None:
        self.silence.accepted = True
        if arrival.ts < self._clock.passed and type(arrival.event) is not Heartbeat:
            self.counts[None] += 1
            return
        self._clock.advance(arrival.ts)
        try:
            self._intake.store(arrival.event, arrival.ts)
            self.counts[type(arrival.event)] += 1
        except Refused as refused:
            self.refuse(arrival, refused.reason, str(refused))

    def _release(self, through: int) -> None:
        """Accepts the held events up to `through`, and those that time then comes close to."""
        clock = self._clock
        while released := self.held.release(max(through, clock.now + self.jump)):
            for arrival in released:
                self._accept(arrival)
        last = self.held.events[-1] if self.held.streak else None
        if last and type(last.event) is Heartbeat and last.ts - clock.now < DAY:
            self._release(last.ts)
        self._refuse_held(beyond=clock.now + self.jump + self._window.length)

    def _refuse_held(self, beyond: int) -> None:
        for arrival in self.held.disown(beyond):
            self.refuse_as_ahead(arrival, "nothing confirmed it")

    def refuse_as_ahead(self, arrival: HeldEvent, evidence: str) -> None:
        known = f"the event time, {to_text(self._clock.now)}" if self._clock.now else "the other events"
        self.refuse(arrival, "future_timestamp", f"`ts` is far ahead of {known}, and {evidence}")

    def refuse(self, arrival: HeldEvent, reason: str, detail: str) -> None:
        payload = msgspec.json.encode(arrival.event)
        self._emit(Refusal.of(reason, detail, arrival.offset, arrival.element, payload))

    def step_in_silence(self) -> bool:
        """Does the next thing that the silence so far calls for, if there is one.

        Instants with nothing new are not passed, so a feed that was merely slow loses nothing by them.
        """
        clock, silence, held = self._clock, self.silence, self.held
        if silence.beyond_event_time == 0 or silence.since_any_event is None:
            return False
        reached, waiting = clock.now + silence.beyond_event_time, held.earliest()
        if silence.since_any_event >= self.patience and held.streak >= (CONFIRMATIONS if clock.now else 1):
            self._release(min(arrival.ts for arrival in held.unopposed()))
            silence.restart(silence.since_any_event)
        elif not clock.now or (waiting is None and reached < self._window.cut + self._lateness):
            return False
        else:
            due = silence.next_due = silence.next_due or clock.next_due()
            if waiting is not None and waiting <= min(reached, due + self._lateness):
                self._release(waiting)
                silence.restart(reached - clock.now)
            elif due + self._lateness <= reached:
                clock.fire(due)
                silence.next_due = None
            else:
                return False
        self._plain_until = 0
        return True

    def finish(self) -> None:
        """The end of the input: fires every instant that the window can still serve."""
        clock, held = self._clock, self.held
        while waiting := [arrival.ts for arrival in held.unopposed()]:
            if clock.now and min(waiting) - clock.now > LONGEST_PAUSE:
                break
            self._release(min(waiting))
        while clock.now and (due := clock.next_due()) <= clock.now + self._window.length:
            if (first := held.earliest()) is not None and first < due:
                self._release(first)
            else:
                clock.fire(due)
        held.streak = self._plain_until = 0
        self._refuse_held(beyond=0)
