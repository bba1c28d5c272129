"""Damped Gauss–Newton under inequality constraints, for models with a few parameters a maturity.

The unknowns are each maturity's own parameters in turn, then those that all maturities share. A
residual depends on one maturity only, so JᵀJ is summed block by block and J is never formed. Each step
is a small quadratic programme, solved as Lawson and Hanson's least-distance problem.

The shared parameters leave no band, so `essvi.calibration.qp` does not serve. These models are also the
yardstick of eSSVI's own solver, and should not rest on it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from essvi.calibration.basket import Basket
from essvi.errors import FitError
from essvi.model.arrays import Floats, floats

_EVALUATIONS = 200
"""The same budget as eSSVI's own solver has."""
_SETTLED = 1e-5
"""The share of the cost that a step must promise. A comparison shows errors to three or four digits."""
_LONGEST_STEP = 1.5
"""The unknowns are logarithms. A judgement: past a factor of 4 or so, the linearisation means little."""


class Linearised(NamedTuple):
    """Weighted price errors, and their derivatives: one row an option."""

    residuals: Floats
    own: Floats
    shared: Floats


class Solution(NamedTuple):
    x: Floats
    cost: float
    evaluations: int
    converged: bool


def minimise(
    basket: Basket,
    evaluate: Callable[[Floats], Linearised],
    constraints: Callable[[Floats], tuple[Floats, Floats]],
    x: Floats,
) -> Solution:
    """The least sum of squares from a feasible `x`. Raises `FitError`.

    `constraints` gives values that must not be negative, and their Jacobian. They must be linear or
    convex, so that a step which keeps their linearisation keeps them too.
    """
    curvature, gradient, cost = _normal_equations(basket, evaluate(x))
    if not np.isfinite(cost):
        raise FitError("error", "the starting point has no finite prices")
    damping = 1e-3
    for evaluations in range(1, _EVALUATIONS):
        scale = np.diag(curvature) + 1e-4 * np.diag(curvature).mean() + 1e-300
        step = _step(curvature + np.diag(damping * scale), gradient, *constraints(x))
        step *= _LONGEST_STEP / np.abs(step).max(initial=_LONGEST_STEP)
        promised = -step @ (2.0 * gradient + curvature @ step)
        if promised <= _SETTLED * cost or np.abs(step).max() < 1e-12:
            return Solution(x, cost, evaluations, converged=True)
        with np.errstate(all="ignore"):
            trial = _normal_equations(basket, evaluate(x + step))
        gain = float((cost - trial[2]) / promised)
        if gain > 0.0 and np.isfinite(trial[0]).all():
            x, (curvature, gradient, cost) = x + step, trial
            damping = max(damping * max(0.1, 1.0 - (2.0 * min(gain, 1.0) - 1.0) ** 3), 1e-9)
        else:
            damping *= 8.0
    return Solution(x, cost, _EVALUATIONS, converged=False)


def _normal_equations(basket: Basket, at: Linearised) -> tuple[Floats, Floats, float]:
    """JᵀJ, Jᵀr and rᵀr: the blocks of one Gram matrix."""
    rows = np.column_stack((at.own, at.shared, at.residuals))[basket.order]
    width = at.own.shape[1]
    first_shared = basket.maturities.size * width
    size = first_shared + at.shared.shape[1] + 1
    gram, places = np.zeros((size, size)), np.r_[:width, first_shared:size]
    for block in np.split(rows, basket.starts[1:-1]):
        gram[places[:, None], places] += block.T @ block
        places[:width] += width
    return gram[:-1, :-1], gram[-1, :-1], float(gram[-1, -1])


def _step(curvature: Floats, gradient: Floats, slack: Floats, jacobian: Floats) -> Floats:
    """The d that minimises ½ dᵀHd + gᵀd with slack + jacobian·d ≥ 0."""
    lower = cholesky(curvature, lower=True)
    free = -solve_triangular(lower, gradient, lower=True)
    normals = solve_triangular(lower, jacobian.T, lower=True)
    shortfall = -np.maximum(slack, 0.0) - free @ normals
    if (shortfall > 0.0).any():
        length = np.linalg.norm(free)
        system = np.vstack((normals, shortfall / length))
        system /= np.linalg.norm(system, axis=0)
        target = np.append(np.zeros(free.size), 1.0)
        miss = system @ nnls(system, target, maxiter=30 * slack.size)[0] - target
        free = free - length * miss[:-1] / miss[-1]
    return floats(solve_triangular(lower, free, lower=True, trans="T"))
