"""Solving the programme a few times over, to find the quotes that cannot be met and let them go.

What counts is the number of quotes inside their spreads, which is not convex. Each pass charges a quote
for its distance from its spread, less the further out the pass before left it. The last pass ignores
those still outside, so that they bend nothing around them. These passes see only the expiries. The added
slices then take their shape from them, and move an expiry only where they need the room.
"""

import numpy as np

from essvi.model.arrays import Floats, Ints
from essvi.model.slices import Slices
from essvi.refined.fit.grid import Knots, lay_out
from essvi.refined.fit.problem import Model, lent_shape
from essvi.refined.fit.solver import State, solve_in_runs
from essvi.refined.fit.stale import stale_options
from essvi.refined.fit.targets import Targets

# These are judgements, set against the shares of quotes inside that `benchmarks.refined` prints.
_QUOTE_PRICE, _QUOTE_PULL = 1000.0, 1.0
"""The cost of each half spread outside the band, and the weight of the squared distance from the mid.
The first is so much the larger that smoothness gives way to any quote that can be met."""
_TRADE_PRICE, _TRADE_PULL = 0.2, 0.05
"""The same for a trade, which is one noisy draw and has no band that must be met."""
_LEAST_PRICE = 1e-3
"""For a quote that is ignored: the solver needs a positive price."""
_DOUBT = 10.0
"""A quote one half spread outside costs about this many times less in the next pass."""
_SEARCHES = 3
"""The most passes between the first and the last. They end sooner once one gains nothing."""
_CROWDED = 3
"""An expiry with this many quotes outside gets more knots. One or two are more likely stale."""
_STALE_TRUST = 0.01
"""What a quote of a doubted expiry counts: a hundred of them weigh as one of a sound expiry."""
_ROUGH_GAP, _FINE_GAP = 1e-1, 1e-5
"""The solver's tolerance in a search, which need only tell inside from outside, and in the last pass."""


class Passes:
    """The fit of the expiries, as it stands after the latest pass."""

    def __init__(self, targets: Targets, slices: Slices, times: Floats, calendar: bool) -> None:
        self._targets, self._slices, self._times, self._calendar = targets, slices, times, calendar
        self._is_joined, self.iterations = np.zeros(slices.t.size, np.bool_), 0

    def run(self) -> tuple[Model, Floats]:
        """The model of all slices, and its unknowns. Raises `FitError`."""
        is_quote = self._targets.is_quote
        full = np.where(is_quote, _QUOTE_PRICE, _TRADE_PRICE)
        knots, expiries, excess = self._search(full)
        kept = np.where(is_quote, excess == 0.0, 1.0 / (1.0 + excess) ** 2)
        prices, pulls = full * kept, np.where(is_quote, _QUOTE_PULL, _TRADE_PULL) * kept
        fitted = self._pass(expiries, prices, pulls, _FINE_GAP)

        model = Model(self._targets, knots, self._calendar, lent_shape(expiries.knots, fitted, knots))
        is_listed = knots.expiry >= 0
        unknowns, is_solved = np.zeros(knots.z.size), is_listed.copy()
        unknowns[is_listed.repeat(np.diff(knots.starts))] = fitted
        is_joined = np.append(False, self._is_joined)[is_listed.cumsum()]
        self._solve(model, prices, pulls, State(unknowns, is_solved, is_joined), _FINE_GAP)
        return model, unknowns

    def _search(self, full: Floats) -> tuple[Knots, Model, Floats]:
        """The knots to use, the model of their expiries, and how far outside each quote is left."""
        targets, no_pull = self._targets, np.zeros(full.size)
        stale = stale_options(targets, self._slices) if self._calendar else False
        trusted = np.where(stale, _STALE_TRUST * full, full)
        crowded = np.zeros(self._slices.t.size, np.bool_)
        while True:
            knots = lay_out(targets, self._slices, self._times, crowded, self._calendar)
            model = Model(targets, knots.of_expiries(), self._calendar)
            excess = model.excess(self._pass(model, trusted * targets.standing, no_pull, _ROUGH_GAP))
            if crowded.any() or not (crowded := self._missed(excess) >= _CROWDED).any():
                break
        before = full.size + 1
        for _ in range(_SEARCHES):
            if not 0 < (missed := self._missed(excess).sum()) < before:
                break
            prices, before = trusted / (1.0 + _DOUBT * excess), missed
            excess = model.excess(self._pass(model, prices, no_pull, _ROUGH_GAP))
        return knots, model, excess

    def _missed(self, excess: Floats) -> Ints:
        """The number of quotes outside, by expiry."""
        is_missed = (excess > 0.0) & self._targets.is_quote
        return np.add.reduceat(is_missed, self._targets.starts[:-1], dtype=np.int64)

    def _pass(self, model: Model, prices: Floats, pulls: Floats, gap: float) -> Floats:
        """Expiries that an earlier pass had to join are solved together from the start."""
        state = State(np.zeros(model.knots.z.size), np.zeros_like(self._is_joined), self._is_joined)
        self._solve(model, prices, pulls, state, gap)
        return state.unknowns

    def _solve(self, model: Model, prices: Floats, pulls: Floats, state: State, gap: float) -> None:
        self.iterations += solve_in_runs(model.programme(np.maximum(prices, _LEAST_PRICE), pulls), state, gap)
