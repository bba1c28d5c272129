"""The instant at which each row's option expires."""

from datetime import UTC, time, tzinfo

import numpy as np

from essvi.files.cells.date_columns import Times
from essvi.files.columns.groups import distinct
from essvi.files.columns.option_rows import OptionRows
from essvi.files.notes import Notes
from essvi.files.options import ChainOptions
from essvi.files.time.hours import Hours
from essvi.files.time.partial_expiries import completed
from essvi.files.time.zones import from_local, parse_zone, to_local
from essvi.market.roots import MORNING
from essvi.market.wire.events import LATEST_EXPIRY
from essvi.model.arrays import Floats, Ints
from essvi.times import DAY, HOUR, MINUTE, SECOND, YEAR, to_datetime

_MOST_YEARS = 40
"""Larger times to expiry are days. A judgement: listed options run for ten years, and others for thirty."""


def expiry_instants(rows: OptionRows, ts: Ints, hours: Hours, options: ChainOptions, notes: Notes) -> Ints:
    if rows.partial_expiry is not None:
        days = completed(rows.partial_expiry, hours.local_date(int(ts.min())), hours, options, notes)
        return _stated(rows, days, hours, options, notes)
    if rows.expiry is not None:
        return _stated(rows, rows.expiry, hours, options, notes)
    if (
        rows.t is not None
        and np.median(rows.t) <= _MOST_YEARS / 4
        and np.quantile(rows.t, 0.9) <= _MOST_YEARS
    ):
        notes.assume("times to expiry are in years of 365 days (--column days=NAME if they are days)")
        return _after(ts, rows.t * YEAR)
    lives = rows.t if rows.days is None else rows.days
    assert lives is not None
    notes.assume("times to expiry are in calendar days")
    return _after(ts, lives * DAY)


def _after(ts: Ints, life: Floats) -> Ints:
    """In a series, rounding makes the same expiry come out slightly different at each instant."""
    seconds = (np.minimum(life, 200 * YEAR) / SECOND).round().astype(np.int64)
    expiry: Ints = np.minimum(ts + 1 + seconds * SECOND, LATEST_EXPIRY - DAY)
    return expiry if np.ptp(ts) == 0 else (expiry + 5 * MINUTE) // (10 * MINUTE) * (10 * MINUTE)


def _stated(rows: OptionRows, times: Times, hours: Hours, options: ChainOptions, notes: Notes) -> Ints:
    zone = parse_zone(options.zone) if options.zone else hours.zone
    if (times.timed & ~times.zoned).any() and not options.zone:
        zone = _zone(times, hours)
        notes.assume(f"expiry times have no zone; read as {zone} (--zone)")
    instants = times.instants(zone)
    local = (
        np.where(times.timed, to_local(instants, hours.zone), times.value)
        if times.timed.any()
        else times.value
    )
    # An expiry at either end of a day stands for that day.
    dated = ~times.timed | ((local + MINUTE) % DAY <= MINUTE) & (not hours.always_open)
    days, which = distinct(local // DAY)
    usual = np.array([hours.expiry_of(day) for day in days.tolist()], np.int64)
    instants = np.where(dated, usual[which], instants)
    moves = [
        f"{to_datetime(day * DAY).date()} to {hours.local_date(instant)}"
        for day, instant in zip(days.tolist(), usual.tolist(), strict=True)
        if instant < day * DAY + DAY // 2 and hours.local_date(instant) < to_datetime(day * DAY).date()
    ]
    if moves and (dated | rows.morning).any():
        shown = ", ".join(moves[:3]) + ", …" * (len(moves) > 3)
        notes.assume(f"expiries on days when {hours.market.calendar} is shut move to the day before: {shown}")
    if rows.morning.any():
        opening = time.fromisoformat(MORNING)
        midnights = to_local(usual, hours.zone) // DAY * DAY
        mornings = from_local(midnights + opening.hour * HOUR + opening.minute * MINUTE, hours.zone)
        notes.assume(f"AM-settled series expire at {MORNING} {hours.zone}")
        instants = np.where(rows.morning, mornings[which], instants)
    return instants


def _zone(times: Times, hours: Hours) -> tzinfo:
    """UTC if that, and not the exchange's zone, puts the expiries at the usual time."""
    clock = int(times.value[times.timed & ~times.zoned][0])
    return UTC if clock == hours.expiry_of(clock // DAY) else hours.zone
