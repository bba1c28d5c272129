"""One expiry's early-exercise premiums, from its quotes' own vols."""

import math
from typing import NamedTuple

import numpy as np

from essvi.compiled import deviation, inline_kernel, kernel
from essvi.market.carry.american.lattice import Path, premiums
from essvi.market.carry.dividends import Dividends
from essvi.market.robust import median
from essvi.model.arrays import Bools, Floats, Ints

_SMILE_RANGE = (0.5, 3.0)
"""The vol in a premium is kept within these multiples of the vol at the money; real smiles are."""
_TWIN_IS_BETTER = 0.25
"""A lead in `Estimate.exercised` at which half of a change in the vol goes into the premium."""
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
    """By expiry: the log forward, growth, interest and dividends that its premiums come from."""
    stride: Floats
    """By expiry: how many times its own correction a forward still has to go."""
    at_expiry: Floats
    """By expiry: the dividend that parity shows to go ex on its day, or 0."""
    rate: Floats
    """The fitted rate and its error."""


def new_estimate(options: int, expiries: int) -> Estimate:
    premium, exercised, deviations = np.zeros((3, options))
    unknown = np.full((expiries, 4), np.nan)
    return Estimate(
        premium,
        exercised,
        deviations,
        np.zeros(expiries),
        unknown,
        np.ones(expiries),
        np.zeros(expiries),
        np.full(2, np.nan),
    )


@inline_kernel
def _tells_the_vol(quotes: Quotes, n: int, is_out: bool, state: Estimate) -> bool:
    """The option out of the money does, unless it is near exercise and its twin is not. Under a heavy borrow
    a call can be out of the money by the forward, and deep in it by the spot."""
    twin = n - 1 if quotes.is_call[n] else n + 1
    if not (
        0 <= twin < quotes.strike.size and quotes.strike[twin] == quotes.strike[n] and quotes.sound[twin]
    ):
        return is_out
    outer, inner = (n, twin) if is_out else (twin, n)
    return is_out != bool(state.exercised[outer] > _TWIN_IS_BETTER + state.exercised[inner])


@kernel
def _at_the_money(strike: Floats, s: Floats, nearest: int, forward: float) -> float:
    """Between the strike at `nearest` and the next; but near the median of four, in case one is bad."""
    middle, above = median(s[max(nearest - 1, 0) : nearest + 3].copy()), min(nearest + 1, s.size - 1)
    share = (forward - strike[nearest]) / max(strike[above] - strike[nearest], 1e-300)
    level = s[nearest] + min(max(share, 0.0), 1.0) * (s[above] - s[nearest])
    return float(min(max(level, 0.85 * middle), 1.15 * middle))


@kernel
def imply_vols(quotes: Quotes, i: int, t: float, forward: float, discount: float, state: Estimate) -> None:
    """One expiry's deviations: each strike takes that of the nearest option that tells it."""
    begin, end, s = quotes.starts[i], quotes.starts[i + 1], state.deviation
    found, nearest = np.empty(end - begin, np.int64), 0
    for either_right in (False, True):
        count = 0
        for n in range(begin, end):
            own = forward * quotes.ratio[n]
            intrinsic = max(own - quotes.strike[n] if quotes.is_call[n] else quotes.strike[n] - own, 0.0)
            if quotes.sound[n] and (either_right or _tells_the_vol(quotes, n, intrinsic == 0.0, state)):
                value = (0.5 * (quotes.bid[n] + quotes.ask[n]) - state.premium[n]) / discount - intrinsic
                s[n] = deviation(math.log(quotes.strike[n] / own), value / own)
                if s[n] > 0.0:
                    nearest = count if quotes.strike[n] < forward else nearest
                    found[count], count = n, count + 1
        if count:
            break
    known, strikes = s[found[:count]], quotes.strike[found[:count]]
    level = _at_the_money(strikes, known, nearest, forward) if count else _ANY_VOL * t**0.5
    state.variance[i], place = level * level, 0
    for n in range(begin, end):
        while place + 1 < count and strikes[place + 1] + strikes[place] < 2.0 * quotes.strike[n]:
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
