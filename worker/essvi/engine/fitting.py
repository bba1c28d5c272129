"""From a window to a fit.

Parity needs a call and a put at one spot, and only a smile can move a price to another spot; the smile
in turn needs the forward. So where the spot moved, the two are refined together until the forwards settle.
"""

from dataclasses import dataclass, replace

import numpy as np

from essvi.calibration.basket import Basket
from essvi.calibration.calibrate import calibrate
from essvi.calibration.fit import Fit
from essvi.calibration.strain import culprit, strains
from essvi.engine.job import Job
from essvi.errors import FitError
from essvi.market import forwards
from essvi.market.drops import Drop
from essvi.market.filters import Screened, drop_outliers, screen
from essvi.market.observations import Observations
from essvi.market.rescaling import Rescaling, rescale
from essvi.model import black
from essvi.model.arrays import Floats, Ints
from essvi.model.slices import total_variance

_MOST_ROUNDS = 5
_SETTLED = 1e-6
_MOST_CULPRITS = 3


@dataclass(frozen=True, eq=False)
class Fitted:
    rescaling: Rescaling
    expiries: Ints
    """Every expiry in the window; `curve` has an entry for each."""
    curve: forwards.Curve
    screened: Screened
    basket: Basket
    fit: Fit
    strain: Floats


class _Fitter:
    """Fits one basket after another, each from the fit before it."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self.last: Fit | None = None
        self.evaluations = 0
        self.warm_start = False

    def __call__(self, basket: Basket) -> Fit:
        job, market = self._job, self._job.market
        aged = job.previous.aged(job.as_of, basket.maturities) if job.previous and not self.last else None
        fit = calibrate(basket, market.weights, market.butterfly, self.last or aged)
        self.warm_start |= self.last is None and fit.warm_start
        self.last, self.evaluations = fit, self.evaluations + fit.evaluations
        return fit


def _first_shift(seen: Observations, coin: bool) -> Floats:
    """With no smile yet, every delta is taken as ½: a call's error and its put's then nearly cancel."""
    return np.where(seen.is_call, 0.5, -0.5) * (1.0 - seen.spot_ratio) * (1.0 if coin else seen.strike)


def _shift(seen: Observations, curve: forwards.Curve, fit: Fit, coin: bool) -> Floats:
    """What each price would gain, by the fitted smile, if it were seen now."""
    index = seen.expiry_index
    smile = [values[index] for values in fit.at(np.maximum(seen.t, 1e-9))]
    k = np.log(seen.strike / curve.forward[index])
    k_then = k - np.log(seen.spot_ratio)
    now = black.normalised_price(k, np.sqrt(total_variance(k, *smile)), seen.is_call)
    then = black.normalised_price(
        k_then, np.sqrt(total_variance(k_then, *smile) * seen.life_ratio), seen.is_call
    )
    return now - then if coin else (curve.forward * curve.discount)[index] * (now - then * seen.spot_ratio)


def fit_window(job: Job) -> Fitted:
    """Raises `FitError`."""
    market, view, coin = job.market, job.view, job.market.premium == "coin"
    if not len(view.rows):
        raise FitError("empty_window", "no option was quoted or traded in the window")
    rescaling = rescale(view, market)
    seen = Observations(view.rows, rescaling.ratio, job.as_of, market)
    if seen.fault.all():
        counts = np.bincount(seen.fault).tolist()
        found = ", ".join(f"{count} {Drop(code).name.lower()}" for code, count in enumerate(counts) if count)
        raise FitError("no_usable_options", f"every price in the window was dropped: {found}")
    given_forward, given_discount = (
        np.where(seen.live, x, np.nan) for x in rescaling.given(view, seen.expiries)
    )
    t, fitter, moved = np.maximum(seen.t, 1e-9), _Fitter(job), bool(np.any(rescaling.ratio != 1.0))
    shift, last = _first_shift(seen, coin), None
    for _ in range(_MOST_ROUNDS):
        options = seen.choose(shift)
        estimate = forwards.estimate(options, t, given_forward, given_discount, rescaling.spot, market)
        if last is not None and np.abs(estimate.forward / last - 1.0).max() < _SETTLED:
            break
        curve, screened = estimate, screen(options, seen.expiries, t, estimate, market)
        basket = screened.basket()
        fit = fitter(basket)
        if drop_outliers(screened, basket, fit):
            basket = screened.basket()
            fit = fitter(basket)
        if not moved:
            break
        shift, last = _shift(seen, curve, fit, coin), curve.forward

    strain = strains(basket, fit, market.weights)
    for _ in range(_MOST_CULPRITS):
        if (bad := culprit(basket, strain, market.weights, fitter)) is None:
            break
        screened.reason[screened.kept[basket.slice_index == bad]] = Drop.BAD_EXPIRY
        basket = screened.basket()
        fit = fitter(basket)
        strain = strains(basket, fit, market.weights)

    if market.solver == "reference":
        start = job.previous.aged(job.as_of, basket.maturities) if job.previous else None
        fit = calibrate(basket, market.weights, market.butterfly, start, solver="reference")
    else:
        fit = replace(fit, evaluations=fitter.evaluations, warm_start=fitter.warm_start)
    return Fitted(rescaling, seen.expiries, curve, screened, basket, fit, strain)
