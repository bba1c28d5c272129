"""How one underlying is scheduled, filtered and fitted."""

import re
from datetime import time, timedelta
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, PlainValidator, field_validator

from essvi.settings.base import Duration, PositiveDuration, Section, parse_duration

ALWAYS_OPEN = "24/7"


def _local_time(value: object) -> time:
    if isinstance(value, time) and value.tzinfo is None:
        return value
    if not (found := re.fullmatch(r"(\d{1,2}):(\d\d)(?::(\d\d))?", str(value).strip())):
        raise ValueError(f'{value!r} is not a local time of day, such as "16:00"')
    hour, minute, second = (int(part or 0) for part in found.groups())
    return time(hour, minute, second)


def _lead(value: object) -> timedelta | Literal["all"]:
    return "all" if value == "all" else parse_duration(value)


LocalTime = Annotated[time, BeforeValidator(_local_time)]


class MarketSettings(Section):
    """`[defaults]`, and each `[underlyings.NAME]`."""

    calendar: str = "XNYS"
    """An exchange_calendars code, or "24/7" (which keeps UTC)."""
    close: LocalTime | None = None
    """Local time that replaces the calendar's regular close. Midnight for "24/7" if unset."""
    expiry_time: LocalTime | None = None
    """Local time of an expiry given as a date. Default: that day's close."""
    window: PositiveDuration = timedelta(minutes=10)
    """How far back a surface looks."""
    lead: Annotated[timedelta | Literal["all"], PlainValidator(_lead)] = timedelta(minutes=10)
    """Recalibrate from this long before the close; "all" is the whole session."""
    every: Annotated[Duration, Field(ge=timedelta(milliseconds=100))] = timedelta(seconds=10)
    """The step between calibration instants."""
    lateness: Duration = timedelta(seconds=2)
    """How long an instant waits for events that are out of order."""
    max_jump: PositiveDuration = timedelta(minutes=2)
    """An event further than this ahead of event time is held until others confirm it."""
    min_time_to_expiry: Duration = timedelta(hours=2)
    """Nearer expiries are left out."""
    weights: Literal["constant", "vega", "spread"] = "constant"
    """What a price error is multiplied by: 1, 1/vega or 2/(ask − bid)."""
    butterfly: Literal["gj", "mm"] = "gj"
    """Gatheral–Jacquier's sufficient bound, or Martini–Mingone's exact one."""
    solver: Literal["fast", "reference"] = "fast"
    """The compiled solver, or the paper's SciPy recipe."""
    premium: Literal["cash", "coin"] = "cash"
    """What prices are in; a coin price is a fraction of the forward."""
    exercise: Literal["european", "american"] = "european"
    """For American options, only out-of-the-money prices and near-the-money parity are used."""
    refine: Literal["off", "final", "always"] = "off"
    """Which surfaces get the refined layer."""
    rate: float | None = Field(default=None, gt=-1, lt=2)
    """A flat, continuously compounded rate; 0.04 is 4%. Default: implied by parity across expiries."""
    rescale: bool = True
    """Model each price at the spot of its own timestamp. Turn off only to see what that buys."""
    max_spread: float = Field(default=1.0, gt=0)
    """A quote is too wide if ask − bid is more than this multiple of its time value."""
    max_spot_move: float = Field(default=0.04, gt=0)
    """The last spot is set aside if it alone moves by more than this share and no quote confirms it."""
    min_options: int = Field(default=5, ge=1)
    """Quality limit: the fewest options in a fit."""
    max_error_bp: float = Field(default=25.0, gt=0)
    """Quality limit: the largest `mean_error_bp`."""
    max_spot_age: PositiveDuration = timedelta(minutes=2)
    """Quality limit: how far the last spot may lag the last option price."""
    on_breach: Literal["degrade", "withhold"] = "degrade"
    """What a broken quality limit does: mark the surface, or publish none."""

    @field_validator("calendar")
    @classmethod
    def _known_calendar(cls, code: str) -> str:
        if code != ALWAYS_OPEN:
            import exchange_calendars  # takes a second, which "24/7" need not pay

            if code not in exchange_calendars.get_calendar_names():
                raise ValueError(f'{code!r} is neither "24/7" nor an exchange_calendars code, such as "XNYS"')
        return code


class Limits(Section):
    """`[limits]`: what bounds the worker's memory."""

    max_underlyings: int = Field(default=10_000, ge=1)
    """Underlyings a worker."""
    max_expiries: int = Field(default=512, ge=1)
    """Expiries an underlying."""
    max_options: int = Field(default=200_000, ge=1)
    """Options in one underlying's window."""
