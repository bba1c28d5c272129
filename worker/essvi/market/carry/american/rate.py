"""One flat rate from American prices, where none is given."""

import math

import numpy as np

from essvi.compiled import kernel
from essvi.market.carry import parity
from essvi.market.carry.american.path import Expiries
from essvi.market.carry.dividends import Dividends, present_value
from essvi.market.carry.parity import Pairs
from essvi.market.robust import weighted_median
from essvi.model.arrays import Floats

RATE_PRIOR = 0.03
"""How far the rate is expected to lie from the carry, which is short of it by the dividend yield."""
_RATE_GAIN = 1.25
"""On SPY, four fifths of a wrong rate show in the slope of parity; the premiums absorb the rest."""
_RATE_CURVATURE = 0.003
"""How far a real curve lies from one flat rate."""
_WITHIN_NOISE = 0.4
"""Of its standard error, a change in the rate that is not worth another round of premiums."""


@kernel
def fit_rate(
    pairs: Pairs, expiries: Expiries, spot: float, dividends: Dividends, rate: Floats, by_slopes: bool
) -> None:
    """Updates `rate`, the rate and its error, from the slopes of `pairs`, whose premiums were made with it.

    The carry is the first guess, since dividends are not negative; with no `by_slopes` it is all that counts.
    """
    size, moment, spread = expiries.t.size, 0.0, 0.0
    rates, precision = np.zeros(size + 1), np.zeros(size + 1)
    slope, error = parity.slopes(pairs)
    for i in range(size):
        t = expiries.t[i]
        if expiries.trusted[i] and spot > 0.0:
            left = max(spot - present_value(dividends, t, expiries.interest[i]), 0.01 * spot)
            moment, spread = moment + t * math.log(expiries.forward[i] / left), spread + t * t
        if by_slopes and expiries.trusted[i] and slope[i] > 0.0 and error[i] < np.inf:
            rates[i] = rate[0] + _RATE_GAIN * (-math.log(slope[i]) / t - rate[0])
            precision[i] = 1.0 / ((_RATE_GAIN * error[i] / (slope[i] * t)) ** 2 + _RATE_CURVATURE**2)
    # Over a few days a late spot outweighs any carry; a month's worth of nothing shrinks that away.
    rates[size], precision[size] = min(max(moment / (spread + 1.0 / 144.0), 0.0), 0.2), RATE_PRIOR**-2
    best, total = weighted_median(rates, precision), 0.0
    for _ in range(3):
        total = moment = 0.0
        for i in range(size + 1):
            weight = precision[i] / (1.0 + 0.2 * precision[i] * (rates[i] - best) ** 2)
            total, moment = total + weight, moment + weight * rates[i]
        best = moment / total
    rate[1] = min(math.hypot(total**-0.5, _RATE_CURVATURE), RATE_PRIOR)
    if not abs(best - rate[0]) < _WITHIN_NOISE * rate[1]:
        rate[0] = min(max(best, -0.1), 1.0)
