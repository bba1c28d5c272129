"""How long one underlying's feed has been silent, by the wall time that the worker credits."""

from dataclasses import dataclass


@dataclass(slots=True)
class SilenceTimer:
    """Durations are microseconds. A stretch of wall time in which an event came is not silence."""

    beyond_event_time: int = 0
    """How far time has run on since the last event that was accepted."""
    since_any_event: int | None = None
    """The same since any event at all, held ones included; None if one has just come."""
    accepted: bool = False
    """Whether an event was accepted in the stretch that is yet to be credited."""
    lookahead_wait: int = 0
    """How long the lookahead has had records in it, silent or not."""
    next_due: int | None = None
    """The clock's next instant, kept for as long as nothing changes it, since it is costly to find."""

    def credit(self, duration: int, already_passed: int) -> None:
        """`already_passed` is how far earlier silence took the instants beyond event time."""
        interrupted = self.accepted or self.since_any_event is None
        self.since_any_event = 0 if interrupted else (self.since_any_event or 0) + duration
        self.lookahead_wait += duration
        if self.accepted:
            self.restart(already_passed)
        else:
            self.beyond_event_time += duration

    def restart(self, beyond_event_time: int) -> None:
        """After event time has moved."""
        self.beyond_event_time, self.accepted, self.next_due = max(beyond_event_time, 0), False, None
