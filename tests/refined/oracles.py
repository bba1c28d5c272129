"""Independent answers: prices in exact arithmetic, and the programme under other solvers."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
from scipy import sparse

from essvi.refined.fit.grid import grids, maturities
from essvi.refined.fit.problem import Problem
from essvi.refined.fit.targets import targets_of


def exact_call(part):
    """A slice's call price as a function of moneyness, in rationals."""
    pieces = list(pairwise(zip(map(Fraction, part.moneyness), map(Fraction, part.density), strict=True)))

    def moment(power, above):
        total = Fraction(0)
        for (a, fa), (b, fb) in pieces:
            if b > above:
                slope, low = (fb - fa) / (b - a), max(a, above)
                for factor, n in ((fa - slope * a, power + 1), (slope, power + 2)):
                    total += factor * (b**n - low**n) / n
        return total

    mass, first = moment(0, 0), moment(1, 0)

    def call(x):
        strike = Fraction(x) * first / mass
        return (moment(1, strike) - strike * moment(0, strike)) / first

    return call


def programme_of(basket, slices):
    """Like that of the fit's last pass."""
    targets, ones = targets_of(basket, slices), np.ones(len(basket))
    problem = Problem(targets, grids(targets, slices, maturities(slices), np.zeros(slices.t.size, bool)))
    return problem.programme(1000.0 * ones, ones)


def objective(programme, unknowns):
    levels = (programme.rows @ unknowns + programme.row_constants)[-programme.prices.size :]
    squares = programme.squares @ unknowns + programme.square_constants
    return 0.5 * squares @ squares + programme.prices @ np.maximum(-levels, 0.0)


def _standard_form(programme):
    """Minimise ½ xᵀPx + cᵀx with Gx ≥ h, over the unknowns and then the shortfalls."""
    soft, count = programme.prices.size, programme.row_constants.size
    hessian = sparse.block_diag([programme.squares.T @ programme.squares, sparse.csc_array((soft, soft))])
    rows = sparse.hstack([programme.rows, sparse.eye_array(count, soft, k=soft - count)])
    cost = np.append(programme.squares.T @ programme.square_constants, programme.prices)
    return sparse.csc_matrix(sparse.triu(hessian)), cost, sparse.csc_matrix(rows), -programme.row_constants


def solve_with_piqp(programme):
    import piqp

    hessian, cost, rows, floors = _standard_form(programme)
    size, solver = programme.rows.shape[1], piqp.SparseSolver()
    solver.settings.eps_duality_gap_rel = 1e-6
    lowest = np.where(np.arange(cost.size) < size, -np.inf, 0.0)
    solver.setup(hessian, cost, None, None, rows, floors, None, lowest, None)
    solver.solve()
    return solver.result.x[:size].copy()


def solve_with_clarabel(programme):
    import clarabel

    hessian, cost, rows, floors = _standard_form(programme)
    size, soft, settings = programme.rows.shape[1], programme.prices.size, clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_rel = False, 1e-6
    rows = sparse.csc_matrix(sparse.vstack([rows, sparse.eye_array(soft, cost.size, k=size)]))
    limits, cones = np.append(-floors, np.zeros(soft)), [clarabel.NonnegativeConeT(rows.shape[0])]
    return np.array(clarabel.DefaultSolver(hessian, cost, -rows, limits, cones, settings).solve().x[:size])
