"""From a basket and its eSSVI slices to a refined block."""

import numpy as np

from essvi.calibration.basket import Basket
from essvi.errors import FitError, InputError
from essvi.model import black
from essvi.model.arrays import Floats, floats
from essvi.model.slices import Slices
from essvi.refined import gate
from essvi.refined.block import RefinedBlock, RefinedFit, RefinedSlice
from essvi.refined.fit.grid import STEP, maturities, time_of
from essvi.refined.fit.passes import fit_splines
from essvi.refined.fit.spline import Spline
from essvi.refined.fit.targets import targets_of
from essvi.refined.pricing.density import Densities
from essvi.refined.pricing.smile import RefinedSmile

REASONS = ("too_large", "not_converged", "arbitrage", "worse_than_essvi")
"""Every `FitError.reason` of `refine`."""

MAX_SLICES = 600
MAX_OPTIONS = 200_000

_WING = 1e-9
_HANDOVER_STEPS = 32
_ERROR_ALLOWANCE = 1.1, 0.1  # a factor, and basis points


def refine(basket: Basket, slices: Slices) -> RefinedBlock:
    """The refined layer over `slices`, which were calibrated to `basket` and are left as they are.

    The same arguments always give the same block, and its budget is in size and steps, not seconds.
    Raises `FitError`, with one of `REASONS`, unless the block is sound and fits no worse than eSSVI.
    """
    if not np.array_equal(basket.maturities, slices.t):
        raise InputError("refine: the slices must have the basket's maturities")
    times = maturities(slices)
    if times.size > MAX_SLICES or len(basket) > MAX_OPTIONS:
        found = f"{times.size} slices and {len(basket)} options"
        raise FitError("too_large", f"{found}; the refined fit's budget is {MAX_SLICES} and {MAX_OPTIONS}")
    with np.errstate(all="ignore"):
        splines, unknowns, iterations = fit_splines(targets_of(basket, slices), slices, times)
        parts = [_slice(spline, unknowns) for spline in splines]
        start, end = _handover(parts[0], slices, -1.0), _handover(parts[-1], slices, 1.0)
    unjudged = RefinedFit(options=len(basket), mean_error_bp=0.0, inside_spread=None, iterations=iterations)
    block = RefinedBlock(start=start, end=end, wing=_WING, fit=unjudged, slices=parts)
    if faults := gate.check_block(block, slices.t.tolist()):
        raise FitError("arbitrage", faults[0])
    block = _with_figures(block, basket, RefinedSmile(block, slices).prices(basket))
    _require_no_worse(block.fit, basket, slices)
    return block


def _slice(spline: Spline, unknowns: Floats) -> RefinedSlice:
    density = [float(f"{value:.9g}") for value in spline.density(unknowns).tolist()]
    return RefinedSlice(t=spline.grid.t, moneyness=spline.grid.moneyness.tolist(), density=density)


def _handover(outermost: RefinedSlice, slices: Slices, direction: float) -> float:
    """The nearest maturity at which eSSVI lies below the first slice (−1), or above the last (+1).

    The layer is free of arbitrage wherever it hands over; there, its density stays smooth as well.
    """
    k = np.log(floats(outermost.moneyness))
    own = Densities([outermost]).at(np.zeros(k.size, dtype=np.int64), k).value
    theta = slices.at(outermost.t)[0] * STEP ** (direction * np.arange(1, _HANDOVER_STEPS + 1))
    times = time_of(slices, theta)
    essvi = black.normalised_price(k, np.sqrt(slices.total_variance(k, times[:, None])), k >= 0.0)
    clear = (direction * (own - essvi) <= _WING).all(axis=1)
    return float(times[clear.argmax() if clear.any() else -1])


def _figures(basket: Basket, prices: Floats) -> dict[str, float | None]:
    error = float(np.abs(basket.errors_bp(prices)).mean())
    return {"options": len(basket), "mean_error_bp": error, "inside_spread": basket.inside_share(prices)}


def _with_figures(block: RefinedBlock, basket: Basket, prices: Floats) -> RefinedBlock:
    members = dict(zip(basket.maturities.tolist(), np.split(basket.order, basket.starts[1:-1]), strict=True))
    parts = [
        part.model_copy(update=_figures(basket.select(members[part.t]), prices[members[part.t]]))
        if part.t in members
        else part
        for part in block.slices
    ]
    fit = block.fit.model_copy(update=_figures(basket, prices))
    return block.model_copy(update={"slices": parts, "fit": fit})


def _require_no_worse(fit: RefinedFit, basket: Basket, slices: Slices) -> None:
    """The share inside decides. Where it ties or there are no quotes, the mean error does."""
    deviations = np.sqrt(slices.total_variance(basket.k, basket.t))
    prices = basket.unit * black.normalised_price(basket.k, deviations, basket.is_call)
    inside, rival = fit.inside_spread or 0.0, basket.inside_share(prices) or 0.0
    error, (factor, extra) = np.abs(basket.errors_bp(prices)).mean(), _ERROR_ALLOWANCE
    if inside < rival:
        raise FitError("worse_than_essvi", f"{inside:.1%} of quotes inside, against eSSVI's {rival:.1%}")
    if inside == rival and fit.mean_error_bp > factor * error + extra:
        detail = f"a mean error of {fit.mean_error_bp:.2f} bp, against eSSVI's {error:.2f}"
        raise FitError("worse_than_essvi", detail)
