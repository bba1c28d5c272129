"""From a message's value to an event's. The declared type of the event's field chooses the conversion."""

import re
from collections.abc import Callable
from datetime import date, datetime, tzinfo
from decimal import Decimal
from functools import partial
from typing import Any, get_args

from msgspec import inspect
from msgspec.structs import FieldInfo

from essvi.market.wire.values import LATEST_EVENT, LATEST_EXPIRY, Expiry, Instant, Right, parse_instant
from essvi.names import name_fault
from essvi.text import quoted

Convert = Callable[[Any], Any]
"""Takes a value that is not null, and may give None. Raises `ValueError` with the cause."""

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[Nn]a[Nn]", re.ASCII)
_DAY = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)", re.ASCII)
_RIGHTS = {"C": "C", "CALL": "C", "P": "P", "PUT": "P"}
_LONGEST_TEXT = 200
"""Above every name and symbol. It keeps an event, and so a record of many, small."""


def conversion(field: FieldInfo, zone: tzinfo | None) -> Convert:
    if field.name == "underlying":
        return name
    if _declared_as(field, Instant):
        return partial(instant, zone=zone) if zone else instant
    if _declared_as(field, Expiry):
        return partial(expiry, zone=zone)
    if _declared_as(field, Right):
        return right
    if limits := number_limits(field):
        # Protobuf, and many feeds, write 0 for a spot that they do not have.
        return number if field.required or not (limits.gt is not None or limits.ge) else _number_unless_zero
    by_type: dict[type, Convert] = {inspect.DateType: day, inspect.StrType: text, inspect.BoolType: _flag}
    return by_type.get(type(_kinds(field)[0]), _numbers)


def _declared_as(field: FieldInfo, alias: Any) -> bool:
    """Whatever annotations the field adds to the alias's own."""
    return get_args(field.type)[: len(get_args(alias))] == get_args(alias)


def _kinds(field: FieldInfo) -> list[inspect.Type]:
    def flat(kind: inspect.Type) -> list[inspect.Type]:
        if isinstance(kind, inspect.Metadata):
            return flat(kind.type)
        if isinstance(kind, inspect.UnionType):
            return [leaf for member in kind.types for leaf in flat(member)]
        return [] if isinstance(kind, inspect.NoneType) else [kind]

    return flat(inspect.type_info(field.type))


def number_limits(field: FieldInfo) -> inspect.FloatType | None:
    """None unless the field holds a number and nothing else."""
    first, *others = _kinds(field)
    return first if isinstance(first, inspect.FloatType) and not others else None


def scaled(convert: Convert, scale: float) -> Convert:
    """Divides by a whole number where it can: 5230 × 10⁹ × 10⁻⁹ is not 5230 in floating point."""
    divisor = float(f"{1 / scale:.12g}")
    times, over = (1.0, divisor) if divisor.is_integer() else (scale, 1.0)

    def convert_scaled(value: Any) -> Any:
        plain = number(value)
        return None if plain is None else convert(plain * times / over)

    return convert_scaled


def number(value: Any) -> float | None:
    """NaN is no value. Text is read too, as feeds keep decimals and 64-bit numbers in it."""
    if type(value) is not float:
        if type(value) is str and not (value := value.strip()):
            return None
        if not (type(value) in (int, Decimal) or (type(value) is str and _NUMBER.fullmatch(value))):
            raise ValueError(f"{quoted(value)} is not a number")
        try:
            value = float(value)
        except OverflowError:
            raise ValueError("the number is too large") from None
    return value if value == value else None


def _number_unless_zero(value: Any) -> float | None:
    return number(value) or None


def _flag(value: Any) -> bool:
    if type(value) is not bool:
        raise ValueError(f"{quoted(value)} is neither true nor false; `codes` can translate it")
    return value


def _numbers(value: Any) -> Any:
    """Rows of numbers, such as the points of a curve."""
    if type(value) is not list or any(type(row) is not list for row in value):
        raise ValueError(f"{quoted(value)} is not a list of lists of numbers")
    return [[number(cell) for cell in row] for row in value]


def text(value: Any) -> str | None:
    if type(value) is bytes:  # Avro's and Protobuf's fixed-width names
        value = value.rstrip(b"\0").decode(errors="surrogateescape")
    if type(value) not in (str, int) or len(value := str(value)) > _LONGEST_TEXT or not value.isprintable():
        raise ValueError(f"{quoted(value)} is not a short, printable text")
    return value.strip() or None


def name(value: Any) -> str | None:
    """Of an underlying."""
    found = text(value)
    if found and (fault := name_fault(found)):
        raise ValueError(fault)
    return found


def right(value: Any) -> str:
    if found := _RIGHTS.get(str(value).strip().upper()):
        return found
    raise ValueError(f"{quoted(value)} is not C, P, call or put; `codes` can translate it")


def instant(value: Any, zone: tzinfo | None = None, latest: int = LATEST_EVENT) -> int:
    """Microseconds since the epoch."""
    if type(value) is int or type(value) is float:
        return parse_instant(value, latest)
    written = value.isoformat() if isinstance(value, datetime) else str(value).strip()
    if _NUMBER.fullmatch(written):
        return parse_instant(int(written) if written.isdecimal() else float(written), latest)
    try:
        time = datetime.fromisoformat(written.upper())
    except ValueError:
        raise ValueError(f"{quoted(value)} is neither an RFC 3339 time nor an epoch number") from None
    if time.tzinfo is None:
        if zone is None or _DAY.fullmatch(written):
            lack = "time of day" if _DAY.fullmatch(written) else "UTC offset; give the source a `zone`"
            raise ValueError(f"{quoted(value)} has no {lack}")
        written = time.replace(tzinfo=zone).isoformat()
    return parse_instant(written, latest)


def day(value: Any) -> str:
    """A date, from one or from 2026-03-20, "20260320" or 20260320."""
    if not (found := _DAY.fullmatch(str(value).strip())):
        raise ValueError(f"{quoted(value)} is not a date, such as 2026-03-20")
    written = date(*map(int, found.groups())).isoformat()
    parse_instant(f"{written}T00:00:00Z", LATEST_EXPIRY)
    return written


def expiry(value: Any, zone: tzinfo | None = None) -> str | int:
    """A date stays one, for the worker to give it the underlying's `expiry_time`."""
    return day(value) if _DAY.fullmatch(str(value).strip()) else instant(value, zone, LATEST_EXPIRY)
