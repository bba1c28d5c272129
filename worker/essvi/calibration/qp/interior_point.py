"""A primal-dual interior-point method (Mehrotra's) for a banded quadratic programme.

    minimise ½ xᵀHx + gᵀx + Σ priceᵢ × shortfallᵢ   subject to   Gx + h + shortfall ≥ 0,  shortfall ≥ 0

A row with an infinite price is a hard constraint. With slack s = Gx + h + shortfall, multiplier y and
room = price − y, the optimum has s·y = 0 and shortfall·room = 0. Eliminating all four from Newton's
equations leaves (H + GᵀDG) Δx = r with D diagonal, which keeps the band of the rows: shortfalls add no
unknowns, and a step costs time in proportion to the number of rows.
"""

import math
from typing import NamedTuple

import numpy as np

from essvi.calibration.qp import cholesky
from essvi.calibration.qp.rows import SparseRows, add_to_band, add_to_vector, linear_part
from essvi.compiled import inline_kernel, kernel
from essvi.model.arrays import Floats, Ints

_TO_BOUNDARY = 0.995
"""The share of the way to the nearest bound that a step may go; the customary value for this method."""
_RESIDUAL = 1e-7
"""The share of the first residuals of the linear conditions that may be left: about √ of rounding."""


class QuadraticProgramme(NamedTuple):
    hessian: Floats
    """H, as a band of `essvi.calibration.qp.cholesky`."""
    gradient: Floats
    rows: SparseRows
    prices: Floats
    scale: Floats
    """Each row aims at s·y = gap × scale, so one tolerance serves rows that differ by orders of magnitude."""


class Tuning(NamedTuple):
    """Where the method starts and when it stops, in the units of the caller's problem."""

    first_slack: float
    first_gap: float
    gap: float
    """The mean of s·y / scale at which to stop."""
    feasibility: float
    """By how much a solution may miss a hard row."""
    softness: float
    """Bounds D by scale / softness, which keeps the matrix well conditioned as slacks vanish."""
    inexact: bool
    """For a caller that judges x itself. The tolerances then grow with the mean square of x, and the
    corrector is not held back, which saves steps but can cycle on a hard programme."""
    most_iterations: int


class _Point(NamedTuple):
    """An iterate or a step. `primal` is slacks then shortfalls; `dual` is multipliers then rooms."""

    x: Floats
    primal: Floats
    dual: Floats


class _Newton(NamedTuple):
    """The linearised conditions of optimality at a point."""

    soft: Ints
    """The rows that have a shortfall."""
    band: Floats
    lengths: Ints
    descent: Floats
    misses: Floats
    stiffness: Floats
    """D."""


@kernel
def _empty_newton(programme: QuadraticProgramme) -> _Newton:
    rows, lengths = programme.rows, cholesky.full_lengths(programme.hessian)
    count, soft, found = rows.terms.size, np.empty(rows.terms.size, np.int64), 0
    for r in range(count):
        if programme.prices[r] < math.inf:
            soft[found], found = r, found + 1
        if rows.terms[r]:
            first, last = np.int64(rows.columns[r, 0]), np.int64(rows.columns[r, rows.terms[r] - 1])
            lengths[last] = max(lengths[last], last - first + 1)
    width = lengths[-1]
    for i in range(lengths.size - 2, -1, -1):
        lengths[i] = max(lengths[i], lengths[i + 1] - 1)
        width = max(width, lengths[i])
    band = np.empty((lengths.size, width + cholesky.PADDING))
    return _Newton(soft[:found], band, lengths, np.empty(lengths.size), np.empty(count), np.empty(count))


@inline_kernel
def _start(programme: QuadraticProgramme, soft: Ints, tuning: Tuning, point: _Point, scale: Floats) -> None:
    """At x = 0. A soft row's price is shared out so that its two products are equal."""
    level, count = programme.rows.constant, programme.scale.size
    for r in range(count):
        scale[r], point.primal[r] = programme.scale[r], max(level[r], tuning.first_slack)
        point.dual[r] = tuning.first_gap * scale[r] / point.primal[r]
    for n, r in enumerate(soft):
        slack = point.primal[r] = max(level[r], 0.0) + tuning.first_slack
        shortfall = slack - level[r]
        share = programme.prices[r] / (slack + shortfall)
        scale[count + n], point.primal[count + n] = scale[r], shortfall
        point.dual[r], point.dual[count + n] = share * shortfall, share * slack


@inline_kernel
def _measure(programme: QuadraticProgramme, point: _Point, newton: _Newton) -> float:
    """Fills in the misses, and returns the most by which a hard row is broken."""
    rows, broken = programme.rows, 0.0
    for r in range(rows.terms.size):
        level = rows.constant[r] + linear_part(rows, r, point.x)
        newton.misses[r] = level - point.primal[r]
        if programme.prices[r] == math.inf:
            broken = max(broken, -level)
    for n, r in enumerate(newton.soft):
        newton.misses[r] += point.primal[rows.terms.size + n]
    return broken


@inline_kernel
def _linearise(programme: QuadraticProgramme, point: _Point, softness: float, newton: _Newton) -> None:
    hessian, rows, count = programme.hessian, programme.rows, programme.scale.size
    entries = newton.band.reshape(-1)
    for n in range(entries.size):
        entries[n] = 0.0
    for i in range(point.x.size):
        newton.band[i, 0], descent = hessian[i, 0], -programme.gradient[i] - hessian[i, 0] * point.x[i]
        for d in range(1, min(i + 1, hessian.shape[1])):
            newton.band[i, d] = hessian[i, d]
            descent -= hessian[i, d] * point.x[np.uint64(i - d)]
            newton.descent[np.uint64(i - d)] -= hessian[i, d] * point.x[i]
        newton.descent[i] = descent
    for r in range(count):
        newton.stiffness[r] = 1.0 / (point.primal[r] / point.dual[r] + softness / programme.scale[r])
    for n, r in enumerate(newton.soft):
        newton.stiffness[r] /= 1.0 + newton.stiffness[r] * point.primal[count + n] / point.dual[count + n]
    for r in range(count):
        add_to_vector(newton.descent, rows, r, point.dual[r])
        add_to_band(newton.band, rows, r, newton.stiffness[r])


@inline_kernel
def _direction(rows: SparseRows, point: _Point, newton: _Newton, change: Floats, step: _Point) -> None:
    """The step that changes each product of primal and dual by `change`."""
    count, wanted = rows.terms.size, step.dual
    for n in range(change.size):
        step.primal[n] = change[n] / point.dual[n]
    for r in range(count):
        wanted[r] = step.primal[r] - newton.misses[r]
    for n, r in enumerate(newton.soft):
        wanted[r] -= step.primal[count + n]
    for i in range(step.x.size):
        step.x[i] = newton.descent[i]
    for r in range(count):
        add_to_vector(step.x, rows, r, newton.stiffness[r] * wanted[r])
    cholesky.solve(newton.band, newton.lengths, step.x)
    for r in range(count):
        step.dual[r] = newton.stiffness[r] * (wanted[r] - linear_part(rows, r, step.x))
    for n, r in enumerate(newton.soft):
        step.dual[count + n] = -step.dual[r]
    for n in range(change.size):
        step.primal[n] -= point.primal[n] * step.dual[n] / point.dual[n]


@inline_kernel
def _longest(point: _Point, step: _Point) -> float:
    """The length at which the step meets a bound."""
    length = 1e300
    for n in range(point.primal.size):
        if point.primal[n] + length * step.primal[n] < 0.0:
            length = -point.primal[n] / step.primal[n]
        if point.dual[n] + length * step.dual[n] < 0.0:
            length = -point.dual[n] / step.dual[n]
    return length


@inline_kernel
def _gap(point: _Point, step: _Point, length: float, scale: Floats) -> float:
    """After a step of this length."""
    total = 0.0
    for n in range(scale.size):
        primal, dual = point.primal[n] + length * step.primal[n], point.dual[n] + length * step.dual[n]
        total += primal * dual / scale[n]
    return total / max(scale.size, 1)


@inline_kernel
def _move(point: _Point, step: _Point, length: float) -> float:
    """Returns the mean square of the new x."""
    total = 0.0
    for i in range(point.x.size):
        point.x[i] += length * step.x[i]
        total += point.x[i] ** 2
    for n in range(point.primal.size):
        point.primal[n] += length * step.primal[n]
        point.dual[n] += length * step.dual[n]
    return total / point.x.size


@kernel
def minimise(programme: QuadraticProgramme, tuning: Tuning) -> tuple[Floats, int, bool]:
    """The last x, the steps taken, and whether it meets the tolerances."""
    newton = _empty_newton(programme)
    size, pairs = programme.gradient.size, programme.scale.size + newton.soft.size
    point = _Point(np.zeros(size), np.empty(pairs), np.empty(pairs))
    step = _Point(np.zeros(size), np.zeros(pairs), np.zeros(pairs))
    scale, change = np.empty(pairs), np.empty(pairs)
    _start(programme, newton.soft, tuning, point, scale)
    gap, residual, allowance = _gap(point, step, 0.0, scale), 1.0, 0.0
    for iteration in range(tuning.most_iterations):
        feasible = _measure(programme, point, newton) <= max(tuning.feasibility, allowance)
        settled = iteration > 0 and residual <= max(_RESIDUAL, allowance)
        if feasible and settled and gap <= max(tuning.gap, allowance * tuning.first_gap):
            return point.x, iteration, True
        if not math.isfinite(gap):
            return point.x, iteration, False
        _linearise(programme, point, tuning.softness, newton)
        cholesky.factor(newton.band, newton.lengths)
        target = trust = length = reached = 0.0
        for corrector in range(2 if pairs else 1):  # a predictor first, with the same factor
            for n in range(pairs):
                second_order = trust * step.primal[n] * step.dual[n]
                change[n] = target * scale[n] - point.primal[n] * point.dual[n] - second_order
            _direction(programme.rows, point, newton, change, step)
            length = min((_TO_BOUNDARY if corrector else 1.0) * _longest(point, step), 1.0)
            reached = _gap(point, step, length, scale)
            target, trust = gap * min(reached / gap, 1.0) ** 3, 1.0
            if not tuning.inexact:
                target, trust = max(target, 0.5 * tuning.gap), length
        mean_square = _move(point, step, length)
        gap, residual, allowance = reached, residual * (1.0 - length), mean_square if tuning.inexact else 0.0
    return point.x, tuning.most_iterations, False
