"""The zone of times that state none: the exchange's or UTC, whichever the file's own evidence shows."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, tzinfo

import numpy as np

from essvi.errors import InputError
from essvi.files.cells.date_columns import MISSING, Times
from essvi.files.columns.roles import plain, words
from essvi.files.time.hours import Hours
from essvi.model.arrays import Ints
from essvi.text import quoted
from essvi.times import DAY, HOUR, MINUTE, to_datetime

_CURB = 20 * MINUTE  # index options trade for a quarter of an hour after the shares
_SAMPLE = 200  # distinct times: enough to show a share to within a few points
_BRISK = 20  # options traded in ten minutes, by a market that has not just stopped; a judgement
# Names whose vendors, Cboe DataShop, optionsDX and ThetaData, keep exchange time.
_LOCAL_NAMES = ("quotedatetime", "quotereadtime", "msofday")
_LOCAL_CALENDARS = ("XBOM", "XTAI")


def settle_zone(times: Times, traded_at: Times | None, hours: Hours) -> tuple[tzinfo, str]:
    """The zone, and the evidence for it. Raises `InputError` if there is none."""
    if found := next(_evidence(times, traded_at, hours), None):
        return found
    example = to_datetime(int(times.value[times.timed & ~times.zoned].max())).strftime("%Y-%m-%d %H:%M:%S")
    raise InputError(
        f"{example} in {quoted(times.name)} has no zone, and nothing in the file tells which it is; "
        f"give --zone {hours.zone}, --zone UTC or another"
    )


def _sample(times: Times) -> Ints:
    distinct = np.unique(times.value[times.timed & ~times.zoned & (times.value != MISSING)])
    return distinct[::-1][:: distinct.size // _SAMPLE + 1]


def _read_in(clock: Ints, zone: tzinfo) -> Ints:
    return Times(clock, np.ones(clock.size, bool), np.zeros(clock.size, bool)).instants(zone)


def _evidence(times: Times, traded_at: Times | None, hours: Hours) -> Iterator[tuple[tzinfo, str]]:
    local, clock = hours.zone, _sample(times)
    if {"utc", "gmt"} & set(words(times.name).split()):
        yield UTC, "the column's name says so"
    if {"est", "edt", "et"} & set(words(times.name).split()) and str(local) == "America/New_York":
        yield local, "the column's name says so"
    if hours.always_open:
        yield UTC, "this market keeps UTC"
    readings = {zone: _read_in(clock, zone) for zone in (local, UTC)}
    trading = {zone: hours.is_trading(instants, _CURB) for zone, instants in readings.items()}
    if (trades := _trade_instants(traded_at, hours)).size:
        if nearest := _by_last_trade(readings, int(trades.max()), hours):
            yield nearest, "that puts it just after the last trade"
        if np.count_nonzero(trades > trades.max() - 10 * MINUTE) >= _BRISK:
            return  # trading did not just stop, so the zone is a third one
    if trading[local].mean() > 0.8 and trading[UTC].mean() < trading[local].mean():
        yield local, "that puts them in trading hours"
    if clock.size >= 5 and trading[UTC].mean() > 0.8 and trading[local].mean() < trading[UTC].mean():
        yield UTC, "that puts them in trading hours"
    placings = {zone: hours.place(instants[:1]) for zone, instants in readings.items()}
    for zone, placing in placings.items():
        last = readings[zone][0]
        if min(placing.close[0] - last, last - placing.previous_close[0]) <= _CURB:
            yield zone, "that puts the last of them at the close"
    if plain(times.name) in _LOCAL_NAMES or hours.market.calendar in _LOCAL_CALENDARS:
        yield local, "such files keep the exchange's time"
    shut = not (trading[local].any() or trading[UTC].any())
    if shut and clock.size == 1 and placings[local].previous_close == placings[UTC].previous_close:
        yield local, "in UTC too it would follow the same close"


def _trade_instants(traded_at: Times | None, hours: Hours) -> Ints:
    """None of them if their own zone is in doubt."""
    if traded_at is not None:
        times = traded_at[traded_at.timed & (traded_at.value != MISSING)]
        with suppress(InputError):
            return times.instants(UTC if times.zoned.all() else settle_zone(times, None, hours)[0])
    return np.empty(0, np.int64)


def _by_last_trade(readings: dict[tzinfo, Ints], latest: int, hours: Hours) -> tzinfo | None:
    """A download follows its last trade, and not by much."""
    gaps = {zone: instants.max() - latest for zone, instants in readings.items()}
    still_trading = hours.is_trading(np.array([latest + _CURB]))[0]
    longest = HOUR if still_trading else 4 * DAY
    plausible = [zone for zone, gap in gaps.items() if -MINUTE <= gap <= longest]
    return min(plausible, key=gaps.__getitem__, default=None)
