"""One expiry's early-exercise premiums, from its quotes' own vols."""

import math
from typing import NamedTuple

import numpy as np

from essvi.compiled import deviation, kernel
from essvi.market.carry.american.lattice import Path, premiums
from essvi.market.carry.dividends import Dividends
from essvi.market.robust import median
from essvi.model.arrays import Bools, Floats, Ints

_SMILE_RANGE = (0.5, 3.0)
"""The vol in a premium is kept within these multiples of the vol at the money; real smiles are."""
_ANY_VOL = 0.3
"""For an expiry with no usable price at all, where it decides nothing."""


class Quotes(NamedTuple):
    """Every option of a window; expiry i has `starts[i]:starts[i + 1]`."""

    starts: Ints
    strike: Floats
    is_call: Bools
    bid: Floats
    ask: Floats
    ratio: Floats
    """The forward when the price was seen, over the forward now."""
    sound: Bools
    puts: Ints
    """For each pair, the place of its put, which its call follows."""


class Terms(NamedTuple):
    """What is given. By expiry, NaN where nothing is; the spot too."""

    t: Floats
    forward: Floats
    interest: Floats
    """−ln(discount). All NaN if the rate is to be fitted."""
    spot: float
    dividends: Dividends
    imply_dividends: bool
    futures: bool


class Estimate(NamedTuple):
    """The state of the rounds, from which later ones can go on. The kernels write to it."""

    premium: Floats
    """By option, in cash."""
    exercised: Floats
    """By option: the premium, over itself plus the price above intrinsic. 1 means exercise now."""
    deviation: Floats
    variance: Floats
    """By expiry, at the money."""
    basis: Floats
    """By expiry: the log forward, growth, interest, dividends and ex-date that its premiums come from."""
    at_expiry: Floats
    """By expiry: the dividend that parity shows to go ex on its day, or 0."""
    rate: Floats
    """The fitted rate and its error."""


def new_estimate(options: int, expiries: int) -> Estimate:
    premium, exercised, deviations = np.zeros((3, options))
    unknown = np.full((expiries, 5), np.nan)
    return Estimate(
        premium,
        exercised,
        deviations,
        np.zeros(expiries),
        unknown,
        np.zeros(expiries),
        np.full(2, np.nan),
    )


@kernel
def imply_vols(quotes: Quotes, i: int, t: float, forward: float, discount: float, state: Estimate) -> None:
    """One expiry's deviations: each strike takes that of the nearest option out of the money."""
    begin, end, s = quotes.starts[i], quotes.starts[i + 1], state.deviation
    found, nearest = np.empty(end - begin, np.int64), 0
    for either_right in (False, True):
        count = 0
        for n in range(begin, end):
            own = forward * quotes.ratio[n]
            intrinsic = max(own - quotes.strike[n] if quotes.is_call[n] else quotes.strike[n] - own, 0.0)
            if quotes.sound[n] and (either_right or intrinsic == 0.0):
                value = (0.5 * (quotes.bid[n] + quotes.ask[n]) - state.premium[n]) / discount - intrinsic
                s[n] = deviation(math.log(quotes.strike[n] / own), value / own)
                if s[n] > 0.0:
                    nearest = count if quotes.strike[n] < forward else nearest
                    found[count], count = n, count + 1
        if count:
            break
    level = median(s[found[max(nearest - 1, 0) : min(nearest + 3, count)]]) if count else _ANY_VOL * t**0.5
    state.variance[i], place = level * level, 0
    known = s[found[:count]]
    for n in range(begin, end):
        while place + 1 < count and (
            quotes.strike[found[place + 1]] + quotes.strike[found[place]] < 2.0 * quotes.strike[n]
        ):
            place += 1
        s[n] = min(max(known[place], _SMILE_RANGE[0] * level), _SMILE_RANGE[1] * level) if count else level


@kernel
def price_premiums(
    quotes: Quotes, i: int, forward: float, path: Path, last: int, roughness: float, state: Estimate
) -> float:
    """One expiry's premiums, as at the path's `last` time. Returns the largest change out of the money."""
    begin, end, change = quotes.starts[i], quotes.starts[i + 1], 0.0
    places, k, s = np.empty(end - begin, np.int64), np.empty(end - begin), np.empty(end - begin)
    discount, spot = math.exp(-path.interest[last]), math.exp(path.growth[0])
    for is_call in (False, True):
        count = 0
        for n in range(begin, end):
            if quotes.is_call[n] == is_call and quotes.bid[n] > 0.0:
                places[count], s[count] = n, state.deviation[n]
                k[count], count = math.log(quotes.strike[n] / (forward * quotes.ratio[n])), count + 1
        for place, share in enumerate(premiums(path, last, is_call, k[:count], s[:count], roughness)):
            n, sign = places[place], 1.0 if is_call else -1.0
            premium = share * discount * forward * quotes.ratio[n]
            if sign * k[place] > 0.0:
                change = max(change, abs(premium - state.premium[n]) / forward)
            intrinsic = max(sign * (spot * quotes.ratio[n] - quotes.strike[n]), 0.0)
            over = max(0.5 * (quotes.bid[n] + quotes.ask[n]) - intrinsic, 0.0)
            is_stale = quotes.ask[n] < intrinsic
            state.premium[n], state.exercised[n] = (
                premium,
                1.0 if is_stale else premium / (premium + over + 1e-300),
            )
    return change
