"""One smooth zero curve through every expiry's noisy discount factor."""

import numpy as np

from essvi.calibration.fast.banded import WIDTH, factor, solve
from essvi.compiled import kernel
from essvi.market.carry.parity import Pairs, slopes
from essvi.market.robust import weighted_median
from essvi.model.arrays import Floats

_DECAY_YEARS = 1.5
"""Of a Nelson–Siegel curve; 1.4 is the customary value for Treasuries."""
_PRIOR_SPREAD = np.array([0.05, 0.02, 0.02])
"""How far from 0 the level, the slope and the hump of a Nelson–Siegel curve are expected to lie."""
_LEAST_ERROR = 5e-4
"""No curve of three terms follows real rates more closely than this."""
_WELL_KNOWN = 0.02
"""A rate with a larger error is no better than a guess."""
_CAUCHY = 0.2
"""A rate's weight halves at about 2.2 standard errors from the curve, near Cauchy's customary 2.4."""
_NEAR_THE_MONEY = 0.75
"""|C − P| over C + P, at about 0.8 deviations from the forward."""
_TILT, _PLAIN = 0.0025, 3.0
"""A gap in the rate, and in its standard errors. On the European snapshots at hand, the whole chain and
its part near the money never differ by both."""
_PLAIN_IF_FLATTER = 2.0
"""Stale quotes are cheap far more often than dear, which flattens the line, so that takes less proof."""


@kernel
def _robust_curve(t: Floats, rate: Floats, precision: Floats) -> Floats:
    """An unknown rate has a precision of 0."""
    typical, terms = weighted_median(rate, precision), _PRIOR_SPREAD.size
    basis, curve = np.empty((t.size, terms)), np.empty(t.size)
    for i in range(t.size):
        x = t[i] / _DECAY_YEARS
        slope = -np.expm1(-x) / x
        basis[i, 0], basis[i, 1], basis[i, 2], curve[i] = 1.0, slope, slope - np.exp(-x), typical
    for _ in range(4):
        band, fitted = np.zeros((terms, WIDTH)), np.zeros(terms)
        for term in range(terms):
            band[term, 0] = _PRIOR_SPREAD[term] ** -2.0
            for i in range(t.size):
                weight = precision[i] / (1.0 + _CAUCHY * precision[i] * (rate[i] - curve[i]) ** 2)
                fitted[term] += weight * basis[i, term] * (rate[i] - typical)
                for back in range(term + 1):
                    band[term, back] += weight * basis[i, term] * basis[i, term - back]
        factor(band)
        solve(band, fitted)
        for i in range(t.size):
            curve[i] = typical + fitted[0] + fitted[1] * basis[i, 1] + fitted[2] * basis[i, 2]
    return curve


def discount_slopes(pairs: Pairs, t: Floats) -> tuple[Floats, Floats]:
    """Each expiry's discount factor and its error: from all strikes, unless the deep ones tilt the line.

    Deep quotes that are all stale one way, such as under their intrinsic value, are too many to be outliers.
    """
    near = np.abs(pairs.difference) < _NEAR_THE_MONEY * pairs.straddle
    starts = np.append(0, np.cumsum(near))[pairs.starts]
    whole, inner = slopes(pairs), slopes(Pairs(starts, *(column[near] for column in pairs[1:])))
    gap, weight = (inner[0] - whole[0]) / t, 1.0 / ((inner[1] / t) ** 2 + _LEAST_ERROR**2)
    total, moment = np.nansum(weight), np.nansum(weight * gap)
    plain = _PLAIN_IF_FLATTER if moment > 0.0 else _PLAIN
    return inner if abs(moment) > max(_TILT * total, plain * np.sqrt(total)) else whole


def zero_rates(t: Floats, discount: Floats, error: Floats) -> Floats | None:
    """The curve at `t`, through the factors that are known; None if together they say too little.

    The fit starts from the weighted median rate and uses Cauchy weights, so a bad expiry does not move it.
    """
    known = (discount > 0.0) & (error < np.inf)
    discount = np.where(known, discount, 1.0)
    precision = np.where(known, 1.0 / ((error / (discount * t)) ** 2 + _LEAST_ERROR**2), 0.0)
    if precision.sum() < _WELL_KNOWN**-2:
        return None
    return _robust_curve(t, -np.log(discount) / t, precision)
