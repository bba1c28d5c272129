"""From a record's bytes to events. No input raises anything but `Refused`."""

import json
import re
from datetime import date

import msgspec

from essvi.market.schedule import Schedule
from essvi.market.wire.events import LATEST_EXPIRY, Event, Refused, parse_instant

MAX_RECORD_BYTES = 1 << 20
"""About what a Kafka broker accepts by default."""

_decode = msgspec.json.Decoder(Event | list[Event]).decode
DATE = re.compile(r"\d{4}-\d\d-\d\d")


def decode(record: bytes | None) -> list[Event] | list[object]:
    """The record's elements. If any is bad they all come back as plain JSON values, for `validate`."""
    if record is None:
        raise Refused("tombstone", "the record has no value")
    if len(record) > MAX_RECORD_BYTES:
        raise Refused("oversized", f"the record has {len(record):,} bytes; the limit is {MAX_RECORD_BYTES:,}")
    try:
        events = _decode(record)
    except (ValueError, msgspec.DecodeError, RecursionError):
        return _plain_values(record)
    return events if type(events) is list else [events]


def _plain_values(record: bytes) -> list[object]:
    # The standard library also reads NaN and 1e999, so that one of those costs only its own element.
    try:
        value = json.loads(record.decode("utf-8-sig"))
    except RecursionError:
        raise Refused("malformed", "the JSON is nested too deeply") from None
    except ValueError as error:
        raise Refused("malformed", f"not JSON in UTF-8: {error}"[:200]) from None
    return value if isinstance(value, list) else [value]


def validate(value: object) -> Event:
    """One plain JSON value as an event."""
    try:
        event: Event = msgspec.convert(value, Event)
        msgspec.json.encode(event)  # fails on half a surrogate pair, which could not be stored or logged
    except (ValueError, msgspec.ValidationError, OverflowError) as error:
        raise Refused("invalid_event", ascii(str(error)[:200])[1:-1]) from None
    return event


def event_time(event: Event) -> int:
    """Raises `Refused`."""
    try:
        return parse_instant(event.ts)
    except ValueError as error:
        raise Refused("bad_timestamp", f"`ts`: {error}") from None


def parse_expiry(value: str | float, schedule: Schedule, root: str | None = None) -> int:
    """An instant, or a date at the time that the root or the underlying's `expiry_time` gives."""
    try:
        if isinstance(value, str) and DATE.fullmatch(value):
            parse_instant(f"{value}T00:00:00Z", LATEST_EXPIRY)
            return schedule.expiry_instant(date.fromisoformat(value), root)
        return parse_instant(value, LATEST_EXPIRY)
    except ValueError as error:
        raise Refused("bad_expiry", f"`expiry`: {error}") from None
