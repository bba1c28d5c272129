"""The fields of the event types that become rows, read off their classes for the scanner and the intake."""

import math
from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple

from msgspec import inspect

from essvi.market.wire.events import EVENT_NAMES, MarketEvent


class RowField(NamedTuple):
    name: str
    columns: tuple[str, ...]
    required: bool
    nullable: bool
    bounds: tuple[float, float] | None
    """The least and the greatest value, if it is a number with no other rule."""


def _bounds(kind: inspect.Type) -> tuple[float, float] | None:
    if not isinstance(kind, inspect.FloatType) or kind.multiple_of is not None:
        return None
    least = kind.ge if kind.gt is None else math.nextafter(kind.gt, math.inf)
    greatest = kind.le if kind.lt is None else math.nextafter(kind.lt, -math.inf)
    return -math.inf if least is None else least, math.inf if greatest is None else greatest


def row_fields(event_type: type) -> list[RowField]:
    """Raises `TypeError` for what the scanner would otherwise pass over."""
    described, fields = inspect.type_info(event_type), []
    assert isinstance(described, inspect.StructType)
    if hasattr(event_type, "__post_init__"):
        raise TypeError(f"{event_type.__name__} becomes a row, so its rules must be in its fields' types")
    for field in described.fields:
        if not isinstance(field.type, inspect.Metadata) or "columns" not in (extra := field.type.extra or {}):
            raise TypeError(f"{event_type.__name__}.{field.name} must say what it is `kept_as`")
        kind = field.type.type
        choices = kind.types if isinstance(kind, inspect.UnionType) else (kind,)
        values = [choice for choice in choices if not isinstance(choice, inspect.NoneType)]
        bounds = _bounds(values[0]) if len(values) == 1 else None
        fields.append(
            RowField(field.name, extra["columns"], field.required, len(values) < len(choices), bounds)
        )
    return fields


ROW_TYPES: dict[type[MarketEvent], list[RowField]] = {
    kind: row_fields(kind) for kind in EVENT_NAMES if issubclass(kind, MarketEvent) and kind.row
}

PRICE_COLUMNS = ("expiry", "root", "strike", "right", "bid", "ask", "spot")


def price_reader(event_type: type[MarketEvent]) -> Callable[[object], tuple[Any, ...]]:
    """A function that gives an event's `PRICE_COLUMNS`, each of which one field must fill."""
    sources = {column: field.name for field in ROW_TYPES[event_type] for column in field.columns}
    if odd := sources.keys() ^ {"ts", *PRICE_COLUMNS}:
        raise TypeError(f"{event_type.__name__} and a row of prices differ in {sorted(odd)}")
    return attrgetter(*(sources[column] for column in PRICE_COLUMNS))
