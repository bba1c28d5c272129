"""Expiries that the no-arbitrage constraints hold away from their own quotes, and which one is to blame."""

from collections.abc import Callable

import numpy as np

from essvi.calibration.basket import Basket
from essvi.calibration.fast.banded import BLOCK, THETA, factor, solve
from essvi.calibration.fast.residuals import evaluate, targets
from essvi.calibration.fast.solver import first_levels, point
from essvi.calibration.fast.start import survey
from essvi.calibration.fit import Fit
from essvi.calibration.weights import Weights, option_weights
from essvi.model.arrays import Floats

STRAINED = 0.007
"""The strain at which an expiry is flagged, and a culprit is looked for."""

_SIGNIFICANT = 9.0


def strains(basket: Basket, fit: Fit, weights: Weights) -> Floats:
    """By slice, about the share by which its vols would move if it were fitted alone; 0 if within noise."""
    data = targets(basket, option_weights(basket, weights))
    x = point(fit.theta, fit.psi * (1.0 + fit.rho), fit.psi * (1.0 - fit.rho))
    costs, gradient, band = evaluate(data, x)
    noise = survey(data)[1]
    stiffness = band[BLOCK + THETA :: BLOCK, 0] + noise
    band[:, 0] += np.repeat(np.append(1.0, 1e-3 * stiffness), BLOCK)
    step = gradient.copy()
    factor(band)
    solve(band, step)
    relief = np.minimum((gradient * step).reshape(-1, BLOCK)[1:].sum(axis=1), costs)
    significant = (relief > _SIGNIFICANT * noise) & (relief > 0.1 * costs)
    return np.where(significant, 0.5 * np.sqrt(np.abs(relief) / stiffness), 0.0)


def _roughness(t: Floats, level: Floats) -> float:
    steps = np.abs(np.diff(np.log(level / t)))
    return float(np.sum(steps + steps**2 / (np.diff(np.log(t)) + 0.05)))


def _suspects(basket: Basket, fit: Fit, strain: Floats, roughness: Floats) -> list[int]:
    """Those that stand out of the term structure, are most strained, or are worst fitted."""
    beside = np.convolve(strain > 0.0, np.ones(3), mode="same") > 0
    errors = np.bincount(basket.slice_index, np.abs(basket.errors_bp(fit.prices(basket))))
    misfit = errors / (np.diff(basket.starts) * np.sqrt(fit.theta))
    standing_out = [i for i in np.argsort(roughness) if beside[i]][:2]
    return [int(i) for i in dict.fromkeys([*standing_out, *np.argsort(-strain)[:2], misfit.argmax()])]


def culprit(
    basket: Basket, fit: Fit, strain: Floats, weights: Weights, refit: Callable[[Basket], Fit]
) -> int | None:
    """The slice whose removal ends a conflict between expiries, if there is one.

    Two that contradict each other both qualify: the one that stands out of the term structure goes.
    """
    t = basket.maturities
    if t.size < 3 or strain.max() < STRAINED:
        return None
    level = first_levels(t, survey(targets(basket, np.ones(len(basket))))[0])
    roughness = np.array([_roughness(np.delete(t, i), np.delete(level, i)) for i in range(t.size)])
    relief, is_conflict = {}, False
    for i in _suspects(basket, fit, strain, roughness):
        rest = basket.select(basket.slice_index != i)
        after = strains(rest, refit(rest), weights)
        relief[i] = np.sum(strain**2) - np.sum(after**2)
        # A slice that only strains against its own butterfly bound harms no other.
        is_conflict |= bool(np.max(np.delete(strain, i) - after) > 0.5 * STRAINED)
    most = max(relief.values())
    if not is_conflict or most < 0.5 * strain.max() ** 2:
        return None
    return min((i for i in relief if relief[i] > 0.8 * most), key=lambda i: roughness[i])
