"""Each expiry's forward and discount factor, at the spot of the calibration instant."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from essvi.errors import FitError
from essvi.market.carry import parity
from essvi.market.carry.american import rounds
from essvi.market.carry.american.evidence import shows_early_exercise
from essvi.market.carry.american.quotes import EarlyExercise, take_off, terms_of
from essvi.market.carry.discounts import discount_slopes, zero_rates
from essvi.market.carry.dividends import NO_DIVIDENDS, Dividends
from essvi.market.window.observations import Options
from essvi.model.arrays import Bools, Floats
from essvi.settings import MarketSettings

DiscountSource = Literal["event", "parity", "rate", "assumed"]
SOURCES = ("event", "parity", "neighbours", "spot")
EVENT, PARITY, NEIGHBOURS, SPOT = range(4)

_REACH = 2.0
"""Straddles either side of the forward, about 1.6 deviations: deeper quotes are wide, and often stale."""
_WRONG_EVENT = 0.005
"""A `forward` event is overruled if solid parity puts it off by more than this share. A sound one that is
minutes old is off by a tenth of that; one of another expiry or in another unit is off by more."""
_CARRY_ERROR = 0.02
"""How wrong, a year, a carry borrowed from another expiry is likely to be: about a dividend yield."""
_SPOT_ERROR, _BORROW_ERROR = 0.003, 0.1
"""How wrong a stock's forward is if it is taken from the spot: a late spot, and an unknown borrow a year.
Loose pairs, whose forwards can be off by tens of percent, are weighed against that."""
_KNOWN_RATE = 0.02
"""A fitted rate with a larger error is little more than the guess that it starts from."""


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
    dividends: Dividends = NO_DIVIDENDS
    early: EarlyExercise | None = None
    """The premiums, if the options are American."""


def estimate(
    options: Options,
    t: Floats,
    given_forward: Floats,
    given_discount: Floats,
    spot: float | None,
    market: MarketSettings,
    dividends: Dividends | None = None,
    earlier: Forwards | None = None,
) -> Forwards:
    """`given_*` come from `forward` events, NaN where there is none. Raises `FitError`.

    `dividends` are those that are given. `earlier` is an estimate for the same options, to go on from.
    """
    pairs, coin, early = parity.pairs(options, t.size), market.premium == "coin", None
    given, spot = given_discount > 0.0, None if market.futures else spot
    if earlier or coin or market.exercise:
        american = bool(earlier.early) if earlier else market.exercise == "american" and not coin
    else:
        american = shows_early_exercise(pairs, t, spot or np.nan)

    rates = market.zero_rates(t)
    rate_source: DiscountSource = "event" if given.any() else "rate"
    if rates is None:
        if coin or american:  # the slope of their parity is not the discount
            slope = error = np.full(t.size, np.nan)
        else:
            slope, error = discount_slopes(pairs, t)
        rates = zero_rates(t, np.where(given, given_discount, slope), np.where(given, 0.0, error))
        rate_source = "event" if given.any() else "assumed" if rates is None else "parity"
    discount = np.where(
        given, given_discount, 1.0 if rates is None else np.exp(-(rates * t).clip(-5.0, 20.0))
    )
    if american:
        factors = None if rates is None else discount
        terms = terms_of(t, given_forward, factors, spot, dividends, market.futures)
        pairs, dividends, early = take_off(options, pairs, terms, earlier.early if earlier else None)
        if early.rate_error is not None:
            discount = np.exp(-early.rate * t)
            rate_source = "parity" if early.rate_error < _KNOWN_RATE else "assumed"
    dividends = NO_DIVIDENDS if dividends is None else dividends
    implied = parity.forwards(pairs, discount, coin, rounds.REACH if american else _REACH)
    solid = pairs.starts[1:] - pairs.starts[:-1] >= parity.SOLID_PAIRS
    usable = implied.error < parity.USABLE_ERROR * implied.straddle
    level = early.spot if early and early.spot > 0.0 and not market.futures else spot
    paid = dividends.forward_values(t, discount)

    def from_neighbours(known: Bools) -> Floats:
        return np.maximum(_from_neighbours(t, forward + paid, known, level) - paid, 1e-2 * paid)

    gap = np.abs(given_forward - implied.forward)
    overruled = solid & usable & (gap > _WRONG_EVENT * implied.forward) & (gap > 10.0 * implied.error)
    from_event = (given_forward > 0.0) & ~overruled
    forward = np.where(from_event, given_forward, implied.forward)
    trusted = from_event | (solid & usable)
    if trusted.any() and not trusted.all():  # one or two pairs may be stale, or a fat finger
        usable &= solid | (np.abs(forward - from_neighbours(trusted)) < 0.5 * implied.straddle)
    known = from_event | usable
    if not known.any():
        known = forward > 0.0  # a loose pair is better than none
    source = np.where(from_event, EVENT, np.where(known, PARITY, NEIGHBOURS))
    forward_error = np.where(from_event, 0.0, implied.error / forward)
    if level and early:
        loose, by_spot = known & ~trusted, np.maximum(level / discount - paid, 1e-2 * paid)
        spot_error = _SPOT_ERROR + _BORROW_ERROR * t
        share = np.where(loose, 1.0 / (1.0 + (spot_error / forward_error) ** 2), 0.0)
        forward, forward_error = forward * (by_spot / forward) ** share, forward_error * np.sqrt(1.0 - share)
    if not known.all():
        years_borrowed = np.abs(t[:, None] - t[known]).min(axis=1) if known.any() else t
        forward_error = np.where(known, forward_error, _CARRY_ERROR * years_borrowed)
        if known.any():
            forward = np.where(known, forward, from_neighbours(known))
        elif spot:
            forward, source = np.maximum(spot / discount - paid, 1e-2 * paid), np.full(t.size, SPOT)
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
        rate_source,
        dividends,
        early,
    )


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
