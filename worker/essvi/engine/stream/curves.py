"""The rate curves of one partition, which its underlyings share."""

from collections.abc import Iterator

from essvi.market.reference import MOST_ENTRIES, ReferenceLog
from essvi.market.schedule import Schedule
from essvi.market.wire.events import Rates, Refused
from essvi.settings import MarketSettings, Settings

MOST_CURVES = 64
"""Besides those that the settings name: more than there are currencies with listed options."""
_CLOSES_KEPT = 30
"""Six weeks. In a backlog, a quiet underlying may still owe a close long after its curve has moved on."""


class Curves:
    """A curve keeps its newest versions, and those that were in force at its followers' last closes."""

    def __init__(self, settings: Settings) -> None:
        self.logs: dict[str, ReferenceLog] = {}
        self.count = 0
        """Events that are not yet in the metrics."""
        self.last_offset = self.restored_through = -1
        markets = (settings.defaults, *settings.underlyings.values())
        self._followers = {
            (market.curve, market.calendar, market.close, market.holidays, market.special_closes): market
            for market in markets
            if market.curve
        }.values()
        """One market for each curve and way of closing."""

    def of(self, market: MarketSettings) -> ReferenceLog | None:
        return self.logs.get(market.curve) if market.curve else None

    def add(self, event: Rates, ts: int) -> None:
        """Raises `Refused`."""
        followers = [market for market in self._followers if market.curve == event.curve]
        if event.curve not in self.logs and not followers and len(self.logs) >= MOST_CURVES:
            raise Refused("too_much_reference_data", f"there are {MOST_CURVES} curves already")
        log = self.logs.setdefault(event.curve, ReferenceLog())
        log.add(event, ts)
        self.count += 1
        if not followers:  # only its latest version is kept, for settings that may name it later
            log.entries = log.entries[-1:]
        elif log.arrivals % MOST_ENTRIES == 0 and len(log.entries) > MOST_ENTRIES:
            older, newest = (
                ReferenceLog(log.entries[:-MOST_ENTRIES], log.arrivals),
                log.entries[-MOST_ENTRIES:],
            )
            since = newest[0].ts
            older.keep(since + 1, [close for market in followers for close in _closes(market, since)])
            log.entries = older.entries + newest


def _closes(market: MarketSettings, before: int) -> Iterator[int]:
    schedule, close = Schedule(market), before + 1
    for _ in range(_CLOSES_KEPT):
        close = schedule.previous_close(close - 1)
        yield close
