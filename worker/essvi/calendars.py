"""An exchange's trading days, from exchange_calendars.

Importing that library and building a calendar take most of a second, so each table is kept on disk, under
$XDG_CACHE_HOME/essvi or ~/.cache/essvi and by the library's version. Where that fails, it is built again.
"""

import os
from collections import Counter
from contextlib import suppress
from datetime import date, time
from functools import cache
from importlib.metadata import version
from itertools import count
from pathlib import Path
from statistics import median
from typing import Any
from uuid import uuid4

import msgspec

YEARS_A_TABLE = 20
"""Building a calendar costs the same for one year as for twenty."""

_FORMAT = 1
"""Raise it when a table changes in layout or in meaning."""
_FULLY_LISTED = range(2020, 2025)
"""Years that were over when the supported versions of the library came out, so their lists are complete."""


class Calendar(msgspec.Struct, frozen=True):
    """Twenty years of one exchange."""

    zone: str
    opens_at: time
    closes_at: time
    first: date
    last: date
    """The span that `hours` covers."""
    known_until: date | None
    """The last day whose holidays are known; None if they follow rules with no end."""
    hours: dict[int, tuple[int, int, bool]]
    """By the day's ordinal: the open and the close, in microseconds since the epoch, and if it is early."""


def _known_until(exchange: Any) -> date | None:
    """Some calendars state their end. Others list lunar holidays year by year, and simply stop.

    Such a list is taken to end before the first year that has under half its usual number of days.
    """
    if (bound := exchange.bound_max()) is not None:
        return date(bound.year, bound.month, bound.day)
    listed = Counter(int(str(day)[:4]) for day in exchange.adhoc_holidays)
    if not all(listed[year] for year in _FULLY_LISTED):
        return None
    usual = median(listed[year] for year in _FULLY_LISTED)
    return date(next(year for year in count(_FULLY_LISTED.stop) if 2 * listed[year] < usual) - 1, 12, 31)


def _build(code: str, first_year: int) -> Calendar:
    import exchange_calendars

    first, last = date(first_year, 1, 1), date(first_year + YEARS_A_TABLE - 1, 12, 31)
    try:
        exchange = exchange_calendars.get_calendar(code, start=first.isoformat(), end=last.isoformat())
    except ValueError:  # its holidays are known for only some of these years
        exchange = exchange_calendars.get_calendar(code)
        first = max(first, exchange.bound_min().date()) if exchange.bound_min() else first
        last = min(last, exchange.bound_max().date()) if exchange.bound_max() else last
        if first < last:
            exchange = exchange_calendars.get_calendar(code, start=first.isoformat(), end=last.isoformat())
    early = exchange.sessions.isin(exchange.early_closes).tolist()
    opens, closes = (exchange.opens_nanos // 1000).tolist(), (exchange.closes_nanos // 1000).tolist()
    days = map(date.toordinal, exchange.sessions.date)
    hours = dict(zip(days, zip(opens, closes, early, strict=True), strict=True))
    times = exchange.open_times[-1][1], exchange.close_times[-1][1]
    return Calendar(str(exchange.tz), *times, first, last, _known_until(exchange), hours)


@cache
def _versions() -> str:
    """A table's instants also rest on the rules of the time zones, of which `tzdata` is the dated copy."""
    return f"{_FORMAT}-{version('exchange_calendars')}-{version('tzdata')}"


def _folder(code: str) -> Path:
    """Raises `RuntimeError` for a user with no home. The code is in hex, as it may hold a slash."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return home / "essvi" / f"calendars-{_versions()}" / code.encode().hex()


@cache
def calendar(code: str, first_year: int) -> Calendar:
    """`first_year` is a multiple of `YEARS_A_TABLE`."""
    with suppress(OSError, RuntimeError, msgspec.DecodeError):
        return msgspec.msgpack.decode((_folder(code) / str(first_year)).read_bytes(), type=Calendar)
    built = _build(code, first_year)
    with suppress(OSError, RuntimeError):
        (folder := _folder(code)).mkdir(parents=True, exist_ok=True)
        draft = folder / uuid4().hex  # another process may be reading, or writing the same table
        draft.write_bytes(msgspec.msgpack.encode(built))
        draft.replace(folder / str(first_year))
    return built


@cache
def is_calendar(code: str) -> bool:
    with suppress(OSError, RuntimeError, UnicodeError):
        if code and _folder(code).is_dir():
            return True
    import exchange_calendars

    return code in exchange_calendars.get_calendar_names()
