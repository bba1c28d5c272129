"""The values that events are made of: their types, their limits, and how times and rights are spelt."""

from datetime import datetime
from typing import Annotated

from msgspec import Meta

from essvi.times import EPOCH, SECOND, TICK, micros

# The years are chosen so that an epoch number's size tells its unit, and so that a date written as the
# number 20260304 is refused.
EARLIEST = micros(datetime.fromisoformat("1980-01-01T00:00:00Z"))
LATEST_EVENT = micros(datetime.fromisoformat("2100-01-01T00:00:00Z"))
LATEST_EXPIRY = micros(datetime.fromisoformat("2200-01-01T00:00:00Z"))

Instant = Annotated[
    str | int | float, Meta(description="RFC 3339 with an offset, or an epoch number in s, ms, µs or ns.")
]
Expiry = Annotated[
    str | int | float, Meta(description="An instant, or a date: the underlying's `expiry_time` on that day.")
]
Right = Annotated[str, Meta(description="C, P, call or put, in any case.")]
Root = Annotated[str, Meta(max_length=64, description="The option root, such as SPXW or COP1.")]

# These limits lie far outside any market. They only keep the products and ratios in a fit finite.
Level = Annotated[float, Meta(ge=1e-12, le=1e12)]
Premium = Annotated[float, Meta(ge=0, le=1e12)]
Discount = Annotated[float, Meta(ge=1e-6, le=10)]
Size = Annotated[float, Meta(ge=0, le=1e18)]
RatePoint = tuple[Annotated[float, Meta(gt=0, le=200)], Annotated[float, Meta(gt=-1, lt=2)]]


class Refused(Exception):
    """An event cannot be used. `reason` is one of `essvi.engine.outcomes.REFUSAL_REASONS`."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def parse_instant(value: str | float, latest: int = LATEST_EVENT) -> int:
    """Microseconds since the epoch, rounded down. Raises `ValueError` with the cause."""
    if isinstance(value, str):
        try:
            written = datetime.fromisoformat(value.upper())
        except ValueError:
            raise ValueError(f"{value[:40]!r} is not an RFC 3339 time") from None
        if written.tzinfo is None:
            raise ValueError(f"{value[:40]!r} has no UTC offset")
        instant = (written - EPOCH) // TICK
    elif not 0 <= value < 1e20:
        instant = 0
    # Between the two bounds, the four units cover ranges that do not overlap.
    elif value < 1e11:
        instant = round(value * SECOND)
    elif value < 1e14:
        instant = round(value * 1000)
    else:
        instant = int(value if value < 1e17 else value // 1000)
    if not EARLIEST <= instant < latest:
        last_year = 2099 if latest == LATEST_EVENT else 2199
        raise ValueError(f"{str(value)[:40]} is not between the years 1980 and {last_year}")
    return instant


_SIGNS = {"C": 1.0, "CALL": 1.0, "P": -1.0, "PUT": -1.0}


def right_sign(right: str) -> float:
    """1 for a call, −1 for a put. Raises `Refused`."""
    if sign := _SIGNS.get(right) or _SIGNS.get(right.upper()):
        return sign
    raise Refused("invalid_event", f"`right` must be C, P, call or put, not {right[:20]!r}")
