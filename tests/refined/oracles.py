"""Independent answers: prices in exact arithmetic, and the programme under other solvers."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
from scipy import sparse

from essvi.refined.fit.grid import lay_out, maturities
from essvi.refined.fit.problem import Model
from essvi.refined.fit.solver import State, run_of, solve_in_runs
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
    knots = lay_out(targets, slices, maturities(slices), np.zeros(slices.t.size, bool))
    return Model(targets, knots).programme(1000.0 * ones, ones)


def solve_as_the_fit_does(programme, gap):
    state = State(np.zeros(programme.gradient.size), *np.zeros((2, programme.starts.size - 1), bool))
    solve_in_runs(programme, state, gap)
    return state


def matrices(programme):
    """Of the whole programme: the Hessian, the rows, their constants and their prices."""
    whole, size = run_of(programme, 0, programme.starts.size - 2), programme.gradient.size
    lower = sum(sparse.diags_array(whole.hessian[d:, d], offsets=-d) for d in range(whole.hessian.shape[1]))
    _, columns, weights, constant = whole.rows
    places = np.indices(columns.shape)[0].ravel(), columns.ravel()
    rows = sparse.csr_array((weights.ravel(), places), shape=(constant.size, size))
    rows.eliminate_zeros()
    return lower + sparse.tril(lower, -1).T, rows, constant, whole.prices


def objective(programme, unknowns):
    hessian, rows, constant, prices = matrices(programme)
    shortfall, is_soft = np.maximum(-(rows @ unknowns + constant), 0.0), np.isfinite(prices)
    return unknowns @ (0.5 * hessian @ unknowns + programme.gradient) + prices[is_soft] @ shortfall[is_soft]


def _standard_form(programme):
    """Minimise ½ xᵀPx + cᵀx with Gx ≥ h, over the unknowns and then the shortfalls."""
    hessian, rows, constant, prices = matrices(programme)
    soft = np.flatnonzero(np.isfinite(prices))
    hessian = sparse.block_diag([hessian, sparse.csc_array((soft.size, soft.size))])
    rows = sparse.hstack([rows, sparse.eye_array(prices.size, format="csc")[:, soft]])
    cost = np.append(programme.gradient, prices[soft])
    return sparse.csc_matrix(sparse.triu(hessian)), cost, sparse.csc_matrix(rows), -constant


def solve_with_piqp(programme):
    import piqp

    hessian, cost, rows, floors = _standard_form(programme)
    size, solver = programme.gradient.size, piqp.SparseSolver()
    solver.settings.eps_duality_gap_rel = 1e-6
    lowest = np.where(np.arange(cost.size) < size, -np.inf, 0.0)
    solver.setup(hessian, cost, None, None, rows, floors, None, lowest, None)
    solver.solve()
    return solver.result.x[:size].copy()


def solve_with_clarabel(programme):
    import clarabel

    hessian, cost, rows, floors = _standard_form(programme)
    size, settings = programme.gradient.size, clarabel.DefaultSettings()
    soft = cost.size - size
    settings.verbose, settings.tol_gap_rel = False, 1e-6
    rows = sparse.csc_matrix(sparse.vstack([rows, sparse.eye_array(soft, cost.size, k=size)]))
    limits, cones = np.append(-floors, np.zeros(soft)), [clarabel.NonnegativeConeT(rows.shape[0])]
    return np.array(clarabel.DefaultSolver(hessian, cost, -rows, limits, cones, settings).solve().x[:size])
