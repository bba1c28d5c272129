"""Where instants fall in a market's trading hours."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache

import numpy as np

from essvi.errors import InputError
from essvi.files.cells.dates import ANY_ORDER, parse_stamp
from essvi.files.columns.groups import distinct
from essvi.files.options import ChainOptions
from essvi.files.time.zones import from_local, parse_zone
from essvi.market.schedule import Schedule
from essvi.model.arrays import Bools, Ints
from essvi.settings.market import MarketSettings
from essvi.settings.schedule import ALWAYS_OPEN
from essvi.text import quoted
from essvi.times import DAY, MINUTE, to_datetime

AFTER_THE_BELL = 90 * MINUTE
"""For how long after a close a price still belongs to that day. A judgement: delayed feeds lag by a quarter
of an hour, and options on indices trade for another."""
_DAYS_REMEMBERED = 4096  # over ten years of expiries


@dataclass(frozen=True)
class Placing:
    """For each instant: the last close at or before it, and the open and the close that follow that."""

    previous_close: Ints
    open: Ints
    close: Ints


class Hours:
    def __init__(self, market: MarketSettings, known: bool) -> None:
        self.market, self.schedule = market, Schedule(market)
        self.zone = self.schedule.zone
        self.known = known
        """False if the calendar is only the default, which the file may not follow."""
        self.always_open = market.calendar == ALWAYS_OPEN
        # The thousands of underlyings of one file ask about the same few days.
        self._bounds, self._close_of, self._expiry_of = (
            lru_cache(_DAYS_REMEMBERED)(self._find_bounds),
            lru_cache(_DAYS_REMEMBERED)(self._find_close),
            lru_cache(_DAYS_REMEMBERED)(self._find_expiry),
        )

    def place(self, instants: Ints) -> Placing:
        found, which = distinct(instants)
        bounds, done = np.empty((3, found.size), np.int64), 0
        while done < found.size:
            own = self._bounds(int(found[done]))
            end = int(found.searchsorted(own[-1]))
            bounds[:, done:end].T[:], done = own, end
        return Placing(*bounds[:, which])

    def _find_bounds(self, instant: int) -> tuple[int, int, int]:
        session = self.schedule.session(instant)
        return self.schedule.previous_close(instant), session.opens, session.close

    def is_trading(self, instants: Ints, margin: int = 0) -> Bools:
        placing = self.place(instants)
        return (instants >= placing.open) | (instants < placing.previous_close + margin)

    def close_of(self, day: int) -> int:
        """The close of a day counted from 1970, or of the last trading day before it."""
        return self._close_of(day)

    def _find_close(self, day: int) -> int:
        midnight = int(from_local(np.array([(day + 1) * DAY]), self.zone)[0])
        return self.schedule.previous_close(midnight)

    def expiry_of(self, day: int) -> int:
        """An expiry that is dated on a day with no trading, such as a Saturday, falls on the day before."""
        return self._expiry_of(day)

    def _find_expiry(self, day: int) -> int:
        dated = date(1970, 1, 1) + timedelta(days=day)
        while (session := self.schedule.session_on(dated)) is None and self.known:
            dated -= timedelta(days=1)
        if session is None or self.market.expiry_time is not None:
            return self.schedule.expiry_instant(dated)
        return session.close

    def local_date(self, instant: int) -> date:
        return to_datetime(instant).astimezone(self.zone).date()

    def show(self, instant: int) -> str:
        return to_datetime(instant).astimezone(self.zone).strftime("%Y-%m-%d %H:%M:%S %Z")

    def requested(self, options: ChainOptions) -> tuple[int | None, str | None]:
        """The instant of --as-of, and what had to be assumed about it."""
        if options.as_of is None:
            return None, None
        try:
            stamp = parse_stamp(options.as_of)
            days = {
                day
                for order, day in stamp.days.items()
                if options.date_order in (None, order) or order == ANY_ORDER
            }
            if len(days) != 1:
                raise ValueError("can be read as more than one date")
        except ValueError as error:
            raise InputError(
                f"--as-of {quoted(options.as_of)} {error}; write 2024-03-15T16:00-04:00"
            ) from None
        if stamp.clock is None:
            return self.close_of(days.pop()), None
        zone = stamp.zone or (parse_zone(options.zone) if options.zone else self.zone)
        instant = int(from_local(np.array([days.pop() * DAY + stamp.clock]), zone)[0])
        return instant, None if stamp.zone or options.zone else f"--as-of has no zone; read it as {zone}"


@lru_cache(maxsize=64)
def hours_of(market: MarketSettings, known: bool) -> Hours:
    """One for all the underlyings that have the same settings."""
    return Hours(market, known)
