"""Calibration of the Carr–Pelts–Tehranchi model, in ln τ and ln h″, with exact derivatives."""

import numpy as np

from essvi.calibration.basket import Basket
from essvi.model.arrays import Floats
from essvi.validation.rivals.anchors import rising_variances
from essvi.validation.rivals.cpt import Cpt, CptShape, price_at
from essvi.validation.rivals.gauss_newton import Linearised, Solution, minimise

NODES = np.linspace(-2.5, 2.5, 12)
"""The paper's 2 × 6 nodes. The curvature of the piece that holds 0 stays at 1, which sets the scale."""

_LOG_CURVATURES = np.log([1e-4, 1e2])
"""Bounds on h″, against 1 for a normal: they allow a nearly exponential tail and a nearly cut one."""


def fit_cpt(basket: Basket, weights: Floats, nodes: Floats = NODES) -> tuple[Cpt, Solution]:
    """The least Σ (weight × error)², starting from Black–Scholes. Raises `FitError`."""
    count, which = basket.maturities.size, basket.slice_index
    centre = int(np.searchsorted(nodes, 0.0))
    scale = weights * basket.unit

    def shape_of(x: Floats) -> CptShape:
        return CptShape(nodes, np.insert(np.exp(x[count:]), centre, 1.0))

    def evaluate(x: Floats) -> Linearised:
        shape, taus = shape_of(x), np.exp(x[:count])
        d, tau = shape.boundary(basket.k, taus, which), taus[which]
        errors = scale * price_at(shape, basket.k, d, tau, basket.is_call) - weights * basket.mid
        by_curvature = shape.sensitivities(d + tau) - np.exp(basket.k)[:, None] * shape.sensitivities(d)
        shared = np.delete(by_curvature * shape.curvatures, centre, axis=1) * scale[:, None]
        return Linearised(errors, (scale * tau * shape.density(d + tau))[:, None], shared)

    identity = np.eye(count + nodes.size)
    rows = np.vstack((np.diff(identity[:count], axis=0), identity[count:], -identity[count:]))
    floors = np.append(np.zeros(count - 1), np.repeat(_LOG_CURVATURES * [1.0, -1.0], nodes.size))
    start = np.append(0.5 * np.log(rising_variances(basket)), np.zeros(nodes.size))
    solution = minimise(basket, evaluate, lambda x: (rows @ x - floors, rows), start)
    tau = np.maximum.accumulate(np.exp(solution.x[:count]))
    return Cpt(basket.maturities, tau, shape_of(solution.x)), solution
