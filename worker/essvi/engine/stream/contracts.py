"""What the expiries and roots of one underlying's events mean, remembered by their spelling."""

from datetime import date

import numpy as np

from essvi.engine.stream.bulk_intake import DAYS_A_ROOT, NO_ROOTS
from essvi.market.roots import Series
from essvi.market.schedule import Schedule
from essvi.market.wire.decode import DATE, parse_expiry
from essvi.market.wire.scanner_tables import LONGEST_ROOT, word_of
from essvi.model.arrays import Floats
from essvi.times import EPOCH

_MOST_SPELLINGS = 2048
"""Four for each of the 512 expiries allowed by default. Beyond that, all are forgotten and learnt again."""
_LONGEST_SPELLING = 40
"""Characters. An RFC 3339 time with nanoseconds and an offset has 35."""
_NO_DATES: Floats = np.empty((2, 0))


def _date(expiry: str | float) -> str | None:
    return expiry if isinstance(expiry, str) and DATE.fullmatch(expiry) else None


class Contracts:
    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._known: dict[tuple[str | float, str | None], tuple[int, Series]] = {}
        """By expiry and root as they were spelt, the instant and the series."""
        self.standard: dict[str | None, dict[str | float, int]] = {}
        """The same of the standard series only, by root and then by expiry, which is quicker to look up."""
        self.roots, self.dates = NO_ROOTS, _NO_DATES
        """And those again, as the arrays that `next_run` takes."""

    def dated(self) -> list[tuple[str, str | None, int]]:
        """The expiries that came as a date, with their root and their instant. Settings can move these."""
        known = self._known.items()
        found = {(day, root or None, at) for (spelt, root), (at, _) in known if (day := _date(spelt))}
        return sorted(found, key=str)

    def meaning(self, expiry: str | float, root: str | None, underlying: str) -> tuple[int, Series]:
        """Raises `Refused`."""
        return self._known.get((expiry, root)) or self._learn(expiry, root, underlying)

    def _learn(self, expiry: str | float, root: str | None, underlying: str) -> tuple[int, Series]:
        instant = parse_expiry(expiry, self._schedule, root)
        series = self._schedule.series(root, underlying) if root else Series.STANDARD
        if isinstance(expiry, str) and len(expiry) > _LONGEST_SPELLING:
            return instant, series
        if len(self._known) >= _MOST_SPELLINGS:
            self._known, self.standard = {}, {}
            self.roots, self.dates = NO_ROOTS, _NO_DATES
        self._known[expiry, root] = instant, series
        if series is Series.STANDARD:
            self.standard.setdefault(root, {})[expiry] = instant
            self._tabulate(root or "", _date(expiry), instant)
        return instant, series

    def _tabulate(self, root: str, day: str | None, instant: int) -> None:
        if len(root) > LONGEST_ROOT or not (root.isascii() and root.isprintable()):
            return  # the scanner does not read it
        roots = self.roots.tolist()
        if (word := word_of(root)) not in roots:
            roots.append(word)
            self.roots = np.array(roots)
        if day:
            key = roots.index(word) * DAYS_A_ROOT + (date.fromisoformat(day) - EPOCH.date()).days
            place = np.searchsorted(self.dates[0], key)
            self.dates = np.hstack((self.dates[:, :place], [[key], [instant]], self.dates[:, place:]))
