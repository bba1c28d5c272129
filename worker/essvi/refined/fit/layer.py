"""From a basket and its eSSVI slices to a refined block."""

from itertools import pairwise

import numpy as np

from essvi.calibration.basket import Basket
from essvi.calibration.fit import Fit
from essvi.calibration.qp.rows import levels
from essvi.errors import FitError, InputError
from essvi.model import black
from essvi.model.arrays import Floats, floats
from essvi.model.slices import Slices, total_variance
from essvi.refined import gate
from essvi.refined.block import RefinedBlock, RefinedFit, RefinedSlice
from essvi.refined.fit.grid import STEP, maturities, time_of
from essvi.refined.fit.passes import Passes
from essvi.refined.fit.problem import Model
from essvi.refined.fit.spline import values
from essvi.refined.fit.targets import targets_of
from essvi.refined.pricing.smile import RefinedSmile

REASONS = ("too_large", "not_converged", "arbitrage", "worse_than_essvi")
"""Every `FitError.reason` of `refine`."""

MAX_SLICES = 600
"""About the most whose block, at 1.5 kB a slice, still fits in a Kafka record of 1 MiB."""
MAX_OPTIONS = 200_000
"""The default limit on the options of one underlying."""

_WING = 1e-9
"""Of the forward: far below any tick, and above what the splines are worth at their outermost knots."""
_DIGITS = 9
"""Of a published density. Rounding then stays a thousand times below the margin of the hard rows."""
_HANDOVER_STEPS = 32
"""eSSVI takes over within this many steps of the outermost slice, a factor of about 1,300 in θ."""
_ERROR_ALLOWANCE = 1.1, 0.1
"""A factor, and basis points. A judgement: a layer that aims at spreads may be a little off the mids."""


def refine(basket: Basket, slices: Slices) -> RefinedBlock:
    """The refined layer over `slices`, which were calibrated to `basket` and are left as they are.

    The basket may hold further options of the same maturities, such as a call and a put at one strike.
    If `slices` is a fit with no calendar condition, the layer has none either.
    The same arguments always give the same block, and its budget is in size and steps, not seconds.
    Raises `FitError`, with one of `REASONS`, unless the block is sound and fits no worse than eSSVI.
    """
    block = unchecked_block(basket, slices)
    if faults := gate.check_block(block, slices.t.tolist(), _is_ordered(slices)):
        raise FitError("arbitrage", faults[0])
    return block


def unchecked_block(basket: Basket, slices: Slices) -> RefinedBlock:
    """What `refine` returns, for a caller that will put it through the gate itself."""
    if not np.array_equal(basket.maturities, slices.t):
        raise InputError("refine: the slices must have the basket's maturities")
    calendar = _is_ordered(slices)
    times = maturities(slices, calendar)
    if times.size > MAX_SLICES or len(basket) > MAX_OPTIONS:
        found = f"{times.size} slices and {len(basket)} options"
        raise FitError("too_large", f"{found}; the refined fit's budget is {MAX_SLICES} and {MAX_OPTIONS}")
    with np.errstate(all="ignore"):
        passes = Passes(targets_of(basket, slices), slices, times, calendar)
        model, unknowns = passes.run()
        start, end = _handovers(model, unknowns, slices, calendar)
        parts = _slices(model, unknowns)
    unjudged = RefinedFit(options=0, mean_error_bp=0.0, inside_spread=None, iterations=passes.iterations)
    block = RefinedBlock(start=start, end=end, wing=_WING, fit=unjudged, slices=parts)
    block = _with_figures(block, basket, RefinedSmile(block, slices, not calendar).prices(basket))
    _require_no_worse(block.fit, basket, slices)
    return block


def _is_ordered(slices: Slices) -> bool:
    return not isinstance(slices, Fit) or slices.calendar


def _slices(model: Model, unknowns: Floats) -> list[RefinedSlice]:
    exact, knots = model.density(unknowns), model.knots
    scale = 10.0 ** (_DIGITS - np.ceil(np.log10(np.maximum(np.abs(exact), 1e-290))))
    moneyness, density = knots.moneyness.tolist(), (np.rint(exact * scale) / scale).tolist()
    return [
        RefinedSlice(t=t, moneyness=moneyness[begin:end], density=density[begin:end])
        for t, (begin, end) in zip(knots.t.tolist(), pairwise(knots.starts.tolist()), strict=True)
    ]


def _handovers(model: Model, unknowns: Floats, slices: Slices, calendar: bool) -> tuple[float, float]:
    """The nearest maturities at which eSSVI lies below the first slice, and above the last.

    The layer is free of arbitrage wherever it hands over; there, its density stays smooth as well. With no
    calendar condition, eSSVI must start below every slice, and may end anywhere.
    """
    knots = model.knots
    k, own = np.log(knots.moneyness), levels(values(model.splines, knots.starts, knots.moneyness), unknowns)

    def first_clear(times: Floats, part: slice, direction: float) -> float:
        for t, *essvi in zip(times.tolist(), *slices.at(times), strict=True):
            value = black.normalised_price(k[part], np.sqrt(total_variance(k[part], *essvi)), k[part] >= 0.0)
            if (direction * (own[part] - value) <= _WING).all():
                return float(t)
        return float(times[-1])

    powers = STEP ** np.arange(1.0, _HANDOVER_STEPS + 1)
    start = first_clear(knots.t[0] / powers, slice(knots.starts[1] if calendar else None), -1.0)
    if not calendar:
        return start, STEP * float(knots.t[-1])
    return start, first_clear(
        time_of(slices, knots.essvi[0, -1] * powers), slice(knots.starts[-2], None), 1.0
    )


def _figures(options: int, errors: float, quotes: float, inside: float) -> dict[str, float | None]:
    share = inside / quotes if quotes else None
    return {"options": int(options), "mean_error_bp": errors / options, "inside_spread": share}


def _with_figures(block: RefinedBlock, basket: Basket, prices: Floats) -> RefinedBlock:
    counted = None, np.abs(basket.errors_bp(prices)), basket.bid < basket.ask, basket.inside(prices)
    sums = floats([np.bincount(basket.slice_index, weights) for weights in counted])
    by_time = dict(zip(basket.maturities.tolist(), sums.T.tolist(), strict=True))
    parts = [
        part.model_copy(update=_figures(*by_time[part.t])) if part.t in by_time else part
        for part in block.slices
    ]
    fit = block.fit.model_copy(update=_figures(*sums.sum(axis=1).tolist()))
    return block.model_copy(update={"slices": parts, "fit": fit})


def _require_no_worse(fit: RefinedFit, basket: Basket, slices: Slices) -> None:
    """The share inside decides. Where it ties or there are no quotes, the mean error does."""
    essvi = (values[basket.slice_index] for values in (slices.theta, slices.rho, slices.psi))
    deviations = np.sqrt(total_variance(basket.k, *essvi))
    prices = basket.unit * black.normalised_price(basket.k, deviations, basket.is_call)
    inside, rival = fit.inside_spread or 0.0, basket.inside_share(prices) or 0.0
    error, (factor, extra) = np.abs(basket.errors_bp(prices)).mean(), _ERROR_ALLOWANCE
    if inside < rival:
        raise FitError("worse_than_essvi", f"{inside:.1%} of quotes inside, against eSSVI's {rival:.1%}")
    if inside == rival and fit.mean_error_bp > factor * error + extra:
        detail = f"a mean error of {fit.mean_error_bp:.2f} bp, against eSSVI's {error:.2f}"
        raise FitError("worse_than_essvi", detail)
