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
from essvi.model.arrays import Bools, Floats

# These are judgements, held by the tests that spoil one expiry of generated and of real chains.
STRAINED = 0.007
"""The strain at which an expiry is flagged, and a culprit is looked for: 0.14 points of a 20% vol."""
_SIGNIFICANT = 9.0
"""What freeing a slice must save, in units of one price's noise: three standard errors, squared."""
_LEAST_SAVING = 0.1
"""The same as a share of the slice's cost, since the misfit of many prices is not independent noise."""
_DAMPING = 1e-3
"""Of the stiffness of θ: keeps the step finite in a direction that a thin slice's prices say nothing of."""
_NEAR = 0.05
"""Added to the gap in log time between two expiries, lest two of one date decide the roughness."""
_ALIKE, _STANDS_OUT = 0.1, 0.5
"""The roughness that an expiry adds when its vol is about 2% out of line, and about 10%."""
_AS_GOOD = 0.8
"""A removal that relieves this share of what the best one does is a cure too."""


def strains(basket: Basket, fit: Fit, weights: Weights) -> Floats:
    """By slice, about the share by which its vols would move if it were fitted alone; 0 if within noise."""
    data = targets(basket, option_weights(basket, weights))
    x = point(fit.theta, fit.psi * (1.0 + fit.rho), fit.psi * (1.0 - fit.rho))
    costs, gradient, band = evaluate(data, x)
    noise = survey(data)[1]
    stiffness = band[BLOCK + THETA :: BLOCK, 0] + noise
    band[:, 0] += np.repeat(np.append(1.0, _DAMPING * stiffness), BLOCK)
    step = gradient.copy()
    factor(band)
    solve(band, step)
    relief = np.minimum((gradient * step).reshape(-1, BLOCK)[1:].sum(axis=1), costs)
    significant = (relief > _SIGNIFICANT * noise) & (relief > _LEAST_SAVING * costs)
    return np.where(significant, 0.5 * np.sqrt(np.abs(relief) / stiffness), 0.0)


def _own_levels(basket: Basket) -> Floats:
    """By slice, the variance at the money by its own prices alone."""
    return first_levels(basket.maturities, survey(targets(basket, np.ones(len(basket))))[0])


def in_calendar_order(basket: Basket, slack: float = 0.0) -> Bools:
    """By slice, whether its own variance at the money lies between its neighbours', to a share `slack`."""
    rises = np.diff(np.log(_own_levels(basket))) > -slack
    ordered: Bools = np.append(True, rises) & np.append(rises, True)
    return ordered


def _roughness(t: Floats, level: Floats) -> float:
    steps = np.abs(np.diff(np.log(level / t)))
    return float(np.sum(steps + steps**2 / (np.diff(np.log(t)) + _NEAR)))


def _misfits(basket: Basket, fit: Fit) -> Floats:
    """By slice, the mean price error over the standard deviation."""
    errors = np.bincount(basket.slice_index, np.abs(basket.errors_bp(fit.prices(basket))))
    misfit: Floats = errors / (np.diff(basket.starts) * np.sqrt(fit.theta))
    return misfit


def _suspects(strain: Floats, roughness: Floats, misfit: Floats) -> list[int]:
    """Those that stand out of the term structure, are most strained or next to it, or are worst fitted."""
    beside = np.convolve(strain > 0.0, np.ones(3), mode="same") > 0
    standing_out = [i for i in np.argsort(roughness) if beside[i]][:2]
    around = np.clip(strain.argmax() + np.array([-1, 1]), 0, strain.size - 1)
    return [
        int(i) for i in dict.fromkeys([*standing_out, *np.argsort(-strain)[:2], *around, misfit.argmax()])
    ]


def culprit(
    basket: Basket,
    fit: Fit,
    strain: Floats,
    weights: Weights,
    refit: Callable[[Basket], Fit],
    spared: Bools | None = None,
) -> int | None:
    """The slice whose removal ends a conflict between expiries, if there is one.

    Two that contradict each other both qualify: the one that stands out of the term structure goes, or if
    neither does, the one whose own quotes agree less. One that is in line and bends no other stays.
    A slice that is `spared` stays too, and its strain does not count.
    """
    t = basket.maturities
    if t.size < 3 or strain.max() < STRAINED:
        return None
    level, counts = _own_levels(basket), np.ones(t.size, bool) if spared is None else ~spared
    roughness = np.array([_roughness(np.delete(t, i), np.delete(level, i)) for i in range(t.size)])
    relief, harmful, misfit = {}, set(), _misfits(basket, fit)
    for i in filter(counts.__getitem__, _suspects(strain, roughness, misfit)):
        rest = basket.select(basket.slice_index != i)
        after = strains(rest, refit(rest), weights) * np.delete(counts, i)
        relief[i] = np.sum(strain**2) - np.sum(after**2)
        if np.max(np.delete(strain, i) - after) > 0.5 * STRAINED:
            harmful.add(i)
    most = max(relief.values())
    # A slice that only strains against its own butterfly bound is in conflict with no other.
    if not harmful or most < 0.5 * strain.max() ** 2:
        return None
    cures = [i for i in relief if relief[i] > _AS_GOOD * most]
    worst = max((i for i in cures if roughness[i] < roughness[cures].min() + _ALIKE), key=lambda i: misfit[i])
    return worst if worst in harmful or _roughness(t, level) - roughness[worst] > _STANDS_OUT else None
