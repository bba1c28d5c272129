"""The paper's recipe: SciPy's trust-region least squares over the box of global coordinates.

It starts from ρ = 0, c = ½ and the a's of the at-the-money variances, with a ≤ 0.05, doubled while a
starting value exceeds it. `x_scale="jac"` is our one addition: without it the solver stops far from the
optimum on long chains. It has no prior for thin slices.
"""

import numpy as np
from scipy.optimize import least_squares

from essvi.calibration.basket import Basket
from essvi.calibration.fast.residuals import targets
from essvi.calibration.fast.solver import first_levels
from essvi.calibration.fast.start import survey
from essvi.calibration.fit import Fit
from essvi.model import black
from essvi.model.arrays import Floats, floats
from essvi.model.butterfly import Butterfly
from essvi.model.coordinates import RHO_LIMIT, from_global, to_global
from essvi.model.slices import Slices, total_variance

_EDGE = 1e-7
"""How far c stays from 0 and 1, so that it is still inside the box after rounding."""
_LEAST_STEP = 1e-6
"""The least a, as a share of θ: with less, the interval of ψ is lost to rounding."""


def _level_errors(
    jacobian: Floats, residuals: Floats, x: Floats, butterfly: Butterfly, calendar: bool
) -> Floats:
    """The standard error of each θ, by the delta method."""

    def levels(point: Floats) -> Floats:
        rho, a, c = point.reshape(3, -1)
        return from_global(rho, a, c, butterfly, calendar)[0]

    slopes = floats([levels(x + nudge) for nudge in 1e-7 * np.eye(x.size)]) - levels(x)
    norms = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-300)
    spread = np.linalg.pinv(jacobian / norms, rcond=1e-7).T @ (slopes / (1e-7 * norms[:, None]))
    variance = residuals @ residuals / max(residuals.size - x.size, 1)
    return floats(np.sqrt(variance * np.sum(spread**2, axis=0)))


def solve(
    basket: Basket, weights: Floats, butterfly: Butterfly, start: Slices | None, calendar: bool = True
) -> Fit:
    t, index, evaluations = basket.maturities, basket.slice_index, 0

    def residuals(x: Floats) -> Floats:
        nonlocal evaluations
        evaluations += 1
        rho, a, c = x.reshape(3, -1)
        theta, psi = from_global(rho, a, c, butterfly, calendar)
        s = np.sqrt(total_variance(basket.k, theta[index], rho[index], psi[index]))
        return weights * (basket.unit * black.normalised_price(basket.k, s, basket.is_call) - basket.mid)

    level, ones = first_levels(t, survey(targets(basket, weights))[0]), np.ones(t.size)
    rises = np.maximum(np.diff(level, prepend=0.0), 1e-3 * level) if calendar else level
    cold = np.concatenate((0.0 * ones, rises, 0.5 * ones))
    largest = 0.05
    while rises.max() > (largest if calendar else 0.5 * largest):
        largest *= 2.0
    low = np.concatenate((-RHO_LIMIT * ones, _LEAST_STEP * level, _EDGE * ones))
    high = np.concatenate((RHO_LIMIT * ones, largest * ones, (1.0 - _EDGE) * ones))
    x, is_warm = cold, False
    if start is not None:
        with np.errstate(all="ignore"):
            theta, rho, psi = start.at(t)
            warm = np.clip(np.concatenate((rho, *to_global(theta, rho, psi, butterfly, calendar))), low, high)
            is_warm = bool(np.sum(residuals(warm) ** 2) < np.sum(residuals(cold) ** 2))
        x = warm if is_warm else cold
    result = least_squares(residuals, x, bounds=(low, high), max_nfev=1000, ftol=1e-8, x_scale="jac")
    rho, a, c = result.x.reshape(3, -1)
    theta, psi = from_global(rho, a, c, butterfly, calendar)
    return Fit(
        t=t,
        theta=theta,
        rho=rho,
        psi=psi,
        butterfly=butterfly,
        cost=2.0 * float(result.cost),
        evaluations=evaluations,
        warm_start=is_warm,
        converged=bool(result.success),
        atm_vol_error=0.5
        * _level_errors(result.jac, result.fun, result.x, butterfly, calendar)
        / np.sqrt(theta * t),
        calendar=calendar,
    )
