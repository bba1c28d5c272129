"""One smooth zero curve through every expiry's noisy discount factor."""

import numpy as np

from essvi.model.arrays import Floats

_DECAY_YEARS = 1.5
_PRIOR_SPREAD = np.array([0.05, 0.02, 0.02])
"""How far from 0 the level, the slope and the hump of a Nelson–Siegel curve are expected to lie."""
_LEAST_ERROR = 5e-4
"""No curve of three terms follows real rates more closely than this."""
_WELL_KNOWN = 0.02


def _basis(t: Floats) -> Floats:
    x = t / _DECAY_YEARS
    slope = -np.expm1(-x) / x
    return np.stack((np.ones(t.size), slope, slope - np.exp(-x)), axis=1)


def zero_rates(t: Floats, discount: Floats, error: Floats) -> Floats | None:
    """The curve at `t`, through the factors that are known; None if together they say too little.

    The fit starts from the weighted median rate and uses Cauchy weights, so a bad expiry does not move it.
    """
    known = np.flatnonzero((discount > 0.0) & (error < np.inf))
    rate = -np.log(discount[known]) / t[known]
    noise = np.hypot(error[known] / (discount[known] * t[known]), _LEAST_ERROR)
    precision = noise**-2.0
    if precision.sum() < _WELL_KNOWN**-2:
        return None
    order = np.argsort(rate)
    typical = rate[order[np.searchsorted(np.cumsum(precision[order]), 0.5 * precision.sum())]]
    basis, miss = _basis(t), rate - typical
    own, prior = basis[known], np.diag(_PRIOR_SPREAD**-2.0)
    for _ in range(4):
        weighted = own.T / (noise**2 + 0.2 * miss**2)
        terms = np.linalg.solve(weighted @ own + prior, weighted @ (rate - typical))
        miss = rate - typical - own @ terms
    curve: Floats = typical + basis @ terms
    return curve
