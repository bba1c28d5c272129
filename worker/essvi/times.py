"""Instants and durations. Inside the worker both are whole microseconds, instants from the Unix epoch."""

from datetime import UTC, datetime, timedelta

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
YEAR = 365 * DAY  # ACT/365F

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
TICK = timedelta(microseconds=1)


def micros(value: datetime | timedelta) -> int:
    """An aware datetime, or a duration, in microseconds."""
    return (value - EPOCH if isinstance(value, datetime) else value) // TICK


def to_datetime(instant: int) -> datetime:
    return EPOCH + timedelta(microseconds=instant)


def to_text(instant: int) -> str:
    """RFC 3339, in UTC."""
    return to_datetime(instant).isoformat().replace("+00:00", "Z")
