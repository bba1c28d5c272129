"""Whole dates for expiries that lack their day or their year."""

import calendar
from contextlib import suppress
from datetime import date

import numpy as np

from essvi.errors import InputError
from essvi.files.cells.date_columns import Times
from essvi.files.cells.partial_dates import PartialDate, PartialDates
from essvi.files.markets import MONTHLY_EXPIRY
from essvi.files.notes import Notes
from essvi.files.options import ChainOptions, parse_expiry_day
from essvi.files.time.hours import Hours
from essvi.text import quoted
from essvi.times import DAY, EPOCH

_LONGEST_LISTING = 10
"""Years: Eurex lists index options for almost that long."""


def completed(partial: PartialDates, today: date, hours: Hours, options: ChainOptions, notes: Notes) -> Times:
    """`today` is the first day quoted. Raises `InputError` if the file does not show what is meant."""
    codes, firsts = np.unique(partial.codes, return_index=True)
    codes = codes[np.argsort(firsts)]  # in the order of the file
    dates = [own for code in codes.tolist() if (own := partial.dates[code])]
    example = f"{quoted(partial.cells[codes[0]])} in {quoted(partial.column)}"
    if _are_months(dates, today, options, example):
        rule = options.expiry_day or _usual_day(hours, example)
        days = [_day_of_month(own, rule) for own in dates]
        if not options.expiry_day:
            notes.assume(
                f"expiries are months; took the {rule} of each, as on {hours.market.calendar} (--expiry-day)"
            )
    else:
        days = _with_years(dates, today, hours.always_open, example)
        notes.assume(f"expiries have no year; took them to be from {min(days)} to {max(days)}")
    values = np.zeros(len(partial.dates), np.int64)
    values[codes] = [(day - EPOCH.date()).days * DAY for day in days]
    never = np.zeros(partial.shape, bool)
    return Times(values[partial.codes], never, never, partial.column)


def _are_months(dates: list[PartialDate], today: date, options: ChainOptions, example: str) -> bool:
    """Apr 24 is a month only if every number is a year that could be listed. Days seldom repeat."""
    if any(own.year is None for own in dates) and any(own.day is None for own in dates):
        raise InputError(f"the expiries, such as {example}, mix months with days; write them as 2024-04-19")
    if any(own.year is None or own.day is None for own in dates):
        return all(own.year for own in dates)
    if options.expiry_day or not _could_be_months(dates, today):
        return bool(options.expiry_day)
    if len({own.year for own in dates}) < len(set(dates)):
        return True
    if options.date_order == "mdy":
        return False
    raise InputError(
        f"{example} may be a month and its year, or a month and a day; give --expiry-day, as in "
        "--expiry-day third-friday, for the first, or --date-order mdy for the second"
    )


def _could_be_months(dates: list[PartialDate], today: date) -> bool:
    ahead = [12 * ((own.year or 0) - today.year) + own.month - today.month for own in dates]
    return 0 <= min(ahead) <= 12 and max(ahead) <= 12 * _LONGEST_LISTING


def _usual_day(hours: Hours, example: str) -> str:
    market = hours.market
    if hours.known and not market.futures and market.calendar in MONTHLY_EXPIRY:
        return MONTHLY_EXPIRY[market.calendar]
    raise InputError(
        f"{example} is a month, and the file does not give the day of expiry; give --expiry-day, as in "
        "--expiry-day third-friday"
    )


def _day_of_month(month: PartialDate, rule: str) -> date:
    assert month.year is not None
    index, weekday = parse_expiry_day(rule)
    days = calendar.Calendar().itermonthdates(month.year, month.month)
    return [day for day in days if day.month == month.month and day.weekday() == weekday][index]


def _with_years(dates: list[PartialDate], today: date, weekends: bool, example: str) -> list[date]:
    """Each is the next such day. A list that runs on for years is in order, and its far days are Fridays."""
    nearest, in_order = [_next(own, today) for own in dates], list[date]()
    for own in dates:
        in_order.append(_next(own, in_order[-1] if in_order else today))
    if all(
        far == near or far.weekday() == calendar.FRIDAY for far, near in zip(in_order, nearest, strict=True)
    ):
        nearest = in_order
    if not weekends and (odd := [day for day in nearest if day.weekday() > calendar.FRIDAY]):
        raise InputError(
            f"the expiries, such as {example}, have no year, and {odd[0]} would be a {odd[0]:%A}; is "
            f"{today} the day of the quotes? (--as-of)"
        )
    return nearest


def _next(own: PartialDate, earliest: date) -> date:
    for year in range(earliest.year, earliest.year + 9):  # 29 February may be eight years away
        with suppress(ValueError):
            if (day := date(year, own.month, own.day or 0)) >= earliest:
                return day
    raise InputError(f"an expiry has the day {own.day} of the month {own.month}, which is no date")
