"""Columns of dates and times, and the evidence that tells 03/04 from 04/03."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from essvi.errors import InputError
from essvi.files.cells.dates import ANY_ORDER, Stamp, parse_clock, parse_stamp
from essvi.files.cells.numbers import parse_number
from essvi.files.columns.roles import plain
from essvi.files.columns.row_checks import RowChecks
from essvi.files.formats.table import Cell, Cells, Column
from essvi.files.time.zones import from_local
from essvi.market.wire.events import LATEST_EXPIRY
from essvi.model.arrays import Bools, Ints
from essvi.text import quoted
from essvi.times import DAY

MISSING = -1
_MANY = 50  # distinct cells below which parsing each costs too little to avoid
_ISO = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?)(Z?|[-+]\d\d:\d\d)")
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True)
class Times:
    """One entry a row."""

    value: Ints
    """Microseconds since 1970: an instant where `zoned`, else a reading of some clock; or `MISSING`."""
    timed: Bools
    """False for a date alone."""
    zoned: Bools
    name: str = ""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.value.shape

    def __getitem__(self, which: Bools | Ints | slice) -> "Times":
        return Times(self.value[which], self.timed[which], self.zoned[which], self.name)

    def instants(self, zone: tzinfo) -> Ints:
        """With `zone` for the times that have none. A column of dates alone is left as it is."""
        instants = self.value.copy()
        if self.timed.any():
            local = ~self.zoned & (self.value != MISSING)
            instants[local] = from_local(instants[local], zone)
        return instants


class DateColumn:
    """A column, parsed as far as that can be done without knowing its order of day and month."""

    def __init__(self, column: Column) -> None:
        self.column = column
        self.faults: dict[int, str] = {}
        quick, zone = _alike_iso(column.values)
        rest = np.flatnonzero(quick == MISSING)
        stamps = [self._parse(code) for code in rest.tolist()]
        readable = Counter(order for stamp in stamps for order in stamp.days if order != ANY_ORDER)
        self.orders = {order for order, count in readable.items() if count == max(readable.values())}
        """Those under which the most cells are dates; empty if the order does not matter."""
        self._days = {order: np.floor_divide(quick, DAY) for order in (ANY_ORDER, *readable)}
        for order, days in self._days.items():
            days[rest] = [stamp.days.get(ANY_ORDER) or stamp.days.get(order, MISSING) for stamp in stamps]
        *own, zones = _clocks([(0, zone), *((stamp.clock, stamp.zone) for stamp in stamps)])
        clock, timed, places = quick % DAY, quick != MISSING, np.full(quick.size, own[2][0])
        clock[rest], timed[rest], places[rest] = (values[1:] for values in own)
        self._clocks: _Clocks = (clock, timed, places, zones)

    def _parse(self, code: int) -> Stamp:
        try:
            return parse_stamp(self.column.values[code])
        except ValueError as error:
            self.faults[code] = str(error)
            return Stamp({})

    def days(self, order: str) -> Ints:
        """For each distinct cell."""
        return self._days.get(order, self._days[ANY_ORDER])

    def row_days(self, order: str) -> Ints:
        return self.days(order)[self.column.codes]

    def times(self, order: str) -> Times:
        days, clocks = self.days(order), self._clocks
        times = _combined(days, clocks)
        known = days != MISSING
        # Spreadsheets and DataFrames store a date as its midnight.
        if not clocks[0][known].any():
            times = Times(np.where(known, days * DAY, MISSING), np.zeros_like(known), np.zeros_like(known))
        codes = self.column.codes
        return Times(times.value[codes], times.timed[codes], times.zoned[codes], self.column.name)

    def reject_unreadable(self, times: Times, sieve: RowChecks) -> None:
        """Kept as it was released."""
        sieve.reject(times.value == MISSING, self.column, self.fault)

    def fault(self, code: int) -> str:
        """Why a cell gave no time."""
        return self.faults.get(code, "has day and month in another order than the other rows")


_Clocks = tuple[Ints, Bools, Ints, list[tzinfo | None]]


def _alike_iso(cells: Cells) -> tuple[Ints, tzinfo | None]:
    """Quickly, the clock readings of ISO times spelled like one of the last; `MISSING` for others."""
    readings = np.full(len(cells), MISSING)
    examples = (_ISO.fullmatch(cell) for cell in cells[-_MANY:] if isinstance(cell, str))
    if len(cells) > _MANY and (found := next(filter(None, examples), None)):
        with suppress(ValueError, Warning):
            zone, texts = parse_stamp(found[0]).zone, np.array(cells, f"S{found.end() + 1}")
            alike = (np.strings.str_len(texts) == found.end()) & np.strings.endswith(texts, found[2].encode())
            with warnings.catch_warnings(action="error"):  # NumPy only warns of a zone
                quick = texts[alike].astype(f"S{found.end(1)}").astype("datetime64[us]").astype(np.int64)
            readings[alike] = np.where((quick > 3652 * DAY) & (quick < LATEST_EXPIRY), quick, MISSING)
            return readings, zone
    return readings, None


def _clocks(readings: list[tuple[int | None, tzinfo | None]]) -> _Clocks:
    """Times of day, which of them are given, and each one's place in a list of zones."""
    zones: dict[tzinfo | None, int] = {None: 0}
    places = [0 if clock is None else zones.setdefault(zone, len(zones)) for clock, zone in readings]
    clocks = np.array([MISSING if clock is None else clock for clock, _ in readings], np.int64)
    return np.maximum(clocks, 0), clocks != MISSING, np.array(places, np.int64), list(zones)


def _combined(days: Ints, clocks: _Clocks) -> Times:
    clock, timed, places, zones = clocks
    value = days * DAY + clock
    for place, zone in enumerate(zones):
        if zone is not None:
            value[places == place] = from_local(value[places == place], zone)
    return Times(np.where(days == MISSING, MISSING, value), timed, places > 0)


def _milliseconds(cell: Cell) -> tuple[int, None]:
    if not 0 <= (clock := 1000 * parse_number(cell)) < DAY:
        raise ValueError("is not a time of day")
    return round(clock), None


def at_time_of_day(dates: Times, column: Column, checks: RowChecks) -> Times:
    """Dates in one column and times in another."""
    readings: list[tuple[int | None, tzinfo | None]] = []
    parse = _milliseconds if plain(column.name) == "msofday" else parse_clock
    for cell in column.values:
        try:
            readings.append(parse(cell))
        except ValueError:
            readings.append((None, None))
    clock, timed, places, zones = _clocks(readings)
    codes = column.codes
    checks.reject(~timed[codes], column, "is not a time of day")
    times = _combined(dates.value // DAY, (clock[codes], timed[codes], places[codes], zones))
    return Times(times.value, times.timed, times.zoned, column.name)


def settle_order(dated: dict[str, DateColumn], role: str, symbol_days: Ints | None, weekends: bool) -> str:
    """The order of day and month in one column. Raises `InputError` if the file does not show it."""
    own = dated[role]
    orders = own.orders
    for other in dated.values():
        orders = orders & other.orders or orders
    for misfits in _tests(dated, symbol_days, weekends):
        if len(orders) > 1:
            counts = {order: misfits(order) for order in orders}
            orders = {order for order in orders if counts[order] == min(counts.values())}
    first, *others = sorted(orders) or [ANY_ORDER]
    for order in others:
        if (differs := own.days(first) != own.days(order)).any():
            cell, flags = own.column.values[int(differs.argmax())], sorted(orders)
            readings = " or ".join(_ORDER_NAMES[flag] for flag in flags)
            raise InputError(
                f"{quoted(cell)} in {quoted(own.column.name)} may be {readings}"
                f", and nothing in the file tells which; give --date-order {' or '.join(flags)}"
            )
    return first


def _tests(
    dated: dict[str, DateColumn], symbol_days: Ints | None, weekends: bool
) -> Iterator[Callable[[str], bool]]:
    """Each tells whether an order gives something that does not happen."""

    def days(role: str, order: str) -> Ints:
        orders = dated[role].orders
        return dated[role].row_days(order if order in orders else min(orders, default=order))

    def common(misfit: Bools) -> bool:
        return bool(misfit.mean() > 0.02)

    def expiries(order: str) -> Ints:
        return days("expiry", order) if symbol_days is None else symbol_days

    if "expiry" in dated and symbol_days is not None:
        yield lambda order: common(abs(days("expiry", order) - symbol_days) > 3)
    if "ts" in dated and ("expiry" in dated or symbol_days is not None):
        yield lambda order: common(expiries(order) < days("ts", order) - 5)
    if "expiry" in dated and not weekends:
        # Day 0 is a Thursday. Until 2015, US expiries were dated Saturday.
        yield lambda order: common(days("expiry", order) % 7 == 3)
        yield lambda order: common((days("expiry", order) % 7 == 2) & (days("expiry", order) > 16_500))
