"""When each row's price held, which is not always when the file says."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from essvi.errors import InputError
from essvi.files.cells.date_columns import MISSING, Times
from essvi.files.cells.dates import ANY_ORDER, parse_stamp
from essvi.files.columns.groups import distinct, varies
from essvi.files.columns.option_rows import OptionRows
from essvi.files.notes import Notes
from essvi.files.options import ChainOptions
from essvi.files.time.hours import Hours
from essvi.files.time.overnight_sessions import OvernightSessions
from essvi.files.time.zone_inference import settle_zone
from essvi.files.time.zones import parse_zone
from essvi.model.arrays import Ints
from essvi.text import counted, quoted
from essvi.times import DAY, HOUR, micros

_NOMINAL_DAY = "2025-01-02"
"""For a file with no date at all. Any trading day would do; a fixed one makes the result repeatable."""
_LEAST_COMPANY = 3
"""A time with fewer prices in its window is taken for a mistyped date: no smile has fewer points."""


@dataclass(frozen=True)
class Timing:
    """Finds the instant of each row of one underlying."""

    underlying: str
    hours: Hours
    options: ChainOptions
    notes: Notes
    file_name: str

    def instants(self, rows: OptionRows) -> tuple[Ints, int]:
        """Each row's instant, `MISSING` for one to leave out; and the instant that the file is as of.

        A surface sees only what is stamped before its instant, so the prices of a close, or of the
        instant asked for, are stamped a microsecond before it.
        """
        asked, assumption = self.hours.requested(self.options)
        if assumption:
            self.notes.assume(assumption)
        snapshot = rows.kind != "trade" and _each_option_once(rows)
        stamps = rows.traded_at if rows.kind == "trade" and rows.traded_at is not None else rows.ts
        undated = stamps is None or (rows.kind == "trade" and not varies(stamps.value))
        is_tape = rows.kind == "trade" and stamps is not None and not undated and bool(stamps.timed.any())
        if asked is not None and (snapshot or undated):
            return np.full(len(rows), asked - 1), asked
        if stamps is None:
            instant, is_settled = self._inferred(rows)
            if is_settled:
                return np.full(len(rows), instant - 1), instant
            ts = np.full(len(rows), instant)
        else:
            ts = self._read(stamps, rows.traded_at if stamps is rows.ts else None)
            ts = self._as_one(ts) if snapshot else ts
        if asked is not None:
            return self._cut(ts, rows, is_tape, asked), asked
        if not snapshot and (known := np.sort(ts[ts != MISSING])).size:
            reach = DAY if is_tape else micros(self.hours.market.window)
            ts = np.where(ts > without_strays(known, reach, self.hours, self.notes), MISSING, ts)
        return self._closed(ts, rows, is_tape)

    def _read(self, times: Times, traded_at: Times | None = None) -> Ints:
        known = times.value != MISSING
        zone = self.hours.zone
        if self.options.zone:
            zone = parse_zone(self.options.zone)
        elif (known & times.timed & ~times.zoned).any():
            zone, evidence = settle_zone(times, traded_at, self.hours)
            self.notes.assume(
                f"times in {quoted(times.name)} have no zone; read as {zone}, as {evidence} (--zone)"
            )
        instants = np.where(known, times.instants(zone), MISSING)
        # Among times of day, a date alone is a midnight that a spreadsheet has shortened.
        if (dated := known & ~times.timed).any() and not times.timed.any():
            days, which = distinct(times.value[dated] // DAY)
            instants[dated] = np.array([self.hours.close_of(day) for day in days.tolist()])[which]
            self.notes.assume("the file gives dates with no time; prices are taken as those of the close")
        return instants

    def _inferred(self, rows: OptionRows) -> tuple[int, bool]:
        """The quote time of a file that states none; and whether it stands even if the market is shut."""
        if rows.traded_at is not None and (latest := int(self._read(rows.traded_at).max())) != MISSING:
            self.notes.assume(
                f"no quote time; took that of the latest trade, {self.hours.show(latest)} (--as-of)"
            )
            return latest, False
        if rows.expiry is None and rows.partial_expiry is None:
            day, source = _day_in(self.file_name)
        elif rows.expiry is not None and (implied := _day_from_lives(rows, rows.expiry)):
            day, source = implied
        else:
            raise InputError(
                "the file gives no quote time; give --as-of, as in --as-of 2024-03-15T16:00-04:00, or "
                f"--column ts=NAME{rows.unused_dates}"
            )
        # A holiday of a calendar that is only the default must not lengthen the times that the file states.
        close = self.hours.close_of(day) if self.hours.known else self.hours.expiry_of(day)
        self.notes.assume(f"no quote time; took the close, {self.hours.show(close)}, {source} (--as-of)")
        return close, True

    def _as_one(self, ts: Ints) -> Ints:
        """In a snapshot, an option's own time is that of its last change; the quote still stands."""
        if not varies(ts):
            return ts
        # The latest within an hour of the newest tenth: one mistyped date must not set the time.
        latest = int(np.quantile(ts, 0.9, method="higher"))
        latest = int(ts[ts <= latest + HOUR].max())
        apart = (ts < latest - DAY) | (ts > latest)
        if apart.any():
            self.notes.assume(f"left out {counted(int(apart.sum()), 'quote')} stamped far from the others")
        if (ts[~apart] < latest).any():
            self.notes.assume(
                "each option is quoted once, so the file is one snapshot, as of its latest time"
            )
        return np.where(apart, MISSING, latest)

    def _cut(self, ts: Ints, rows: OptionRows, is_tape: bool, asked: int) -> Ints:
        """A series up to and including an instant."""
        hours = self.hours
        if hours.is_trading(np.array([asked]))[0] or hours.schedule.previous_close(asked) == asked:
            ts = self._closed(ts, rows, is_tape)[0]
        reach = DAY if is_tape else micros(hours.market.window)  # trades may get a longer window
        if not ((asked - reach <= ts) & (ts <= asked)).any():
            known = ts[ts != MISSING]
            nearest = int(known[np.abs(known - asked).argmin()])
            raise InputError(
                f"--as-of: the file has no prices in the window before {hours.show(asked)}; "
                f"the nearest are of {hours.show(nearest + 1)}"
            )
        return np.where(ts > asked, MISSING, np.minimum(ts, asked - 1))

    def _closed(self, ts: Ints, rows: OptionRows, is_tape: bool) -> tuple[Ints, int]:
        known = ts != MISSING
        if not known.any():
            raise InputError("no row has both a price and a time")
        stamps, which = distinct(ts[known])
        traded = None if rows.traded_at is None else int(rows.traded_at.instants(self.hours.zone).max())
        moved, as_of = OvernightSessions(self.underlying, self.hours, self.notes, is_tape, traded).settle(
            stamps
        )
        ts = ts.copy()
        ts[known] = moved[which]
        return ts, as_of


def _day_in(file_name: str) -> tuple[int, str]:
    """A day for a file that has times to expiry and no date at all, and where it comes from."""
    if named := re.search(r"20\d\d-\d\d-\d\d", file_name):
        with suppress(ValueError):
            return parse_stamp(named[0]).days[ANY_ORDER], "from the file's name"
    return parse_stamp(_NOMINAL_DAY).days[ANY_ORDER], "as any day will do"


def _day_from_lives(rows: OptionRows, expiry: Times) -> tuple[int, str] | None:
    """Expiry less time to expiry, under the first unit in which the rows agree on it."""
    for lives, per_unit, business in (
        (rows.days, 1, False),
        (rows.days, 1, True),
        (rows.t, 365, False),
        (rows.t, 252, True),
        (rows.t, 1, False),
    ):
        if lives is None or not (known := (lives > 0) & (per_unit * lives < 1e5)).any():
            continue
        ends, counts = expiry.value[known] // DAY, per_unit * lives[known]
        days = ends - counts
        if business:
            starts = np.busday_offset(ends.astype("datetime64[D]"), -counts.round().astype(int), "backward")
            days = starts.astype(np.int64)
        day = round(days[counts.argmin()])
        # Rounding, a Saturday expiry, 365.25 days a year; or ten holidays in 252 business days.
        slack = 1.5 + counts * (0.06 if business else 0.002)
        if np.mean(np.abs(days - day) <= slack) >= 0.9 and counts.min() < 3652 < day:
            return int(day), f"from the times to expiry{', as business days' * business}"
    return None


def without_strays(stamps: Ints, window: int, hours: Hours, notes: Notes) -> int:
    """The last of some sorted stamps that has others near it: one mistyped date must not set the time."""
    company = np.arange(1, stamps.size + 1) - np.searchsorted(stamps, stamps - window)
    last = int(stamps[company >= min(_LEAST_COMPANY, company.max())][-1])
    if last < stamps[-1]:
        notes.assume(f"passed over stray prices up to {hours.show(int(stamps[-1]))} (--as-of)")
    return last


def _each_option_once(rows: OptionRows) -> bool:
    """True for a snapshot, as against a series."""
    if rows.ts is None or not varies(rows.ts.value):
        return True
    expiry = rows.expiry.value if rows.expiry else rows.partial_expiry.codes if rows.partial_expiry else None
    if not rows.ts.timed.any() or expiry is None:
        return False
    keys = [rows.strike, expiry, rows.morning, *([] if rows.is_call is None else [rows.is_call])]
    order = np.lexsort(keys)
    repeats = np.logical_and.reduce([key[order][1:] == key[order][:-1] for key in keys])
    return not (repeats & (np.diff(rows.ts.value[order]) != 0)).any()
