"""Where instants fall in a market's trading hours."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from essvi.errors import InputError
from essvi.files.cells.dates import ANY_ORDER, parse_stamp
from essvi.files.options import ChainOptions
from essvi.files.time.zones import from_local, parse_zone
from essvi.market.schedule import Schedule
from essvi.model.arrays import Bools, Ints
from essvi.settings.market import MarketSettings
from essvi.settings.schedule import ALWAYS_OPEN
from essvi.text import quoted
from essvi.times import DAY, MINUTE, to_datetime

AFTER_THE_BELL = 90 * MINUTE
"""For how long after a close a price still belongs to that day."""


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

    def place(self, instants: Ints) -> Placing:
        distinct, which = np.unique(instants, return_inverse=True)
        bounds, done = np.empty((3, distinct.size), np.int64), 0
        while done < distinct.size:
            instant = int(distinct[done])
            session = self.schedule.session(instant)
            end = int(np.searchsorted(distinct, session.close))
            bounds[:, done:end] = [[self.schedule.previous_close(instant)], [session.opens], [session.close]]
            done = end
        return Placing(*bounds[:, which])

    def is_trading(self, instants: Ints, margin: int = 0) -> Bools:
        placing = self.place(instants)
        return (instants >= placing.open) | (instants < placing.previous_close + margin)

    def close_of(self, day: int) -> int:
        """The close of a day counted from 1970, or of the last trading day before it."""
        midnight = int(from_local(np.array([(day + 1) * DAY]), self.zone)[0])
        return self.schedule.previous_close(midnight)

    def expiry_of(self, day: int) -> int:
        """An expiry that is dated on a day with no trading, such as a Saturday, falls on the day before."""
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
