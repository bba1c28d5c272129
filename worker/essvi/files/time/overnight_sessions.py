"""Prices stamped at or after a close and before the next open."""

from dataclasses import dataclass

import numpy as np

from essvi.files.cells.date_columns import MISSING
from essvi.files.markets import night_hours
from essvi.files.notes import Notes
from essvi.files.time.hours import AFTER_THE_BELL, Hours
from essvi.model.arrays import Bools, Ints
from essvi.times import DAY, HOUR, micros

BLOWN_OUT = "left out the prices from the close on, when spreads widen (--as-of picks them)"
_BEFORE_SYDNEY = 2 * HOUR
"""The least time from New York's close to the next open in Asia or Australia, at 23:00 UTC."""


@dataclass(frozen=True)
class OvernightSessions:
    """They are one of three things.

    Where the file also has the minutes before the close, they are the wide quotes left after the bell, and
    are left out. Else a download shows the prices of the close, and is moved to it. But where options
    trade overnight, they are live.
    """

    underlying: str
    hours: Hours
    notes: Notes
    is_tape: bool
    """Trades happened when they are stamped, so they are never moved."""
    last_trade: int | None

    def settle(self, stamps: Ints) -> tuple[Ints, int]:
        """What each of the sorted stamps becomes, `MISSING` for none; and the last instant of them all."""
        placing, moved, as_of = self.hours.place(stamps), stamps.copy(), int(stamps[-1])
        closes = placing.previous_close
        shut = (stamps == closes) | ((stamps < placing.open) & self._is_surely_shut(stamps, closes))
        for close in sorted(set(closes[shut].tolist())):
            first, end = np.searchsorted(closes, [close, close + 1]).tolist()
            late = first + int((shut[first:end] & (stamps[first:end] <= close + AFTER_THE_BELL)).sum())
            alone = end - first == 1 and not self._is_live(
                int(stamps[first]), close, int(placing.open[first])
            )
            covered = first > 0 and stamps[first - 1] >= close - micros(self.hours.market.window)
            if not (alone or late > first) or (self.hours.always_open and (covered or not alone)):
                continue
            if covered or not self.is_tape:
                moved[first : max(late, first + 1)] = MISSING
                as_of = close if moved[-1] == MISSING and end == stamps.size else as_of
            if covered:
                self.notes.assume(BLOWN_OUT)
            elif not self.is_tape:
                moved[first] = close - 1
                self._tell_moved(int(stamps[first]), close, stamps.size)
        return np.where(moved == as_of, as_of - 1, moved), as_of

    def _is_surely_shut(self, stamps: Ints, closes: Ints) -> Bools:
        """Of stamps outside the calendar's hours. A stock of an unknown market may trade in Europe or Asia,
        but nowhere on a weekend or in the first hours after New York's close.
        """
        market = self.hours.market
        if self.hours.known or market.exercise != "american" or market.futures or market.calendar != "XNYS":
            return np.full(stamps.size, self.hours.known)
        weekday = (stamps + _BEFORE_SYDNEY) // DAY % 7  # day 0 is a Thursday
        return (stamps <= closes + _BEFORE_SYDNEY) | np.isin(weekday, (2, 3))

    def _is_live(self, stamp: int, close: int, opens: int) -> bool:
        if opens - stamp > night_hours(self.underlying, self.hours.local_date(opens)) * HOUR:
            return False
        if self.last_trade is not None and self.last_trade <= close + AFTER_THE_BELL:
            return False
        self.notes.assume(
            f"{self.underlying} options trade overnight, so the quotes of {self.hours.show(stamp)} are "
            f"taken as live (--as-of {self.hours.local_date(close)} if they are those of the close)"
        )
        return True

    def _tell_moved(self, stamp: int, close: int, count: int) -> None:
        if stamp > close and count > 1:
            self.notes.assume(
                "prices stamped while the market is shut are taken as those of the close before"
            )
        elif stamp > close:
            self.notes.assume(
                f"at {self.hours.show(stamp)} the market is shut; prices are taken as those of the last "
                f"close, {self.hours.show(close)} (--as-of)"
            )
