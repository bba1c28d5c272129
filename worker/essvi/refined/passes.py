"""Solving the programme a few times over, to find the quotes that cannot be met and let them go.

What counts is the number of quotes inside their spreads, which is not convex. Each pass charges a quote
for its distance from its spread, less the further out the pass before left it. The last pass ignores
those still outside, so that they bend nothing around them.
"""

from typing import NamedTuple

import numpy as np

from essvi.model.arrays import Bools, Floats
from essvi.model.slices import Slices
from essvi.refined.grid import grids
from essvi.refined.problem import Problem
from essvi.refined.solver import solve
from essvi.refined.spline import Spline
from essvi.refined.targets import Targets

_QUOTE_PRICE = 1000.0
_TRADE_PRICE = 2.0
_LEAST_PRICE = 1e-3
_DOUBT = 10.0  # A quote one half spread outside costs about this many times less in the next pass.
_SEARCHES = 3  # passes between the first and the last
_ROUGH_GAP, _FINE_GAP = 1e-1, 1e-5


class Solution(NamedTuple):
    splines: list[Spline]
    unknowns: Floats
    iterations: int


def _crowded(targets: Targets, outside: Bools) -> Bools:
    """Expiries where several quotes were missed, perhaps for want of knots."""
    return np.add.reduceat(outside & targets.is_quote, targets.starts[:-1], dtype=np.int64) >= 3


def fit_splines(targets: Targets, slices: Slices, times: Floats) -> Solution:
    """Raises `FitError`."""
    steps: list[int] = []

    def run(prices: Floats, pulls: Floats, gap: float) -> tuple[Floats, Floats]:
        unknowns, taken = solve(problem.programme(np.maximum(prices, _LEAST_PRICE), pulls), gap)
        steps.append(taken)
        return unknowns, problem.excess(unknowns)

    full, none = np.where(targets.is_quote, _QUOTE_PRICE, _TRADE_PRICE), np.zeros(targets.k.size)
    problem = Problem(targets, grids(targets, slices, times, np.zeros(slices.t.size, dtype=np.bool_)))
    _, excess = run(full * targets.standing, none, _ROUGH_GAP)
    if (crowded := _crowded(targets, excess > 0.0)).any():
        problem = Problem(targets, grids(targets, slices, times, crowded))
        _, excess = run(full * targets.standing, none, _ROUGH_GAP)
    for _ in range(_SEARCHES):
        missed = np.count_nonzero(excess * targets.is_quote)
        if not missed:
            break
        _, excess = run(full / (1.0 + _DOUBT * excess), none, _ROUGH_GAP)
        if np.count_nonzero(excess * targets.is_quote) >= missed:
            break
    kept = np.where(targets.is_quote, excess == 0.0, 1.0 / (1.0 + excess) ** 2)
    unknowns, _ = run(full * kept, kept, _FINE_GAP)
    return Solution(problem.splines, unknowns, sum(steps))
