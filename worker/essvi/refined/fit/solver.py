"""A primal-dual interior-point method (Mehrotra's) for a banded quadratic programme.

    minimise ½ |S u + c|² + Σ priceᵢ × shortfallᵢ   subject to   G u + h + shortfall ≥ 0,  shortfall ≥ 0

A row with an infinite price is a hard constraint. With slack s = G u + h + shortfall, multiplier y and
room = price − y, the optimum has s·y = 0 and shortfall·room = 0. Eliminating all four from Newton's
equations leaves (SᵀS + Gᵀ D G) Δu = r with D diagonal, which keeps the band of the rows: shortfalls
add no unknowns, and a step costs time in proportion to the number of slices.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from essvi.errors import FitError
from essvi.model.arrays import Floats, Ints
from essvi.refined.fit import banded
from essvi.refined.fit.affine_rows import Matrix

MAX_ITERATIONS = 150
FEASIBILITY = 1e-9
"""By how much a solution may miss a row."""

_TO_BOUNDARY = 0.995
_FIRST_PRODUCT = 1e3  # of a hard row's slack and multiplier; a small one stalls on contradictory quotes


@dataclass(frozen=True, eq=False)
class Programme:
    squares: Matrix
    square_constants: Floats
    rows: Matrix
    row_constants: Floats
    """The hard rows come first."""
    prices: Floats
    """Of the soft rows, which come last."""


class _Point(NamedTuple):
    """An iterate or a step. `primal` is slacks then shortfalls; `dual` is multipliers then rooms."""

    unknowns: Floats
    primal: Floats
    dual: Floats

    def moved(self, step: "_Point", length: float) -> "_Point":
        return _Point(*(here + length * change for here, change in zip(self, step, strict=True)))

    def gap(self) -> float:
        return float((self.primal * self.dual).mean())

    def longest(self, step: "_Point") -> float:
        fastest = -min((step.primal / self.primal).min(), (step.dual / self.dual).min())
        return float(_TO_BOUNDARY / max(fastest, _TO_BOUNDARY))


def _heights(*matrices: Matrix) -> Ints:
    """How far below the diagonal each column of the normal equations reaches."""
    index = np.arange(matrices[0].shape[1])
    lowest = index.copy()
    for matrix in matrices:
        filled = np.flatnonzero(np.diff(matrix.indptr))
        firsts, lasts = matrix.indices[matrix.indptr[filled]], matrix.indices[matrix.indptr[filled + 1] - 1]
        np.maximum.at(lowest, firsts, lasts.astype(np.int64))
    return np.asarray(np.maximum.accumulate(lowest) - index + 1, dtype=np.int64)


def _arrays(matrix: Matrix) -> tuple[Ints, Ints, Floats]:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data


class _Newton:
    """The linearised conditions of optimality at a point."""

    def __init__(self, programme: Programme) -> None:
        self.programme, self.count = programme, programme.row_constants.size
        self.soft = slice(self.count - programme.prices.size, self.count)
        self.transposed, self.squares_transposed = programme.rows.T, programme.squares.T
        self.arrays, self.heights = _arrays(programme.rows), _heights(programme.rows, programme.squares)
        self.hessian = np.zeros((self.heights.size, self.heights.max() + banded.PADDING))
        banded.add_squares(self.hessian, *_arrays(programme.squares), np.ones(programme.squares.shape[0]))
        self.band = np.empty_like(self.hessian)

    def start(self) -> _Point:
        """eSSVI, with each soft row's price shared out so that its two products are equal."""
        levels, prices = self.programme.row_constants, self.programme.prices
        shortfall = np.maximum(-levels[self.soft], 0.0) + 1.0
        slack = np.maximum(levels, 0.0) + 1.0
        multiplier, total = _FIRST_PRODUCT / slack, shortfall + slack[self.soft]
        multiplier[self.soft] = prices * shortfall / total
        dual = np.append(multiplier, prices * slack[self.soft] / total)
        return _Point(np.zeros(self.heights.size), np.append(slack, shortfall), dual)

    def misses(self, point: _Point) -> Floats:
        misses: Floats = self.programme.rows @ point.unknowns + self.programme.row_constants
        misses[self.soft] += point.primal[self.count :]
        return misses - point.primal[: self.count]

    def advance(self, point: _Point, misses: Floats, least_gap: float) -> _Point:
        """A predictor, and a corrector with the same factor."""
        fitted = self.programme.squares @ point.unknowns + self.programme.square_constants
        descent = self.transposed @ point.dual[: self.count] - self.squares_transposed @ fitted
        ratios = point.primal / point.dual
        ratios[self.soft] += ratios[self.count :]
        weights = 1.0 / ratios[: self.count]
        self.band[:] = self.hessian
        banded.add_squares(self.band, *self.arrays, weights)
        banded.factor(self.band, self.heights)

        def step(change: Floats) -> _Point:
            """The step that changes each product of primal and dual by `change`."""
            scaled = change / point.dual
            wanted = scaled[: self.count] - misses
            wanted[self.soft] -= scaled[self.count :]
            unknowns = banded.solve(self.band, self.heights, descent + self.transposed @ (weights * wanted))
            multiplier = weights * (wanted - self.programme.rows @ unknowns)
            dual = np.append(multiplier, -multiplier[self.soft])
            return _Point(unknowns, scaled - point.primal * dual / point.dual, dual)

        products, gap = point.primal * point.dual, point.gap()
        guess = step(-products)
        length = point.longest(guess)
        target = max(gap * (point.moved(guess, length).gap() / gap) ** 3, 0.5 * least_gap)
        final = step(target - products - length * guess.primal * guess.dual)
        return point.moved(final, point.longest(final))


def solve(programme: Programme, gap: float) -> tuple[Floats, int]:
    """The unknowns, at a mean complementarity of `gap` or less, and the steps taken. Raises `FitError`."""
    newton = _Newton(programme)
    point = newton.start()
    for iteration in range(MAX_ITERATIONS):
        misses = newton.misses(point)
        if point.gap() <= gap and np.abs(misses[: newton.soft.start]).max() <= FEASIBILITY:
            return point.unknowns, iteration
        if not np.isfinite(point.gap()):
            break
        point = newton.advance(point, misses, gap)
    raise FitError("not_converged", f"the refined fit did not converge in {MAX_ITERATIONS} steps")
