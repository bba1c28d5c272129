"""What the engine produces."""

from dataclasses import dataclass
from datetime import date
from typing import Self

from essvi.document import SurfaceDocument

_LONGEST_PAYLOAD = 4096
"""Bytes: any one event whole, while a flood of large records still makes small dead letters."""

REFUSAL_REASONS = (
    "tombstone",
    "oversized",
    "malformed",
    "invalid_event",
    "bad_name",
    "bad_timestamp",
    "bad_expiry",
    "key_mismatch",
    "future_timestamp",
    "too_many_underlyings",
    "too_many_expiries",
    "too_many_options",
    "too_much_reference_data",
)

NOTICE_REASONS = ("reset", "settings_changed")


@dataclass(frozen=True, slots=True)
class Refusal:
    """A record, or one element of it, that becomes a dead letter."""

    reason: str
    detail: str
    offset: int
    """Where the record came from: its Kafka offset, or its line in a file."""
    element: int | None = None
    """The place in the record's array, if the rest of the record was kept."""
    payload: bytes = b""
    """The refused text, cut to a bounded length."""
    count: int = 1
    """Events refused; above 1 for the summary that ends a long run of refusals in one record."""

    @classmethod
    def of(cls, reason: str, detail: str, offset: int, element: int | None, payload: bytes) -> Self:
        return cls(reason, detail, offset, element, payload[:_LONGEST_PAYLOAD])


@dataclass(frozen=True, slots=True)
class Attempt:
    """One calibration instant of one underlying: a surface, or why there is none."""

    underlying: str
    as_of: int
    """Microseconds since the epoch."""
    trade_date: date
    final: bool
    document: SurfaceDocument | None = None
    text: str | None = None
    """The document as JSON: exactly what passed the gate, and what must be published."""
    reason: str | None = None
    """One of `FAILURE_REASONS`, when there is no surface."""
    detail: str = ""
    breaches: tuple[str, ...] = ()
    """The `QUALITY_REASONS` that degraded the surface or withheld it."""


@dataclass(frozen=True, slots=True)
class Notice:
    """Some of an underlying's state was dropped or moved on purpose, and an operator should hear of it."""

    underlying: str
    reason: str
    """One of `NOTICE_REASONS`."""
    detail: str
    offset: int
    """The last record that the underlying had been given."""


Outcome = Attempt | Refusal | Notice
