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
from essvi.market.drops import Drop, nothing_usable
from essvi.market.filters import Screened, drop_outliers, screen
from essvi.market.forwards import Curve, estimate
from essvi.market.observations import Observations, Options
from essvi.market.rescaling import Rescaling, rescale
from essvi.market.window import View
from essvi.model import black
from essvi.model.arrays import Floats, Ints
from essvi.model.slices import total_variance
from essvi.settings import MarketSettings

_MOST_ROUNDS = 5
_SETTLED = 1e-4
"""After a correction this small, the next would be some tens of times smaller."""
_MOST_SWEEPS = 3
_MOST_CULPRITS = 3


@dataclass(frozen=True, eq=False)
class Fitted:
    rescaling: Rescaling
    expiries: Ints
    """Every expiry in the window; `curve` has an entry for each."""
    curve: Curve
    screened: Screened
    basket: Basket
    fit: Fit
    strain: Floats
    bad_expiries: list[int]


class _Fitter:
    """Fits one basket after another, each from the fit before it."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self.last: Fit | None = None
        self.evaluations = 0
        self.warm_start = False

    def __call__(self, basket: Basket) -> Fit:
        market = self._job.market
        start = self.last or self._job.start(basket.maturities)
        fit = calibrate(basket, market.weights, market.butterfly, start)
        self.warm_start |= self.last is None and fit.warm_start
        self.last, self.evaluations = fit, self.evaluations + fit.evaluations
        return fit


class Prices:
    """A window's prices, and the steps that need no solver. Raises `FitError`."""

    def __init__(self, view: View, market: MarketSettings) -> None:
        if not len(view.rows):
            raise FitError("empty_window", "no option was quoted or traded in the window")
        self._market, self._coin = market, market.premium == "coin"
        self.rescaling = rescale(view, market)
        self.seen = seen = Observations(view.rows, self.rescaling.ratio, view.as_of, market)
        if seen.fault.all():
            raise nothing_usable(seen.fault)
        self._t = np.maximum(seen.t, 1e-9)
        self._given = [np.where(seen.live, x, np.nan) for x in self.rescaling.given(view, seen.expiries)]

    def first_round(self) -> tuple[Options, Curve]:
        """With no smile yet, every delta is taken as ½: a call's error and its put's then nearly cancel."""
        seen = self.seen
        unit = 1.0 if self._coin else seen.strike
        return self._at_one_spot(np.where(seen.is_call, 0.5, -0.5) * (1.0 - seen.spot_ratio) * unit)

    def next_round(self, curve: Curve, fit: Fit) -> tuple[Options, Curve]:
        """Each price gains what the fitted smile says it would if it were seen now."""
        seen, index = self.seen, self.seen.expiry_index
        smile = [values[index] for values in fit.at(self._t)]
        k = np.log(seen.strike / curve.forward[index])
        k_then = k - np.log(seen.spot_ratio)
        now = black.normalised_price(k, np.sqrt(total_variance(k, *smile)), seen.is_call)
        s_then = np.sqrt(total_variance(k_then, *smile) * seen.life_ratio)
        then = black.normalised_price(k_then, s_then, seen.is_call)
        if self._coin:
            return self._at_one_spot(now - then)
        return self._at_one_spot((curve.forward * curve.discount)[index] * (now - then * seen.spot_ratio))

    def _at_one_spot(self, shift: Floats) -> tuple[Options, Curve]:
        options, (forward, discount) = self.seen.choose(shift), self._given
        return options, estimate(options, self._t, forward, discount, self.rescaling.spot, self._market)

    def screen(self, options: Options, curve: Curve) -> Screened:
        return screen(options, self.seen.expiries, self._t, curve, self._market)


def _settle(prices: Prices, fitter: _Fitter, bad_expiries: list[int]) -> tuple[Curve, Screened, Basket, Fit]:
    options, better = prices.first_round()
    settled = bool(np.all(prices.rescaling.ratio == 1.0))
    for _ in range(_MOST_ROUNDS):
        curve, screened = better, prices.screen(options, better)
        for expiry in bad_expiries:
            screened.reason[(screened.expiry == expiry) & (screened.reason == Drop.KEPT)] = Drop.BAD_EXPIRY
        fit = fitter(basket := screened.basket())
        for _ in range(_MOST_SWEEPS):  # one outlier can hide another
            if not drop_outliers(screened, basket, fit):
                break
            fit = fitter(basket := screened.basket())
        if settled:
            break
        options, better = prices.next_round(curve, fit)
        settled = bool(np.abs(better.forward / curve.forward - 1.0).max() < _SETTLED)
    return curve, screened, basket, fit


def fit_window(job: Job) -> Fitted:
    """Raises `FitError`."""
    market, prices, fitter = job.market, Prices(job.view, job.market), _Fitter(job)
    bad_expiries: list[int] = []
    while True:
        curve, screened, basket, fit = _settle(prices, fitter, bad_expiries)
        strain = strains(basket, fit, market.weights)
        if len(bad_expiries) == _MOST_CULPRITS:
            break
        if (bad := culprit(basket, fit, strain, market.weights, fitter)) is None:
            break
        bad_expiries.append(screened.expiry[screened.kept[basket.starts[bad]]])

    if market.solver == "reference":
        start = job.start(basket.maturities)
        fit = calibrate(basket, market.weights, market.butterfly, start, solver="reference")
    else:
        fit = replace(fit, evaluations=fitter.evaluations, warm_start=fitter.warm_start)
    return Fitted(prices.rescaling, prices.seen.expiries, curve, screened, basket, fit, strain, bad_expiries)
