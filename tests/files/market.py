"""A small made-up market with a known surface, and ways to write it down."""

import csv
import io
import json
import math
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from statistics import NormalDist
from zoneinfo import ZoneInfo

import numpy as np

from essvi.times import micros

NEW_YORK = ZoneInfo("America/New_York")
QUOTED = datetime(2024, 3, 14, 13, 30, tzinfo=NEW_YORK)  # a Thursday
CLOSE = datetime(2024, 3, 14, 16, tzinfo=NEW_YORK)
EXPIRIES = (date(2024, 4, 19), date(2024, 6, 21), date(2024, 12, 20))
SPOT, CARRY, RATE, ATM_VOL = 5000.5, 0.03, 0.04, 0.2
HEADER = ("underlying", "timestamp", "expiry", "strike", "right", "bid", "ask", "spot")


@dataclass(frozen=True)
class Option:
    expiry: datetime
    t: float
    strike: float
    right: str
    forward: float
    vol: float
    bid: float
    ask: float

    @property
    def day(self):
        return self.expiry.date()

    def occ(self, root="SPXW"):
        return f"{root}{self.day:%y%m%d}{self.right}{round(1000 * self.strike):08d}"


def _option(expiry, at, strike, right, spot, rate):
    t = (expiry - at.astimezone(UTC)).total_seconds() / (365 * 86400)
    forward, theta = spot * math.exp(CARRY * t), ATM_VOL**2 * t
    k, psi, rho = math.log(strike / forward), 0.6 * math.sqrt(theta), -0.5
    s = math.sqrt(0.5 * (theta + rho * psi * k + math.hypot(psi * k + rho * theta, theta * 0.75**0.5)))
    sign, cdf = 1 if right == "C" else -1, NormalDist().cdf
    value = sign * (forward * cdf(sign * (s / 2 - k / s)) - strike * cdf(sign * (-s / 2 - k / s)))
    mid = math.exp(-rate * t) * value
    return Option(expiry, t, strike, right, forward, s / t**0.5, round(mid - 0.2, 2), round(mid + 0.2, 2))


def options(at=QUOTED, expiries=EXPIRIES, settles=time(16, tzinfo=NEW_YORK), spot=SPOT, rate=RATE, step=125):
    return [
        _option(datetime.combine(day, settles), at, float(strike), right, spot, rate)
        for day in expiries
        for strike in range(4500, 5501, step)
        for right in "CP"
    ]


def pairs(listed):
    return zip(listed[::2], listed[1::2], strict=True)


def rows(listed=None, at=QUOTED, name="SPX"):
    """The plain layout, under `HEADER`."""
    stamp = at if isinstance(at, str) else at.isoformat()
    return [[name, stamp, o.day, o.strike, o.right, o.bid, o.ask, SPOT] for o in listed or options()]


def as_csv(table, header=HEADER, **dialect):
    text = io.StringIO()
    csv.writer(text, lineterminator="\n", **dialect).writerows([header, *table])
    return text.getvalue()


def records(listed=None, **changes):
    """The plain layout as dicts. A change is a cell, a function of the option, or None for no column."""
    listed = listed or options()
    plain = [dict(zip(HEADER, row, strict=True)) for row in rows(listed)]
    changed = [{key: c(o) if callable(c) else c for key, c in changes.items()} for o in listed]
    dropped = {key for key, change in changes.items() if change is None}
    return [
        {k: v for k, v in (row | own).items() if k not in dropped}
        for row, own in zip(plain, changed, strict=True)
    ]


def table_of(found, **dialect):
    return as_csv([list(record.values()) for record in found], list(found[0]), **dialect)


def plain_with(listed=None, **changes):
    return table_of(records(listed, **changes))


def assert_holds(chain, listed=None, as_of=QUOTED, underlying="SPX", spot=SPOT, problems=()):
    """The chain is exactly these options."""
    expected = sorted((micros(o.expiry), o.strike, o.right == "C", o.bid, o.ask) for o in listed or options())
    columns = (chain.expiry, chain.strike, chain.is_call, chain.bid, chain.ask)
    assert chain.problems == problems
    assert sorted(zip(*(column.tolist() for column in columns), strict=True)) == expected
    assert (chain.underlying, chain.as_of) == (underlying, micros(as_of))
    np.testing.assert_array_equal(chain.spot, np.nan if spot is None else spot)


def assert_true_surface(document, forward_bp=0.5):
    assert len(document.slices) == len(EXPIRIES)
    for piece in document.slices:
        assert abs(math.sqrt(piece.theta / piece.t) - ATM_VOL) < 3e-4
        assert abs(piece.rho + 0.5) < 0.02
        assert abs(piece.forward / (SPOT * math.exp(CARRY * piece.t)) - 1) < forward_bp * 1e-4


def event_lines(at, name="SPX"):
    """A snapshot as lines of an event file."""
    events = [{"type": "spot", "price": SPOT}] + [
        {
            "type": "quote",
            "expiry": str(o.day),
            "strike": o.strike,
            "right": o.right,
            "bid": o.bid,
            "ask": o.ask,
        }
        for o in options(at)
    ]
    return "".join(json.dumps({"underlying": name, "ts": at.isoformat(), **event}) + "\n" for event in events)
