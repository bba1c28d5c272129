"""The refined fit's steps as 0.1.0 named them, one slice or one SciPy matrix at a time.

Nothing here calls them. Each is a thin call of what replaced it, and `essvi.moves` leads the old paths here.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from essvi.calibration.qp import cholesky
from essvi.calibration.qp.interior_point import QuadraticProgramme, minimise
from essvi.calibration.qp.rows import SparseRows, zero_rows
from essvi.model.arrays import Bools, Floats, Ints, floats
from essvi.model.slices import Slices
from essvi.refined.fit import solver, spline
from essvi.refined.fit.grid import Knots, lay_out
from essvi.refined.fit.passes import Passes
from essvi.refined.fit.problem import Model
from essvi.refined.fit.targets import Targets

Matrix = Any
"""A `scipy.sparse.csr_array`."""
Parameters = tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class Rows:
    """Row r is constant[r] + Σ weights[:, r] × unknowns[columns[:, r]]."""

    columns: Ints
    weights: Floats
    constant: Floats

    def __getitem__(self, which: slice | Bools) -> "Rows":
        return Rows(self.columns[:, which], self.weights[:, which], self.constant[which])

    def __mul__(self, factors: ArrayLike) -> "Rows":
        return Rows(self.columns, self.weights * floats(factors), self.constant * floats(factors))

    def __sub__(self, other: "Rows") -> "Rows":
        columns, weights = (self.columns, other.columns), (self.weights, -other.weights)
        return Rows(np.concatenate(columns), np.concatenate(weights), self.constant - other.constant)

    def __call__(self, unknowns: Floats) -> Floats:
        return floats(self.constant + (self.weights * unknowns[self.columns]).sum(axis=0))

    def shifted(self, amount: ArrayLike) -> "Rows":
        return Rows(self.columns, self.weights, self.constant + floats(amount))


def _rows(rows: SparseRows, offset: int = 0) -> Rows:
    return Rows(offset + rows.columns.T.astype(np.int64), rows.weights.T, rows.constant)


def stack(parts: Sequence[Rows], size: int) -> tuple[Matrix, Floats]:
    """One matrix over `size` unknowns, and the constants."""
    widths = np.repeat([len(part.columns) for part in parts], [part.constant.size for part in parts])
    weights = np.concatenate([part.weights.T.ravel() for part in parts])
    columns = np.concatenate([part.columns.T.ravel() for part in parts])
    matrix = sparse.csr_array((weights, columns, np.append(0, widths.cumsum())), shape=(widths.size, size))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix, np.concatenate([part.constant for part in parts])


@dataclass(frozen=True, eq=False)
class Grid:
    """One slice of `Knots`."""

    t: float
    essvi: Parameters
    expiry: int | None
    z: Floats
    moneyness: Floats
    remoteness: Floats


def _apart(knots: Knots) -> list[Grid]:
    parts = (np.split(part, knots.starts[1:-1]) for part in (knots.z, knots.moneyness, knots.remoteness))
    expiries = [None if expiry < 0 else expiry for expiry in knots.expiry.tolist()]
    essvi = map(tuple, knots.essvi.T.tolist())
    return [Grid(*fields) for fields in zip(knots.t.tolist(), essvi, expiries, *parts, strict=True)]


def _together(grids: list[Grid]) -> Knots:
    return Knots(
        floats([grid.t for grid in grids]),
        floats([grid.essvi for grid in grids]).T,
        np.array([-1 if grid.expiry is None else grid.expiry for grid in grids]),
        np.cumsum([0, *(grid.z.size for grid in grids)]),
        *(np.concatenate([vars(grid)[name] for grid in grids]) for name in ("z", "moneyness", "remoteness")),
    )


def grids(targets: Targets, slices: Slices, times: Floats, crowded: Bools) -> list[Grid]:
    return _apart(lay_out(targets, slices, times, crowded))


class Spline:
    """One slice of `Splines`, with its unknowns numbered from `offset`."""

    def __init__(self, grid: Grid, offset: int) -> None:
        self.grid, self.size, self._offset = grid, grid.z.size, offset
        self._own = own = spline.splines_on(_together([grid]))
        self.z, self.widths, self.typical_masses = grid.z[1:-1], own.width[1:-1], own.typical_mass[1:-1]

    def values(self, x: Floats) -> Rows:
        x = np.clip(x, self.grid.moneyness[0], self.grid.moneyness[-1])
        return self.blossom(x, x, x)

    def blossom(self, before: Floats, x: Floats, after: Floats) -> Rows:
        rows = zero_rows(x.size, 4)
        for r, points in enumerate(zip(before, x, after, strict=True)):
            spline.add_blossom(rows, r, self._own, 0, spline.cell_of(self._own, 0, x[r], 0), points, 1.0)
        return _rows(rows, self._offset)

    def masses(self) -> Rows:
        return _rows(spline.masses(self._own), self._offset)[1:-1] * self.typical_masses

    def unknowns(self, z: Floats) -> Rows:
        free = np.arange(spline.FIXED, self.size - spline.FIXED)
        below, share = np.divmod(np.interp(z, self.grid.z[free], free), 1.0)
        columns = self._offset + np.stack([below, below + 1]).astype(np.int64)
        return Rows(columns, np.stack([1.0 - share, share]), np.zeros(z.size))

    def density(self, unknowns: Floats) -> Floats:
        x = self.grid.moneyness
        return np.pad(2.0 * self.masses()(unknowns) / (x[2:] - x[:-2]), 1)


def _splines(knots: Knots) -> list[Spline]:
    return list(map(Spline, _apart(knots), knots.starts.tolist()))


@dataclass(frozen=True, eq=False)
class Programme:
    """The least ½ |squares·u + square_constants|² under `rows`, of which the last are soft, at `prices`."""

    squares: Matrix
    square_constants: Floats
    rows: Matrix
    row_constants: Floats
    prices: Floats


class Problem:
    def __init__(self, targets: Targets, grids: list[Grid]) -> None:
        self._model = Model(targets, _together(grids))
        self.splines = _splines(self._model.knots)

    def excess(self, unknowns: Floats) -> Floats:
        return self._model.excess(unknowns)

    def programme(self, prices: Floats, pulls: Floats) -> Programme:
        whole = solver.run_of(self._model.programme(prices, pulls), 0, len(self.splines) - 1)
        root, centre, size = whole.hessian.copy(), whole.gradient.copy(), whole.gradient.size
        cholesky.factor(root, cholesky.full_lengths(root))
        cholesky.solve(root, cholesky.full_lengths(root), centre)
        root[:, 0] = 1.0 / root[:, 0]
        columns = np.maximum(np.arange(size) - np.arange(root.shape[1])[:, None], 0)
        squares = stack([Rows(columns, root.T, centre)], size)[0]
        rows, is_soft = _rows(whole.rows), np.isfinite(whole.prices)
        matrix, constants = stack([rows[~is_soft], rows[is_soft]], size)
        return Programme(squares, squares @ centre, matrix, constants, whole.prices[is_soft])


def solve(programme: Programme, gap: float) -> tuple[Floats, int]:
    """The unknowns, and the steps taken. Raises `FitError`."""
    lower = sparse.tril(programme.squares.T @ programme.squares, format="coo")
    hessian = np.zeros((lower.shape[0], (lower.row - lower.col).max() + 1))
    hessian[lower.row, lower.row - lower.col] = lower.data
    matrix = programme.rows.sorted_indices()
    terms = np.diff(matrix.indptr).astype(np.int64)
    rows = zero_rows(terms.size, int(terms.max()))._replace(terms=terms, constant=programme.row_constants)
    is_term = np.arange(terms.max()) < terms[:, None]
    rows.columns[is_term], rows.weights[is_term] = matrix.indices, matrix.data
    prices = np.append(np.full(terms.size - programme.prices.size, np.inf), programme.prices)
    gradient = programme.squares.T @ programme.square_constants
    whole = QuadraticProgramme(hessian, gradient, rows, prices, np.ones(terms.size))
    unknowns, steps, converged = minimise(whole, solver.tuning_for(gap))
    if not converged:
        raise solver.not_converged()
    return unknowns, steps


class Solution(NamedTuple):
    splines: list[Spline]
    unknowns: Floats
    iterations: int


def fit_splines(targets: Targets, slices: Slices, times: Floats) -> Solution:
    passes = Passes(targets, slices, times, calendar=True)
    model, unknowns = passes.run()
    return Solution(_splines(model.knots), unknowns, passes.iterations)
