"""Sequential eSSVI, after Corbetta, Cohort, Laachir and Martini.

Slices are fitted one by one from the shortest maturity. Each is tied to its quote (k*, θ*) nearest the
money by θ = θ* − ρψk*. ρ is searched on a grid that is then refined, and for each ρ, ψ by Brent's method
within the bounds that the previous slice leaves. The loss is the absolute price error. The bounds include
ψ ≤ ψ₋θ/θ₋, which the original leaves out and without which slices can cross.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from essvi.calibration.basket import Basket
from essvi.model import black
from essvi.model.arrays import Floats, floats
from essvi.model.coordinates import RHO_LIMIT
from essvi.model.slices import Slices, total_variance
from essvi.validation.rivals.anchors import anchors

_GRIDS = (20, 7, 7, 7)
"""Points of ρ in the first grid and in each refinement. The last are 0.0016 apart, finer than prices tell."""
_INSIDE = 1e-9
"""The share by which ψ stays inside its bounds, so that rounding cannot cross them."""


class _Slice(NamedTuple):
    theta: float
    rho: float
    psi: float


def fit_sequential(basket: Basket, weights: Floats) -> tuple[Slices, list[int]]:
    """The slices, and the places of those that were stuck. Raises `FitError`.

    A slice is stuck when the previous one leaves no room to pass through its anchor. The method has no
    answer to that; here such a slice repeats the previous one, so that later maturities can go on.
    """
    fitted: list[_Slice] = []
    stuck = []
    groups = np.split(basket.order, basket.starts[1:-1])
    for place, (options, k, theta) in enumerate(zip(groups, *anchors(basket), strict=True)):
        previous = fitted[-1] if fitted else None
        found = _Search(basket.select(options), weights[options], k, theta, previous).best()
        if found is None:
            stuck.append(place)
            last = fitted[-1]
            found = _Slice(last.theta * (1.0 + 2.0 * _INSIDE), last.rho, last.psi * (1.0 + 0.5 * _INSIDE))
        fitted.append(found)
    return Slices(basket.maturities, *floats(fitted).T.copy()), stuck


class _Search:
    """One maturity's search."""

    def __init__(
        self, basket: Basket, weights: Floats, k: float, theta: float, previous: _Slice | None
    ) -> None:
        self.basket, self.weights, self.previous = basket, weights, previous
        self.anchor_k, self.anchor_theta = k, theta

    def best(self) -> _Slice | None:
        grid, step = np.linspace(-RHO_LIMIT, RHO_LIMIT, _GRIDS[0], retstep=True)
        # Close to the previous slice, only a narrow range around its ρ is open.
        rhos = [*grid, self.previous.rho] if self.previous else grid
        loss, found = min(map(self._at_rho, rhos), key=lambda result: result[0])
        if found is None:
            return None
        for points in _GRIDS[1:]:
            offsets, step = np.linspace(-step, step, points + 2, retstep=True)
            for rho in found.rho + np.delete(offsets[1:-1], points // 2):
                trial_loss, trial = self._at_rho(rho)
                if trial and trial_loss < loss:
                    loss, found = trial_loss, trial
        return found

    def _at_rho(self, rho: float) -> tuple[float, _Slice | None]:
        low, high = self._bounds(rho) if abs(rho) <= RHO_LIMIT else (0.0, 0.0)
        if not low < high:
            return np.inf, None
        result = minimize_scalar(
            lambda psi: self._loss(self._slice(rho, psi)), bounds=(low, high), options={"xatol": 1e-4 * high}
        )
        return result.fun, self._slice(rho, result.x)

    def _slice(self, rho: float, psi: float) -> _Slice:
        return _Slice(self.anchor_theta - rho * psi * self.anchor_k, rho, psi)

    def _bounds(self, rho: float) -> tuple[float, float]:
        """The range of ψ with no butterfly (Gatheral–Jacquier) and no calendar arbitrage."""
        wing, tilt = 1.0 + abs(rho), rho * self.anchor_k
        low, high = 0.0, min(4.0, 2.0 * (np.sqrt(tilt**2 + wing * self.anchor_theta) - tilt)) / wing
        if last := self.previous:
            low = last.psi * max((1.0 + last.rho) / (1.0 + rho), (1.0 - last.rho) / (1.0 - rho))
            if (cost := last.theta / last.psi + tilt) > 0.0:
                high = min(high, self.anchor_theta / cost)
        return low * (1.0 + _INSIDE), high * (1.0 - _INSIDE)

    def _loss(self, trial: _Slice) -> float:
        basket = self.basket
        value = black.normalised_price(basket.k, np.sqrt(total_variance(basket.k, *trial)), basket.is_call)
        return float(self.weights @ np.abs(basket.unit * value - basket.mid))
