"""One date or time, in any spelling. What the spelling leaves open is left for the whole file to settle."""

import re
import unicodedata
from contextlib import suppress
from datetime import UTC, date, datetime, time, tzinfo
from typing import NamedTuple

from essvi.files.cells.months import AFTERNOON, MORNING, find_month, split_words
from essvi.files.formats.table import Cell
from essvi.files.time.zones import ZONE, zone_of
from essvi.market.wire.events import LATEST_EXPIRY, parse_instant
from essvi.times import DAY, HOUR, MINUTE, SECOND

ANY_ORDER = ""
_EPOCH = date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = 25569
_BUDDHIST_ERA = 543  # years by which Thai dates run ahead
_NUMBER = re.compile(r"\d+([.,]\d+)?([eE]\+?\d+)?")
_GROUPED = re.compile(r"(\d{1,3}(?:[,. ]\d{3}){2,})(?:[.,]0)?")
_CLOCK = re.compile(r"(?<![\d:])(\d\d?) ?(?::|h|時|时|시) ?(\d\d)(?:[:分분] ?(\d\d)(?:[.,](\d+))?)?(?!\d)")
_DOTTED_CLOCK = re.compile(r"(?<=\s)(\d\d?)\.(\d\d)(?:\.(\d\d))?()(?=\D*$)")


class Stamp(NamedTuple):
    days: dict[str, int]
    """Days since 1970, by each order of day, month and year that gives a date; else under `ANY_ORDER`."""
    clock: int | None = None
    """Microseconds since midnight."""
    zone: tzinfo | None = None


def parse_stamp(cell: Cell) -> Stamp:
    """Raises `ValueError`, whose text completes a sentence that begins with the cell."""
    if isinstance(cell, str):
        text = cell.strip()
        if text[4:5] == "-" and text[7:8] == "-":
            with suppress(ValueError):
                cell = (date if len(text) == 10 else datetime).fromisoformat(text)
    if isinstance(cell, date) and cell.year < 100:
        raise ValueError("is not between the years 1980 and 2199")
    if isinstance(cell, datetime):
        return Stamp(_day(cell.year, cell.month, cell.day), _since_midnight(cell), cell.tzinfo)
    if isinstance(cell, date):
        return Stamp(_day(cell.year, cell.month, cell.day))
    text = unicodedata.normalize("NFKC", str(cell)[:200]).strip().replace("−", "-")
    if grouped := _GROUPED.fullmatch(text):  # a spreadsheet took 20240315 for an amount
        text = re.sub(r"\D", "", grouped[1])
    return _from_number(text.replace(",", ".")) if _NUMBER.fullmatch(text) else _from_text(text)


def parse_clock(cell: Cell) -> tuple[int, tzinfo | None]:
    """A time of day alone, and its zone if it has one. Raises `ValueError`."""
    if isinstance(cell, time):
        return _since_midnight(cell), cell.tzinfo
    rest, clock, zone = _take_time(unicodedata.normalize("NFKC", str(cell)[:200]))
    if clock is None or re.search(r"\d", rest):
        raise ValueError("is not a time of day")
    return clock, zone


def _since_midnight(at: datetime | time) -> int:
    return at.hour * HOUR + at.minute * MINUTE + at.second * SECOND + at.microsecond


def _day(year: int, month: int, day: int, order: str = ANY_ORDER) -> dict[str, int]:
    year += 2000 if year < 80 else 1900 if year < 100 else -_BUDDHIST_ERA if year > 2500 else 0
    if not 1980 <= year < 2200:
        raise ValueError("is not between the years 1980 and 2199")
    try:
        return {order: date(year, month, day).toordinal() - _EPOCH}
    except (ValueError, OverflowError):
        raise ValueError("is not a date") from None


def _from_number(text: str) -> Stamp:
    number = int(text) if text.isdigit() else float(text)
    if 29_221 <= number < 100_000:  # a spreadsheet's count of days, good to a second
        day, seconds = divmod(round(number * 86_400), 86_400)
        return Stamp({ANY_ORDER: day - _SPREADSHEET_EPOCH}, seconds * SECOND or None)
    digits = f"{number:.0f}"
    if len(digits) in (6, 8):
        return Stamp(_day(int(digits[:-4]), int(digits[-4:-2]), int(digits[-2:])))
    if len(digits) == 14 and digits.startswith(("19", "20")):
        return parse_stamp(datetime.fromisoformat(f"{digits[:8]}T{digits[8:]}"))
    try:
        day, clock = divmod(parse_instant(number, LATEST_EXPIRY), DAY)
    except ValueError:
        raise ValueError("is not a date") from None
    return Stamp({ANY_ORDER: day}, clock, UTC)


def _take_time(text: str) -> tuple[str, int | None, tzinfo | None]:
    """What is left of a text without its time of day and its zone; and those two."""
    zone = None
    text = re.sub(r"(?<=[AaPp][Mm]) CST\b", " GMT-6", text)  # China's CST is written with a 24-hour clock
    if found := ZONE.search(text):
        zone, text = zone_of(found), f"{text[: found.start()]}{found['clock'] or ''} {text[found.end() :]}"
    text = text.lower().strip()
    found = _CLOCK.search(text) or (_DOTTED_CLOCK.search(text) if len(re.findall(r"\d+", text)) > 3 else None)
    if not found:
        return text, None, zone
    hour, minute, second = (int(part or 0) for part in found.groups()[:3])
    text = f"{text[: found.start()]} {text[found.end() :]}".strip()
    for half, hours in ((AFTERNOON, 12), (MORNING, 0)):
        if half.search(text):
            hour, text = hour % 12 + hours if hour <= 12 else hour, half.sub(" ", text)
    if hour > 23 or minute > 59 or second > 59:
        raise ValueError("is not a time of day")
    fraction = int((found[4] or "").ljust(6, "0")[:6])
    return text, hour * HOUR + minute * MINUTE + second * SECOND + fraction, zone


def _from_text(text: str) -> Stamp:
    text = re.sub(r"(?<=\d{4}):(?=\d\d:\d\d:\d\d)", " ", text)  # SAS: 05JAN2018:15:50:00
    text, clock, zone = _take_time(re.sub(r"\([^()]*\)\s*$", "", text).strip("\"'="))
    parts = re.findall(r"\d+", text)
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    numbers = list(map(int, parts))
    if len(parts) == 2 and (month := find_month(split_words(text))):
        year, day = numbers if len(parts[0]) == 4 else numbers[::-1]
        return Stamp(_day(year, month, day), clock, zone)
    if len(parts) != 3:
        raise ValueError("is not a date")
    first, second, third = numbers
    if len(parts[0]) == 4:
        return Stamp(_day(first, second, third), clock, zone)
    orders = {"dmy": (third, second, first)}
    if not re.search(r"\d\. ?\d+\. ?\d|thang|tháng", text) or second > 12:  # points put the day first
        orders["mdy"] = (third, first, second)
    if len(parts[2]) < 4 and len(parts[0]) == len(parts[1]) == 2 and "." not in text:
        orders["ymd"] = (first, second, third)
    days: dict[str, int] = {}
    for order, fields in orders.items():
        with suppress(ValueError):
            days |= _day(*fields, order)
    if not days:
        raise ValueError("is not a date")
    return Stamp(days, clock, zone)
