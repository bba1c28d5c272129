"""The iteration: a constrained Gauss–Newton step, a sweep back into the feasible set, a verdict.

Each slice has its own damping and its own test of convergence, because under constant weights a short
expiry is a millionth of the cost and would otherwise be left half fitted.
"""

from typing import NamedTuple

import numpy as np

from essvi.calibration.fast.banded import BLOCK, THETA, add_row, add_square, dot, factor, inverse_band
from essvi.calibration.fast.feasible import ROWS, linearise, restore
from essvi.calibration.fast.prior import Prior
from essvi.calibration.fast.qp import solve_step
from essvi.calibration.fast.residuals import Targets, evaluate
from essvi.compiled import kernel
from essvi.model.arrays import Floats

MOST_EVALUATIONS = 200
"""Liquid chains take 3 to 10. This only bounds the time spent on prices that are no market."""
_TOLERANCE = 1e-8
"""A slice has converged when a step would move its prices by this share of its cost: the paper's `ftol`."""
_EXACT = 1e-15
"""...or, where the fit is exact, by this share of its curvature, which is rounding."""
_PATIENCE, _NEGLIGIBLE = 12, 1e-4
"""...or, after this many evaluations, by this share of the noise variance of one of its prices.

A descent that long is creeping along something that the prices hardly determine, such as the wings of a flat
smile or of an expiry with one option. Its steps then change prices by a hundredth of their noise.
"""
_LONGEST_STEP = 1.0
"""In each log unknown: beyond a factor of e, the linearised prices mean little."""
_ROUNDING = 1e-11
"""The share by which a sum of thousands of squares may seem to rise though it did not."""
_FIRST_DAMPING, _LEAST_DAMPING, _LEAST_RAISED_DAMPING = 1e-6, 1e-10, 1e-4
"""As shares of a slice's curvature. The first step is nearly Gauss–Newton's, and the least damping keeps the
matrix regular. A raise goes at once to a level that shortens steps in the wings."""
_RAISE, _LOWER, _POOR_GAIN = 4.0, 0.2, 0.25
"""Levenberg and Marquardt's customary factors, and the share of its promised gain that a step must make."""


class Descent(NamedTuple):
    x: Floats
    costs: Floats
    """Σr² by slice."""
    total: float
    """The whole objective, prior included."""
    level_variance: Floats
    """The variance of each ln θ, per unit variance of a residual."""
    evaluations: int
    converged: bool


@kernel
def _block_terms(gradient: Floats, band: Floats, at: int, d: Floats) -> tuple[float, float]:
    """gᵀd and dᵀHd within one slice."""
    linear = square = 0.0
    for c in range(BLOCK):
        linear += gradient[at + c] * d[at + c]
        for back in range(c + 1):
            square += (2.0 if back else 1.0) * band[at + c, back] * d[at + c] * d[at + c - back]
    return linear, square


@kernel
def _objective(costs: Floats, prior: Prior, x: Floats) -> float:
    total = 0.0
    for cost in costs:
        total += cost
    for j in range(prior.offset.size):
        total += (dot(prior.rows, j, prior.first[j], x) - prior.offset[j]) ** 2
    return total


@kernel
def _system(
    gradient: Floats, band: Floats, prior: Prior, x: Floats, damping: Floats, noise: Floats
) -> tuple[Floats, Floats, Floats]:
    """The gradient and matrix with the prior and the damping added, and each slice's curvature."""
    gradient, band, curvature = gradient.copy(), band.copy(), noise.copy()
    for j in range(prior.offset.size):
        first = prior.first[j]
        add_row(gradient, prior.rows, j, first, dot(prior.rows, j, first, x) - prior.offset[j])
        add_square(band, prior.rows, j, first, 1.0)
    for c in range(BLOCK):
        band[c, 0] = 1.0
    for i in range(noise.size):
        at = BLOCK * (i + 1)
        for c in range(BLOCK):
            curvature[i] += band[at + c, 0]
        for c in range(BLOCK):
            band[at + c, 0] += damping[i] * curvature[i]
    return gradient, band, curvature


@kernel
def descend(
    data: Targets, prior: Prior, noise: Floats, start: Floats, exact: bool, calendar: bool = True
) -> Descent:
    """Minimises from any `start`. Every iterate is feasible, and none costs more than the last."""
    count = noise.size
    x, d = start.copy(), np.zeros(start.size)
    rows, slack, scale = np.empty((ROWS * count, 2 * BLOCK)), np.empty(ROWS * count), np.empty(ROWS * count)
    first, damping = np.empty(ROWS * count, np.int64), np.empty(count)
    for i in range(count):
        damping[i] = _FIRST_DAMPING
    restore(x, exact, calendar)
    costs, gradient, band = evaluate(data, x)
    total, evaluations, converged = _objective(costs, prior, x), 1, False
    while evaluations < MOST_EVALUATIONS:
        full_gradient, matrix, curvature = _system(gradient, band, prior, x, damping, noise)
        linearise(x, exact, rows, slack, calendar)
        for j in range(slack.size):
            i = j // ROWS
            first[j], scale[j] = BLOCK * i, min(curvature[i], curvature[max(i - 1, 0)])
        step = solve_step(matrix, full_gradient, rows, first, slack, scale)
        trial, converged, promised = x.copy(), True, 0.0
        for i in range(count):
            at = BLOCK * (i + 1)
            slope, movement = _block_terms(full_gradient, matrix, at, step)
            promised -= slope
            negligible = _NEGLIGIBLE * noise[i] if evaluations > _PATIENCE else 0.0
            converged &= movement <= _TOLERANCE * costs[i] + _EXACT * curvature[i] + negligible
            for c in range(at, at + BLOCK):
                trial[c] += min(max(step[c], -_LONGEST_STEP), _LONGEST_STEP)
        if converged:
            break
        restore(trial, exact, calendar)
        trial_costs, trial_gradient, trial_band = evaluate(data, trial)
        trial_total = _objective(trial_costs, prior, trial)
        evaluations += 1
        accepted = trial_total <= total * (1.0 + _ROUNDING)
        # A slice's own prices do not show a step that zigzags along a curved constraint; the total does.
        zigzags = evaluations > _PATIENCE and total - trial_total < _POOR_GAIN * promised
        for c in range(x.size):
            d[c] = trial[c] - x[c]
        for i in range(count):
            linear, square = _block_terms(gradient, band, BLOCK * (i + 1), d)
            surprise = trial_costs[i] - costs[i] - 2.0 * linear - square
            expected = _block_terms(gradient, matrix, BLOCK * (i + 1), d)[1]
            if not accepted or zigzags or surprise > (1.0 - _POOR_GAIN) * expected:
                damping[i] = max(_RAISE * damping[i], _LEAST_RAISED_DAMPING)
            else:
                damping[i] = max(_LOWER * damping[i], _LEAST_DAMPING)
        if accepted:
            x, costs, gradient, band, total = trial, trial_costs, trial_gradient, trial_band, trial_total
    for i in range(count):
        damping[i] = _LEAST_DAMPING
    matrix = _system(gradient, band, prior, x, damping, noise)[1]
    factor(matrix)
    level_variance = inverse_band(matrix)[BLOCK + THETA :: BLOCK, 0].copy()
    return Descent(x, costs, total, level_variance, evaluations, converged)
