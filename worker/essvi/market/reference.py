"""Dividends, announcements and rate curves that came as events, and the settings that they make."""

from bisect import insort
from collections.abc import Iterable
from typing import Any

from msgspec import Struct

from essvi.market.wire.decode import event_time
from essvi.market.wire.events import Event, Rates, ReferenceEvent, Refused
from essvi.settings import MarketSettings
from essvi.times import DAY

_AFTERLIFE = 2 * DAY
"""How long after its subject an event still stands: until that date has ended in every time zone."""

MOST_ENTRIES = 256
"""Of one underlying or one curve. Weekly dividends for three years, and their announcements, take 170."""


class Entry(Struct, array_like=True, frozen=True):
    ts: int
    number: int
    """Counts arrivals. Of two events with one subject and one `ts`, the later arrival stands."""
    subject: int
    event: Event


class ReferenceLog(Struct):
    """The reference events of one underlying, or of one curve."""

    entries: list[Entry] = []
    """By `ts`, then by arrival."""
    arrivals: int = 0

    def add(self, event: Event, ts: int) -> None:
        """Raises `Refused`."""
        assert isinstance(event, ReferenceEvent)
        entry = Entry(ts, self.arrivals, event.subject(), event)
        insort(self.entries, entry, key=lambda other: other.ts)
        self.arrivals += 1

    def add_within_limit(self, event: Event, ts: int) -> None:
        """When there is no room, what had lapsed or been replaced by `ts` goes. Raises `Refused`."""
        if len(self.entries) >= MOST_ENTRIES:
            self.keep(since=ts + 1)
        if len(self.entries) >= MOST_ENTRIES:
            raise Refused("too_much_reference_data", f"{MOST_ENTRIES} events stand for this underlying")
        self.add(event, ts)

    def standing(self, as_of: int, arrivals: int | None = None) -> list[Entry]:
        """What is in force at an instant, going by the first `arrivals` events only if that is given."""
        arrivals = self.arrivals if arrivals is None else arrivals
        latest = {
            (type(entry.event), entry.subject): entry
            for entry in self.entries
            if entry.ts < as_of < entry.subject + _AFTERLIFE and entry.number < arrivals
        }
        return list(latest.values())

    def keep(self, since: int, instants: Iterable[int] = ()) -> None:
        """Forgets what is in force neither from `since` on nor at one of the `instants`."""
        needed = {entry.number for instant in (since, *instants) for entry in self.standing(instant)}
        self.entries = [entry for entry in self.entries if entry.ts >= since or entry.number in needed]


def amended(market: MarketSettings, entries: Iterable[Entry]) -> MarketSettings:
    changes: dict[str, Any] = {}
    for entry in entries:
        event = entry.event
        assert isinstance(event, ReferenceEvent)
        changes[event.setting] = event.amended(changes.get(event.setting, getattr(market, event.setting)))
    return market.model_copy(update=changes) if changes else market


def with_reference(market: MarketSettings, events: Iterable[Event], as_of: int) -> MarketSettings:
    """The settings as one underlying's events, and any `rates`, leave them at an instant.

    Events of other types are passed over. Raises `Refused`.
    """
    log = ReferenceLog()
    for event in events:
        if isinstance(event, ReferenceEvent) and (type(event) is not Rates or event.curve == market.curve):
            log.add(event, event_time(event))
    return amended(market, log.standing(as_of))
