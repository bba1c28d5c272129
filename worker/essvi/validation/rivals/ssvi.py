"""SSVI: eSSVI with one ρ for all maturities, so 2N + 1 parameters.

In ln θ and ln ψ the calendar conditions are linear (ψ and θ/ψ do not fall), and so are the
Gatheral–Jacquier bounds but for a term ln(1 ± ρ).
"""

import numpy as np

from essvi.calibration.basket import Basket
from essvi.model import black
from essvi.model.arrays import Floats
from essvi.model.butterfly import psi_limit
from essvi.model.coordinates import RHO_LIMIT
from essvi.model.slices import Slices, variance_in_k
from essvi.validation.rivals.anchors import rising_variances
from essvi.validation.rivals.gauss_newton import Linearised, Solution, minimise

_MARGIN = 1e-7
"""Keeps each inequality strict, whatever the rounding in a step."""


def fit_ssvi(basket: Basket, weights: Floats) -> tuple[Slices, Solution]:
    """The least Σ (weight × error)². Raises `FitError`."""
    k, scale = basket.k, weights * basket.unit

    def evaluate(x: Floats) -> Linearised:
        (theta, psi), rho = np.exp(x[:-1].reshape(-1, 2))[basket.slice_index].T, x[-1]
        w, slope, _ = variance_in_k(k, theta, rho, psi)
        s = np.sqrt(w)
        errors = scale * black.normalised_price(k, s, basket.is_call) - weights * basket.mid
        by_variance = (scale * black.normalised_vega(k, s) / (2.0 * s))[:, None]
        # w is homogeneous in (θ, ψk), which gives both derivatives from the slope in k.
        own = np.column_stack((w - k * slope, k * slope))
        by_rho = 0.5 * psi * k * (1.0 + theta / (2.0 * w - theta - rho * psi * k))
        return Linearised(errors, by_variance * own, by_variance * by_rho[:, None])

    theta = rising_variances(basket)
    psi = np.sqrt(theta) * 0.5 * min(1.0, 2.0 / np.sqrt(theta[-1]))
    solution = minimise(basket, evaluate, _constraints, np.append(np.log(np.column_stack((theta, psi))), 0.0))
    return _slices(basket.maturities, solution.x), solution


def _constraints(x: Floats) -> tuple[Floats, Floats]:
    identity = np.eye(x.size)
    theta, psi, rho = identity[0:-1:2], identity[1:-1:2], identity[-1:]
    calendar = np.vstack((np.diff(psi, axis=0), np.diff(theta - psi, axis=0)))
    butterfly = np.vstack((theta - 2.0 * psi, -psi[-1:]))
    values, rows = [calendar @ x - _MARGIN], [calendar]
    for sign in (1.0, -1.0):
        wing = 1.0 + sign * x[-1]
        values += [butterfly @ x + np.log(4.0 / wing) - _MARGIN, RHO_LIMIT - sign * x[-1:]]
        rows += [butterfly - sign / wing * rho, -sign * rho]
    return np.concatenate(values), np.vstack(rows)


def _slices(t: Floats, x: Floats) -> Slices:
    """The solution, swept once so that no tolerance of the solver is left in it."""
    theta, psi = np.exp(x[:-1].reshape(-1, 2)).T
    rho, rise = np.full(t.size, x[-1]), (1.0 + 1e-12) ** np.arange(t.size)
    psi = rise * np.maximum.accumulate(psi)
    theta = psi * rise * np.maximum.accumulate(theta / psi)
    return Slices(t, theta, rho, psi * min(1.0, (1.0 - 1e-12) * (psi_limit(theta, rho) / psi).min()))
