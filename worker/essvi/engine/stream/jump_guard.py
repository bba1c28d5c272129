"""Events stamped far ahead of event time, which wait here until something confirms them.

A wrong timestamp would end the trading day, and a final cannot be undone. But time does jump, overnight
and in thin markets. What tells the two apart is the next records: after a true jump they are ahead too.
"""

from itertools import pairwise

import msgspec
from msgspec import Struct

from essvi.market.wire.events import Event, Heartbeat

CONFIRMATIONS = 3
"""Different records in a row that confirm a jump: a judgement, as few as let a live feed go on at once.
They share a producer, so a longer fault is left to the witness and the lookahead."""
_LONGEST_STREAK = 50_000
"""Events that confirm a jump by their number alone. This bounds memory, and is several full records."""
_MOST_HELD = 1000
"""Events kept although later ones contradict them, in case time catches up. This too bounds memory."""


class HeldEvent(Struct, array_like=True):
    event: Event
    ts: int
    offset: int
    element: int | None


def _same_record(first: HeldEvent, second: HeldEvent) -> bool:
    return second.element is not None and first.offset == second.offset


class JumpGuard(Struct):
    """An event is unopposed while no timely one has come after it."""

    events: list[HeldEvent] = []
    """In order of arrival."""
    streak: int = 0
    """How many of the last ones came with no timely event between them."""

    def add(self, held: HeldEvent) -> int | None:
        """Holds an event. Returns the time that the streak now confirms, if it does."""
        if held.element is None and any(held.event == other.event for other in self.unopposed()):
            return None
        last = self.events[-1] if self.streak else None
        self.events.append(held)
        self.streak += 1
        if last and _same_record(last, held):
            return None
        needed = 2 if type(held.event) is Heartbeat else CONFIRMATIONS
        confirmed = self._different_records() >= needed or self.streak > _LONGEST_STREAK
        return min(other.ts for other in self.unopposed()) if confirmed else None

    def _different_records(self) -> int:
        """Those in the streak. The events of one array may all share one wrong clock."""
        streak = self.unopposed()
        openings = [streak[0], *(held for last, held in pairwise(streak) if not _same_record(last, held))]
        return len({msgspec.json.encode(held.event) for held in openings})

    def earliest(self) -> int | None:
        return min((held.ts for held in self.events), default=None)

    def unopposed(self) -> list[HeldEvent]:
        return self.events[len(self.events) - self.streak :]

    def release(self, through: int) -> list[HeldEvent]:
        """Takes out the events stamped up to `through`, earliest first.

        One that came before a released event with an earlier stamp is no longer part of the streak.
        """
        places = [n for n, held in enumerate(self.events) if held.ts <= through]
        if not places:
            return []
        self.streak = min(self.streak, len(self.events) - 1 - places[-1])
        released = sorted((self.events[n] for n in places), key=lambda held: held.ts)
        self.events = [held for held in self.events if held.ts > through]
        return released

    def disown(self, beyond: int) -> list[HeldEvent]:
        """Of the events that later ones contradict, takes out those `beyond`, and any with no room."""
        opposed, excess = len(self.events) - self.streak, len(self.events) - _MOST_HELD
        gone = {n for n in range(opposed) if self.events[n].ts > beyond or n < excess}
        disowned = [self.events[n] for n in sorted(gone)]
        self.events = [held for n, held in enumerate(self.events) if n not in gone]
        return disowned
