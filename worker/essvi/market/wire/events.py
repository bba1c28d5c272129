"""The table of events: each type of the input topic, with its fields, its rules and how it is kept.

The decoder, the compiled scanner, the JSON schema, the counts and the snapshots all follow these classes.
To add a type, derive it from one of the bases and name it in `Event`.
"""

from datetime import UTC, date, datetime, time
from typing import Annotated, Any, ClassVar, Protocol, get_args

from msgspec import Meta, Struct

from essvi.market.wire.values import (
    EARLIEST,
    LATEST_EVENT,
    LATEST_EXPIRY,
    Discount,
    Expiry,
    Instant,
    Level,
    Premium,
    RatePoint,
    Refused,
    Right,
    Root,
    Size,
    parse_instant,
    right_sign,
)
from essvi.times import micros, to_datetime

__all__ = ["EARLIEST", "LATEST_EVENT", "LATEST_EXPIRY", "Refused", "parse_instant", "right_sign"]
"""Handed on from `values`. The classes below are public as well."""


def kept_as(*columns: str) -> Meta:
    """The columns of a row that a field fills. With none, the field is checked and then left out."""
    return Meta(extra={"columns": columns})


class Store(Protocol):
    """Where a `MarketEvent` that is not an option's price puts itself."""

    def add_spot(self, ts: int, price: float) -> None: ...
    def add_forward(self, ts: int, expiry: Expiry, forward: float, discount: float, spot: float) -> None: ...


class _Tagged(Struct, tag_field="type", omit_defaults=True, gc=False):
    pass


class MarketEvent(_Tagged, gc=False):
    """It happens at `ts`: it moves its underlying's event time, and it can be late."""

    row: ClassVar[str | None] = None
    """The kind of row that it becomes: "quote", "trade" or "spot". Only these types are scanned, and each
    of their fields must say what it is `kept_as`."""

    underlying: Annotated[str, kept_as()]
    ts: Annotated[Instant, kept_as("ts")]

    def store(self, into: Store, ts: int) -> None:
        """Not called for quote and trade rows, whose fields say where they go."""


class OptionPrice(MarketEvent, gc=False):
    expiry: Annotated[Expiry, kept_as("expiry")]
    strike: Annotated[Level, kept_as("strike")]
    right: Annotated[Right, kept_as("right")]


class Quote(OptionPrice, tag="quote", gc=False):
    """A side that is null or 0 is absent. A quote with neither side withdraws the earlier one."""

    row = "quote"

    bid: Annotated[Premium | None, kept_as("bid")]
    ask: Annotated[Premium | None, kept_as("ask")]
    bid_size: Annotated[Size | None, kept_as()] = None
    ask_size: Annotated[Size | None, kept_as()] = None
    spot: Annotated[Level | None, kept_as("spot")] = None
    root: Annotated[Root | None, kept_as("root")] = None


class Trade(OptionPrice, tag="trade", gc=False):
    """One trade in an option."""

    row = "trade"

    price: Annotated[float, Meta(gt=0, le=1e12), kept_as("bid", "ask")]
    size: Annotated[Size | None, kept_as()] = None
    spot: Annotated[Level | None, kept_as("spot")] = None
    root: Annotated[Root | None, kept_as("root")] = None


class Spot(MarketEvent, tag="spot", gc=False):
    """The price of the underlying."""

    row = "spot"

    price: Annotated[Level, kept_as("spot")]

    def store(self, into: Store, ts: int) -> None:
        into.add_spot(ts, self.price)


class Forward(MarketEvent, tag="forward", gc=False):
    """Fixes an expiry's carry, forward over spot, until the next one or the end of the trading day."""

    expiry: Expiry
    forward: Level
    discount: Discount | None = None
    spot: Level | None = None

    def store(self, into: Store, ts: int) -> None:
        into.add_forward(ts, self.expiry, self.forward, self.discount or 0.0, self.spot or 0.0)


class Heartbeat(MarketEvent, tag="heartbeat", gc=False):
    """Only moves event time to `ts`."""


class ReferenceEvent(_Tagged, gc=False):
    """It amends a setting for the instants after its `ts`. It moves no clock, and is never late."""

    setting: ClassVar[str]

    def subject(self) -> int:
        """The instant that it tells of. It replaces earlier events of its type with the same subject."""
        raise NotImplementedError

    def amended(self, value: Any) -> Any:
        """The setting's value once this event is applied to it."""
        raise NotImplementedError


class Dividend(ReferenceEvent, tag="dividend", gc=False):
    """Cash per share. It stands until its date or a later event for that date; 0 withdraws it."""

    setting = "dividends"

    underlying: str
    ts: Instant
    ex_date: date
    amount: Premium

    def subject(self) -> int:
        midnight = micros(datetime.combine(self.ex_date, time(0), UTC))
        if not EARLIEST <= midnight < LATEST_EXPIRY:
            raise Refused("invalid_event", f"`ex_date` {self.ex_date} is not between the years 1980 and 2199")
        return midnight

    def amended(self, value: tuple[tuple[date, float], ...]) -> tuple[tuple[date, float], ...]:
        others = [dividend for dividend in value if dividend[0] != self.ex_date]
        return tuple(sorted([*others, (self.ex_date, self.amount)] if self.amount else others))


class Announcement(ReferenceEvent, tag="announcement", gc=False):
    """Earnings or the like, at the instant `at`. `cancelled` withdraws the one at that instant."""

    setting = "announcements"

    underlying: str
    ts: Instant
    at: Instant
    cancelled: bool = False

    def subject(self) -> int:
        try:
            return parse_instant(self.at, LATEST_EXPIRY)
        except ValueError as error:
            raise Refused("bad_timestamp", f"`at`: {error}") from None

    def amended(self, value: tuple[datetime, ...]) -> tuple[datetime, ...]:
        own = {to_datetime(self.subject())}
        return tuple(sorted(set(value) - own if self.cancelled else set(value) | own))


class Rates(ReferenceEvent, tag="rates", gc=False):
    """Pairs of years and continuous zero rate, for every underlying whose `curve` setting names this one."""

    setting = "rate"

    curve: Annotated[str, Meta(min_length=1, max_length=64)]
    ts: Instant
    points: Annotated[list[RatePoint], Meta(min_length=1, max_length=512)]

    def __post_init__(self) -> None:
        if len({years for years, _ in self.points}) < len(self.points):
            raise ValueError("`points` has two rates for one maturity")

    def subject(self) -> int:
        return LATEST_EXPIRY  # a curve stands until the next

    def amended(self, value: object) -> tuple[tuple[float, float], ...]:
        return tuple(sorted((years, rate) for years, rate in self.points))


class Reset(_Tagged, tag="reset", gc=False):
    """What `essvi reset` sends: the underlying's window and clock are forgotten. `ts` moves no clock."""

    underlying: str
    ts: Instant


Event = Quote | Trade | Spot | Forward | Heartbeat | Dividend | Announcement | Rates | Reset

EVENT_NAMES: dict[type, str] = {kind: kind.__struct_config__.tag for kind in get_args(Event)}
"""Each class with its `type`, which is also its label in the metrics."""
