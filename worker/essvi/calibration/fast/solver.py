"""Choosing where to start, and reading the answer. Most baskets are small, so a fit is one compiled call."""

import math

import numpy as np

from essvi.calibration.basket import Basket
from essvi.calibration.fast.banded import BLOCK, LEFT, RIGHT, THETA
from essvi.calibration.fast.descent import Descent, descend
from essvi.calibration.fast.prior import TYPICAL_SLOPE, Prior, ties
from essvi.calibration.fast.residuals import Targets, targets
from essvi.calibration.fast.start import fill_levels, survey
from essvi.calibration.fit import Fit
from essvi.compiled import inline_kernel, kernel
from essvi.errors import FitError
from essvi.model.arrays import Bools, Floats, floats
from essvi.model.butterfly import Butterfly
from essvi.model.slices import Slices

_MOVED = 0.2
"""In ln θ, or 10% of the vol. A start's level within this of today's is the better guess of the two."""
_FAR = 0.7
"""A warm fit that ends further than this from its start, a factor of 2 in any unknown, may have found a
local minimum, and is checked by a cold one."""
_QUIET = 0.03
"""Residuals below this share of the expected noise show that the data deserve more trust than the prior.
A judgement: a sixth of the expected size is seldom chance."""
_LEAST_TRUST = 1e-8
"""The prior is weakened no further: exact prices then come back to four digits."""
_NO_START, _NO_ANNOUNCEMENTS = np.empty((3, 0)), np.empty(0)


def point(theta: Floats, u: Floats, v: Floats) -> Floats:
    x = np.ones((theta.size + 1, BLOCK))
    x[1:, THETA], x[1:, RIGHT], x[1:, LEFT] = theta, u, v
    return np.log(x).ravel()


def _no_vol() -> FitError:
    return FitError("no_usable_options", "no price lies within the static bounds, so none has a vol")


def first_levels(t: Floats, theta: Floats) -> Floats:
    """Gives slices with no usable price the vol of their neighbours. Raises `FitError` if all are so."""
    if not fill_levels(t, level := theta.copy()):
        raise _no_vol()
    return level


@inline_kernel
def _place(x: Floats, i: int, theta: float, rho: float, psi: float) -> bool:
    """Sets slice i of a point. False if these are no parameters at all."""
    at = BLOCK * (i + 1)
    x[at + THETA] = np.log(theta)
    x[at + RIGHT], x[at + LEFT] = np.log(psi * (1.0 + rho)), np.log(psi * (1.0 - rho))
    return math.isfinite(x[at + THETA] + x[at + RIGHT] + x[at + LEFT])


@inline_kernel
def _place_warm(x: Floats, start: Floats, level: Floats) -> bool:
    """The start's shape at today's level. False if there is no start, or it is no surface."""
    is_sound = start.size > 0
    for i in range(start.shape[1]):
        theta, rho, psi = start[0, i], start[1, i], start[2, i]
        moved = level[i] / theta if abs(np.log(level[i] / theta)) > _MOVED else 1.0
        is_sound &= _place(x, i, theta * moved, rho, psi * np.sqrt(moved))
    return is_sound


@inline_kernel
def _is_near(x: Floats, start: Floats) -> bool:
    distance = 0.0
    for c in range(x.size):
        distance = max(distance, abs(x[c] - start[c]))
    return distance <= _FAR


@inline_kernel
def _deserved_trust(data: Targets, costs: Floats, noise: Floats) -> float:
    """The share of its weight that the prior should have, given how small the residuals are."""
    freedom, seen = data.k.size - BLOCK * noise.size, 0.0
    for i in range(noise.size):
        seen += costs[i] / noise[i]
    return max(seen / (freedom * _QUIET), 0.1 * _LEAST_TRUST) if freedom >= 2 else 1.0


@inline_kernel
def _weaken(prior: Prior, share: float) -> None:
    for j in range(prior.offset.size):
        prior.offset[j] *= math.sqrt(share)
        for c in range(prior.rows.shape[1]):
            prior.rows[j, c] *= math.sqrt(share)


@inline_kernel
def _read(best: Descent, data: Targets, t: Floats, noise: Floats, thin: Bools, slices: Floats) -> None:
    """Fills in rows of θ, ρ, ψ and the standard error of the at-the-money vol."""
    for i in range(t.size):
        at = BLOCK * (i + 1)
        theta, u, v = math.exp(best.x[at + THETA]), math.exp(best.x[at + RIGHT]), math.exp(best.x[at + LEFT])
        seen = best.costs[i] / max(data.starts[i + 1] - data.starts[i] - BLOCK, 1)
        variance = (max(noise[i], seen) if thin[i] else seen) * best.level_variance[i]
        slices[0, i], slices[1, i], slices[2, i] = theta, (u - v) / (u + v), 0.5 * (u + v)
        slices[3, i] = 0.5 * np.sqrt(theta / t[i] * variance)


@kernel
def _fit(
    data: Targets, t: Floats, start: Floats, exact: bool, calendar: bool, announcements: Floats
) -> tuple[Floats, float, int, bool, bool]:
    """The rows of `_read`, the cost, the evaluations, and whether it started warm and converged.

    There are no evaluations if no price has a vol.
    """
    slices, x = np.empty((4, t.size)), np.zeros(BLOCK * (t.size + 1))
    level, noise, thin = survey(data)
    if not fill_levels(t, level):
        return slices, math.nan, 0, False, False
    prior, is_warm = ties(t, level, noise, thin, announcements), _place_warm(x, start, level)
    best = Descent(x, noise, math.inf, noise, 0, False)
    if is_warm:
        best = descend(data, prior, noise, x, exact, calendar)
    evaluations = best.evaluations
    if not (best.converged and _is_near(best.x, x)):
        for i in range(t.size):
            _place(x, i, level[i], 0.0, TYPICAL_SLOPE * math.sqrt(level[i]))
        cold = descend(data, prior, noise, x, exact, calendar)
        evaluations += cold.evaluations
        if not (is_warm and best.total <= cold.total):
            best = cold
    trust = 1.0
    while prior.offset.size > 0 and 0.5 * trust > _LEAST_TRUST:
        deserved = _deserved_trust(data, best.costs, noise)
        if not deserved < 0.5 * trust:
            break
        _weaken(prior, deserved / trust)
        best, trust = descend(data, prior, noise, best.x, exact, calendar), deserved
        evaluations += best.evaluations
    _read(best, data, t, noise, thin, slices)
    return slices, best.costs.sum(), evaluations, is_warm, best.converged


def solve(
    basket: Basket,
    weights: Floats,
    butterfly: Butterfly,
    start: Slices | None,
    calendar: bool = True,
    announcements: Floats = _NO_ANNOUNCEMENTS,
) -> Fit:
    t, earlier = basket.maturities, _NO_START
    if start is not None:
        with np.errstate(all="ignore"):
            earlier = floats(start.at(t))
    slices, cost, evaluations, is_warm, converged = _fit(
        targets(basket, weights), t, earlier, butterfly == "mm", calendar, announcements
    )
    if not evaluations:
        raise _no_vol()
    theta, rho, psi, error = slices
    return Fit(t, theta, rho, psi, butterfly, cost, evaluations, is_warm, converged, error, calendar)
