"""Choosing where to start, and reading the answer."""

import numpy as np

from essvi.calibration.basket import Basket
from essvi.calibration.fast.banded import BLOCK, LEFT, RIGHT, THETA
from essvi.calibration.fast.descent import Descent, descend
from essvi.calibration.fast.prior import TYPICAL_SLOPE, Prior, ties
from essvi.calibration.fast.residuals import Targets, targets
from essvi.calibration.fast.start import survey
from essvi.calibration.fit import Fit
from essvi.errors import FitError
from essvi.model.arrays import Floats
from essvi.model.butterfly import Butterfly
from essvi.model.slices import Slices

_FAR = 0.7
"""A warm fit that ends further than this from its start, in any log unknown, is checked by a cold one."""
_QUIET = 0.03
"""Residuals below this share of the expected noise show that the data deserve more trust than the prior."""


def point(theta: Floats, u: Floats, v: Floats) -> Floats:
    x = np.ones((theta.size + 1, BLOCK))
    x[1:, THETA], x[1:, RIGHT], x[1:, LEFT] = theta, u, v
    return np.log(x).ravel()


def first_levels(t: Floats, theta: Floats) -> Floats:
    """Gives slices with no usable price the vol of their neighbours. Raises `FitError` if all are so."""
    known = theta > 0.0
    if known.all():
        return theta
    if not known.any():
        raise FitError("no_usable_options", "no price lies within the static bounds, so none has a vol")
    return t * np.interp(t, t[known], theta[known] / t[known])


def _warm_point(start: Slices, t: Floats, level: Floats) -> Floats | None:
    """The start's shape at today's level; None if the start is no surface at all."""
    with np.errstate(all="ignore"):
        theta, rho, psi = start.at(t)
        moved = np.where(np.abs(np.log(level / theta)) > 0.2, level / theta, 1.0)
        psi = psi * np.sqrt(moved)
        x = point(theta * moved, psi * (1.0 + rho), psi * (1.0 - rho))
    return x if np.isfinite(x).all() else None


def _loosen(
    data: Targets, prior: Prior, noise: Floats, best: Descent, exact: bool, calendar: bool
) -> Descent:
    """Weakens the prior for as long as the residuals are far below the noise that set its weight."""
    freedom = data.k.size - BLOCK * noise.size
    trust = 1.0
    while freedom >= 2 and (seen := np.sum(best.costs / noise) / (freedom * _QUIET)) < 0.5 * trust > 1e-8:
        trust = max(seen, 1e-9)
        weaker = prior._replace(rows=prior.rows * trust**0.5, offset=prior.offset * trust**0.5)
        again = descend(data, weaker, noise, best.x, exact, calendar)
        best = again._replace(evaluations=best.evaluations + again.evaluations)
    return best


def solve(
    basket: Basket,
    weights: Floats,
    butterfly: Butterfly,
    start: Slices | None,
    calendar: bool = True,
    announcements: Floats | None = None,
) -> Fit:
    data, t, exact = targets(basket, weights), basket.maturities, butterfly == "mm"
    level, noise, thin = survey(data)
    level = first_levels(t, level)
    prior = ties(t, level, noise, thin, np.empty(0) if announcements is None else announcements)
    warm = None if start is None else _warm_point(start, t, level)
    runs = [] if warm is None else [descend(data, prior, noise, warm, exact, calendar)]
    if warm is None or not runs[0].converged or np.abs(runs[0].x - warm).max() > _FAR:
        slope = TYPICAL_SLOPE * np.sqrt(level)
        runs.append(descend(data, prior, noise, point(level, slope, slope), exact, calendar))
    best = min(runs, key=lambda run: run.total)._replace(evaluations=sum(run.evaluations for run in runs))
    if prior.offset.size:
        best = _loosen(data, prior, noise, best, exact, calendar)

    unknowns = np.exp(best.x[BLOCK:])
    theta, u, v = unknowns[THETA::BLOCK].copy(), unknowns[RIGHT::BLOCK], unknowns[LEFT::BLOCK]
    seen = best.costs / np.maximum(np.diff(data.starts) - BLOCK, 1)
    residual_variance = np.where(thin, np.maximum(noise, seen), seen)
    return Fit(
        t=t,
        theta=theta,
        rho=(u - v) / (u + v),
        psi=0.5 * (u + v),
        butterfly=butterfly,
        cost=float(best.costs.sum()),
        evaluations=best.evaluations,
        warm_start=warm is not None,
        converged=best.converged,
        atm_vol_error=0.5 * np.sqrt(theta / t * residual_variance * best.level_variance),
        calendar=calendar,
    )
