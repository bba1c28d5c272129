"""Solving the programme a few times over, to find the quotes that cannot be met and let them go.

What counts is the number of quotes inside their spreads, which is not convex. Each pass charges a quote
for its distance from its spread, less the further out the pass before left it. The last pass ignores
those still outside, so that they bend nothing around them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from essvi.model.arrays import Floats, Ints, floats
from essvi.model.slices import Slices
from essvi.refined.fit.grid import grids
from essvi.refined.fit.problem import Problem
from essvi.refined.fit.solver import solve
from essvi.refined.fit.spline import Spline
from essvi.refined.fit.stale import stale_options
from essvi.refined.fit.targets import Targets

# The cost of each half spread outside the band, and the weight of the squared distance from the mid.
_QUOTE_PRICE, _QUOTE_PULL = 1000.0, 1.0
_TRADE_PRICE, _TRADE_PULL = 0.2, 0.05  # A trade is one noisy draw, with no band that must be met.
_LEAST_PRICE = 1e-3
_DOUBT = 10.0  # A quote one half spread outside costs about this many times less in the next pass.
_SEARCHES = 3  # passes between the first and the last
_CROWDED = 3  # An expiry with this many quotes outside gets more knots.
_STALE_TRUST = 0.01
_ROUGH_GAP, _FINE_GAP = 1e-1, 1e-5


class Solution(NamedTuple):
    splines: list[Spline]
    unknowns: Floats
    iterations: int


def _missed(targets: Targets, excess: Floats) -> Ints:
    """The number of quotes outside, by expiry."""
    return np.add.reduceat((excess > 0.0) & targets.is_quote, targets.starts[:-1], dtype=np.int64)


def fit_splines(targets: Targets, slices: Slices, times: Floats) -> Solution:
    """Raises `FitError`."""
    steps: list[int] = []

    def run(prices: Floats, pulls: ArrayLike = 0.0, gap: float = _ROUGH_GAP) -> Floats:
        unknowns, taken = solve(problem.programme(np.maximum(prices, _LEAST_PRICE), floats(pulls)), gap)
        steps.append(taken)
        return unknowns

    full = np.where(targets.is_quote, _QUOTE_PRICE, _TRADE_PRICE)
    trusted = np.where(stale_options(targets, slices), _STALE_TRUST * full, full)
    problem = Problem(targets, grids(targets, slices, times, np.zeros(slices.t.size, dtype=np.bool_)))
    excess = problem.excess(run(trusted * targets.standing))
    if (crowded := _missed(targets, excess) >= _CROWDED).any():
        problem = Problem(targets, grids(targets, slices, times, crowded))
        excess = problem.excess(run(trusted * targets.standing))
    before = targets.k.size + 1
    for _ in range(_SEARCHES):
        if not 0 < (missed := _missed(targets, excess).sum()) < before:
            break
        excess, before = problem.excess(run(trusted / (1.0 + _DOUBT * excess))), missed
    kept = np.where(targets.is_quote, excess == 0.0, 1.0 / (1.0 + excess) ** 2)
    pulls = np.where(targets.is_quote, _QUOTE_PULL, _TRADE_PULL)
    return Solution(problem.splines, run(full * kept, pulls * kept, _FINE_GAP), sum(steps))
