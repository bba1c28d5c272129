"""Each expiry's forward and discount factor, at the spot of the calibration instant."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from essvi.errors import FitError
from essvi.market.carry import parity
from essvi.market.carry.discounts import zero_rates
from essvi.market.window.observations import Options
from essvi.model.arrays import Bools, Floats
from essvi.settings import MarketSettings

DiscountSource = Literal["event", "parity", "rate", "assumed"]
SOURCES = ("event", "parity", "neighbours", "spot")
EVENT, PARITY, NEIGHBOURS, SPOT = range(4)

_REACH = {"european": 2.0, "american": 0.5}
"""Straddles either side of the forward. Early exercise breaks parity for options in the money."""
_WRONG_EVENT = 0.005
"""A `forward` event is overruled if solid parity puts it off by more than this share."""
_SOLID_PAIRS = 3
_CARRY_ERROR = 0.02
"""How wrong, a year, a carry borrowed from another expiry is likely to be."""


@dataclass(frozen=True, eq=False)
class Forwards:
    """By expiry."""

    forward: Floats
    forward_error: Floats
    """As a share of the forward."""
    discount: Floats
    source: list[str]
    overruled: Bools
    """Whether a `forward` event was set aside."""
    discount_source: DiscountSource


def estimate(
    options: Options,
    t: Floats,
    given_forward: Floats,
    given_discount: Floats,
    spot: float | None,
    market: MarketSettings,
) -> Forwards:
    """`given_*` come from `forward` events, NaN where there is none. Raises `FitError`."""
    pairs, coin = parity.pairs(options, t.size), market.premium == "coin"
    given = given_discount > 0.0
    rates = market.zero_rates(t)
    if rates is None:
        if coin or market.exercise == "american":  # the slope of their parity is not the discount
            slope = error = np.full(t.size, np.nan)
        else:
            slope, error = parity.slopes(pairs)
        rates = zero_rates(t, np.where(given, given_discount, slope), np.where(given, 0.0, error))

    def implied_by(rates: Floats) -> tuple[Floats, parity.Parity]:
        discount = np.where(given, given_discount, np.exp(-(rates * t).clip(-5.0, 20.0)))
        return discount, parity.forwards(pairs, discount, coin, _REACH[market.exercise or "european"])

    discount, implied = implied_by(np.zeros(t.size) if rates is None else rates)
    solid = pairs.starts[1:] - pairs.starts[:-1] >= _SOLID_PAIRS
    usable = implied.error < 0.1 * implied.straddle
    if rates is None and market.exercise == "american" and spot and usable.any():
        # Dividends are not negative, so the carry is a floor on the rate.
        carry = np.sum(np.log(implied.forward / spot)[usable] * t[usable]) / np.sum(t[usable] ** 2)
        discount, implied = implied_by(np.full(t.size, max(carry, 0.0)))

    gap = np.abs(given_forward - implied.forward)
    overruled = solid & usable & (gap > _WRONG_EVENT * implied.forward) & (gap > 10.0 * implied.error)
    from_event = (given_forward > 0.0) & ~overruled
    forward = np.where(from_event, given_forward, implied.forward)
    trusted = from_event | (solid & usable)
    if trusted.any() and not trusted.all():  # one or two pairs may be stale, or a fat finger
        usable &= solid | (
            np.abs(forward - _from_neighbours(t, forward, trusted, spot)) < 0.5 * implied.straddle
        )
    known = from_event | usable
    if not known.any():
        known = forward > 0.0  # a loose pair is better than none
    source = np.where(from_event, EVENT, np.where(known, PARITY, NEIGHBOURS))
    forward_error = np.where(from_event, 0.0, implied.error / forward)
    if not known.all():
        years_borrowed = np.abs(t[:, None] - t[known]).min(axis=1) if known.any() else t
        forward_error = np.where(known, forward_error, _CARRY_ERROR * years_borrowed)
        if known.any():
            forward = np.where(known, forward, _from_neighbours(t, forward, known, spot))
        elif spot:
            forward, source = spot / discount, np.full(t.size, SPOT)
        else:
            raise FitError(
                "no_forward", "there is no spot, no `forward` event, and no strike with both a call and a put"
            )
    return Forwards(
        forward,
        forward_error,
        discount,
        [SOURCES[code] for code in source.tolist()],
        overruled,
        _discount_source(given, rates, market),
    )


def _discount_source(given: Bools, rates: Floats | None, market: MarketSettings) -> DiscountSource:
    if given.any():
        return "event"
    if rates is None:
        return "assumed"
    return "parity" if market.rate is None else "rate"


def _from_neighbours(t: Floats, forward: Floats, known: Bools, spot: float | None) -> Floats:
    """ln F is linear in t between known expiries, and from the spot to the first; then the carry runs on."""
    times, logs = t[known], np.log(forward[known])
    if spot and abs(logs[0] - np.log(spot)) < 0.05 + 0.5 * times[0]:
        times, logs = np.append(0.0, times), np.append(np.log(spot), logs)
    # The spot may be a future or slightly stale: leave it out of the rate if the expiries span enough time.
    first = int(times[0] == 0.0 and times.size > 2 and times[-1] > 2.0 * times[1])
    span = times[-1] - times[first]
    carry = (logs[-1] - logs[first]) / max(span, 0.25 * (t[-1] - times[-1]), 1e-9)
    result: Floats = np.exp(np.interp(t, times, logs) + carry * np.maximum(t - times[-1], 0.0))
    return result
