"""Put-call parity, C − P = D·(F − K), on pairs whose prices have been brought to one spot."""

from typing import NamedTuple

import numpy as np

from essvi.compiled import kernel
from essvi.market.robust import fit_line, median
from essvi.market.window.observations import Options
from essvi.model.arrays import Floats, Ints

# A price's noise beyond its half spread. They only rank the pairs, and are judgements of size.
_TRADE_NOISE = 0.01
"""Of the price: a trade may be at the bid or at the ask."""
_SHIFT_NOISE = 0.05
"""Of what a price gains by moving to another spot: the smile does not follow the spot exactly."""
_LEAST_NOISE = 3e-3
"""Of the price: however tight, a call and its put are not quoted at one instant."""
SOLID_PAIRS = 3
"""With fewer, nothing outvotes a stale pair."""
USABLE_ERROR = 0.1
"""Of the straddle. A forward that is off by this much moves the vols on either side by a tenth."""


class Pairs(NamedTuple):
    """Strikes with both a call and a put; expiry i has `starts[i]:starts[i + 1]`."""

    starts: Ints
    strike: Floats
    difference: Floats
    straddle: Floats
    noise: Floats


class Parity(NamedTuple):
    """By expiry; NaN where there is no pair."""

    forward: Floats
    error: Floats
    straddle: Floats
    """The price of the straddle nearest the money, about 0.8 standard deviations."""


def paired_puts(options: Options) -> Ints:
    """The places of the sound puts that a sound call of the same strike follows."""
    sound = options.fault == 0
    same = (options.strike[1:] == options.strike[:-1]) & (
        options.expiry_index[1:] == options.expiry_index[:-1]
    )
    return np.flatnonzero(same & sound[1:] & sound[:-1])


def pairs(options: Options, expiries: int) -> Pairs:
    put = paired_puts(options)
    call = put + 1
    price = 0.5 * (options.bid + options.ask)
    noise = 0.5 * (options.ask - options.bid) + _SHIFT_NOISE * np.abs(options.shift)
    noise += np.where(options.is_trade, _TRADE_NOISE, _LEAST_NOISE) * price
    price += options.shift
    starts = np.searchsorted(options.expiry_index[put], np.arange(expiries + 1))
    return Pairs(
        starts,
        options.strike[put],
        price[call] - price[put],
        price[call] + price[put],
        noise[call] + noise[put],
    )


@kernel
def slope(found: Pairs, begin: int, end: int) -> tuple[float, float]:
    """Of P − C in the strike, over a run of one expiry's pairs; and its error."""
    strike = found.strike[begin:end] - found.strike[(begin + end) // 2]
    _, rise, _, error = fit_line(strike, found.difference[begin:end], found.noise[begin:end], True)
    return -rise, error


@kernel
def slopes(found: Pairs) -> tuple[Floats, Floats]:
    """Each expiry's discount factor, as the slope of P − C in the strike, and its error; NaN if unknown."""
    count = found.starts.size - 1
    discount, error = np.full(count, np.nan), np.full(count, np.nan)
    for i in range(count):
        if found.starts[i + 1] - found.starts[i] >= 3:
            discount[i], error[i] = slope(found, found.starts[i], found.starts[i + 1])
    return discount, error


@kernel
def _near_the_money(strike: Floats, straddle: Floats, forward: float) -> float:
    """The median straddle of the five strikes nearest the forward."""
    nearest = 0
    for n in range(strike.size):
        if abs(strike[n] - forward) < abs(strike[nearest] - forward):
            nearest = n
    first = max(0, min(nearest - 2, strike.size - 5))
    return median(straddle[first : first + 5].copy())


@kernel
def forwards(found: Pairs, discount: Floats, coin: bool, reach: float) -> Parity:
    """Each expiry's forward, from the pairs within about `reach` straddles of it."""
    count = discount.size
    forward, error, straddle = np.full(count, np.nan), np.full(count, np.nan), np.full(count, np.nan)
    for i in range(count):
        begin, size = found.starts[i], 0
        most = found.starts[i + 1] - begin
        strike, implied, noise, width = np.empty(most), np.empty(most), np.empty(most), np.empty(most)
        for n in range(begin, begin + most):
            # In coin, c − p = 1 − K/F.
            value = found.strike[n] / (1.0 - found.difference[n]) if coin else found.strike[n]
            unit = value if coin else 1.0 / discount[i]
            value += 0.0 if coin else found.difference[n] * unit
            if 0.0 < value < np.inf:
                strike[size], implied[size] = found.strike[n], value
                noise[size] = found.noise[n] * unit * (value / found.strike[n] if coin else 1.0)
                width[size] = abs(found.straddle[n]) * unit
                size += 1
        if size:
            centre = median(implied[:size].copy())
            straddle[i] = _near_the_money(strike[:size], width[:size], centre)
            first, count_near = np.nan, 0
            for _ in range(2):
                near = _keep_near(strike[:size], implied, noise, centre, reach * straddle[i])
                if near[0][0] == first and near[0].size == count_near:
                    break
                first, count_near = near[0][0], near[0].size
                centre, _, error[i], _ = fit_line(near[0], near[1], near[2], False)
            forward[i] = centre
    return Parity(forward, error, straddle)


@kernel
def _keep_near(
    strike: Floats, implied: Floats, noise: Floats, centre: float, reach: float
) -> tuple[Floats, Floats, Floats]:
    """The run of strikes within `reach` of the centre, widened to five if there are that many."""
    first = last = 0
    while first < strike.size and strike[first] < centre:
        first = last = first + 1
    while last - first < strike.size:
        below = centre - strike[first - 1] if first > 0 else np.inf
        above = strike[last] - centre if last < strike.size else np.inf
        if last - first >= 5 and min(below, above) > reach:
            break
        first, last = (first - 1, last) if below < above else (first, last + 1)
    return strike[first:last], implied[first:last], noise[first:last]
