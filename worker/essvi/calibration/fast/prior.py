"""What holds a thin slice in place: weak Gaussian ties to its neighbours.

Three features change slowly with maturity in real markets: ln(θ/t), ln(u/√θ) and ln(v/√θ). Each is
modelled as a random walk in ln t, the first with a drift. A tie's weight is the slice's noise over the
walk's variance, which is what Bayes' rule gives. Slices that are not thin get no tie of their own.
"""

import math
from typing import NamedTuple

import numpy as np

from essvi.calibration.fast.banded import BLOCK, LEFT, RIGHT, THETA, WIDTH
from essvi.compiled import kernel
from essvi.model.arrays import Bools, Floats, Ints

# These are judgements of how real surfaces vary. They are set against the thinned-out markets of
# tests/market/screening/test_thin.py, and matter only where a slice's own prices say little.
TYPICAL_SLOPE = 0.75
"""u/√θ and v/√θ of a smile about which nothing is known: well under the GJ bound, which is 2 at ρ = 0."""
_SLOPE_SPREAD = 1.0
"""The standard deviation of their logarithms around that: a factor of e either way."""
_LEVEL_WALK, _SLOPE_WALK = 0.12, 0.2
"""The standard deviations of the walks of the level and of the slopes, over a factor of e in maturity."""
_LEAST_STRIDE = 0.05
"""Added to each step in ln t, so that two expiries on one day are not tied rigidly."""
_DRIFT_SHRINKAGE = 10.0
"""The drift counts half where Σ (ln t − its mean)² is this, as for five expiries from a week to a year."""
_EVENT_DAYS = 3.0 / 365.0
"""A weekend moves a short expiry's level most: at this maturity the level's walk is doubled."""
_ANY_JUMP = 3.0
"""In ln θ, a factor of 20: earnings can be worth that many ordinary days."""


class Prior(NamedTuple):
    """Residuals row·x − offset, whose squares are added to the cost."""

    rows: Floats
    first: Ints
    offset: Floats


@kernel
def _drift(t: Floats, theta: Floats) -> float:
    """The slope of ln(θ/t) in ln t over the whole surface, shrunk toward 0. It is steep in a crash."""
    centre = rise = spread = 0.0
    for maturity in t:
        centre += math.log(maturity) / t.size
    for i in range(t.size):
        x = math.log(t[i]) - centre
        rise, spread = rise + x * math.log(theta[i] / t[i]), spread + x * x
    return rise / (spread + _DRIFT_SHRINKAGE)


@kernel
def _announced_change(earlier: float, later: float, announcements: Floats) -> float:
    """How far announcements may move ln(θ/t) from one maturity to the next.

    One between the two may raise it by any amount. One before both is spread over more time, which
    lowers it by at most ln(later / earlier).
    """
    change = 0.0
    for at in announcements:
        if 0.0 < at <= later:
            change = max(change, _ANY_JUMP if at > earlier else math.log(later / earlier))
    return change


@kernel
def ties(t: Floats, theta: Floats, noise: Floats, thin: Bools, announcements: Floats | None = None) -> Prior:
    """`theta` is a first guess, and `announcements` are times in years."""
    growth = 1.0 + _drift(t, theta)
    most = 5 * t.size
    rows, first, offset, j = np.zeros((most, WIDTH)), np.empty(most, np.int64), np.zeros(most), 0
    for i in range(t.size):
        if thin[i]:
            weight = math.sqrt(noise[i] / t.size) / _SLOPE_SPREAD
            for wing in (RIGHT, LEFT):
                rows[j, BLOCK + wing], rows[j, BLOCK + THETA] = weight, -0.5 * weight
                first[j], offset[j] = BLOCK * i, weight * math.log(TYPICAL_SLOPE)
                j += 1
        if i and (thin[i] or thin[i - 1]):
            stride = math.log(t[i] / t[i - 1])
            walk, quieter = math.sqrt(stride + _LEAST_STRIDE), math.sqrt(min(noise[i], noise[i - 1]))
            jump = 0.0 if announcements is None else _announced_change(t[i - 1], t[i], announcements)
            level = quieter / (walk * _LEVEL_WALK * (1.0 + math.sqrt(_EVENT_DAYS / t[i - 1])) + jump)
            rows[j, BLOCK + THETA], rows[j, THETA] = level, -level
            first[j], offset[j] = BLOCK * i, level * stride * growth
            j += 1
            slope = quieter / (walk * _SLOPE_WALK + 0.5 * jump)
            for wing in (RIGHT, LEFT):
                rows[j, BLOCK + wing], rows[j, BLOCK + THETA] = slope, -0.5 * slope
                rows[j, wing], rows[j, THETA] = -slope, 0.5 * slope
                first[j] = BLOCK * i
                j += 1
    return Prior(rows[:j], first[:j], offset[:j])
