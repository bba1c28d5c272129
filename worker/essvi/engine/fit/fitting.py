"""From a window to a fit.

Parity needs a call and a put at one spot, and only a smile can move a price to another spot; the smile
in turn needs the forward. So where the spot moved, the two are refined together until the forwards settle.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from essvi.calibration.basket import Basket
from essvi.calibration.calibrate import calibrate
from essvi.calibration.expiry_conflicts import culprit, strains
from essvi.calibration.fit import Fit
from essvi.engine.fit.job import Job
from essvi.errors import FitError
from essvi.market.carry.dividends import given_dividends
from essvi.market.carry.forwards import Forwards, estimate
from essvi.market.screening.drop_reasons import Drop, nothing_usable
from essvi.market.screening.filters import Screened, drop_outliers, screen
from essvi.market.window.contents import View
from essvi.market.window.observations import Observations, Options
from essvi.market.window.rescaling import Rescaling, rescale
from essvi.model.arrays import Bools, Floats, Ints, floats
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
    curve: Forwards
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
        fit = calibrate(basket, market.weights, market.butterfly, start, calendar=not market.futures)
        self.warm_start |= self.last is None and fit.warm_start
        self.last, self.evaluations = fit, self.evaluations + fit.evaluations
        return fit


class Prices:
    """A window's prices, and the steps that need no solver. Raises `FitError`."""

    def __init__(self, view: View, market: MarketSettings) -> None:
        if not len(view.rows):
            raise FitError("empty_window", "no option was quoted or traded in the window")
        self._market, self._coin = market, market.premium == "coin"
        self._dividends = given_dividends(market, view.as_of)
        self.rescaling = rescale(view, market, self._dividends)
        self.seen = seen = Observations(view.rows, self.rescaling.ratio, view.as_of, market)
        if seen.fault.all():
            raise nothing_usable(seen.fault)
        self._t = np.maximum(seen.t, 1e-9)
        self._given = [np.where(seen.live, x, np.nan) for x in self.rescaling.given(view, seen.expiries)]

    def first_round(self) -> tuple[Options, Forwards]:
        """With no smile yet, every delta is taken as ½: a call's error and its put's then nearly cancel."""
        seen = self.seen
        unit = 1.0 if self._coin else seen.strike
        return self._at_one_spot(np.where(seen.is_call, 0.5, -0.5) * (1.0 - seen.spot_ratio) * unit)

    def next_round(
        self, curve: Forwards, fit: Fit, outliers: Bools | None = None
    ) -> tuple[Options, Forwards]:
        """Each price gains what the fitted smile says it would if it were seen now.

        Parity leaves out the options that are `outliers`: a wide pair could hide one.
        """
        shift = self.seen.shifts(curve.forward, curve.discount, floats(fit.at(self._t)), self._coin)
        return self._at_one_spot(shift, outliers, curve)

    def _at_one_spot(
        self, shift: Floats, outliers: Bools | None = None, earlier: Forwards | None = None
    ) -> tuple[Options, Forwards]:
        options, (forward, discount) = self.seen.choose(shift), self._given
        sound = options if outliers is None else replace(options, fault=options.fault + outliers)
        return options, estimate(
            sound, self._t, forward, discount, self.rescaling.spot, self._market, self._dividends, earlier
        )

    def screen(self, options: Options, curve: Forwards) -> Screened:
        return screen(options, self.seen.expiries, self._t, curve, self._market)


class _Settled(NamedTuple):
    curve: Forwards
    screened: Screened
    basket: Basket
    bridged: Basket
    """What was fitted."""
    fit: Fit


def _fit_screened(curve: Forwards, screened: Screened, fitter: _Fitter) -> _Settled:
    fit = fitter(basket := screened.basket())
    for _ in range(_MOST_SWEEPS):  # one outlier can hide another
        if not drop_outliers(screened, basket, fit):
            break
        fit = fitter(basket := screened.basket())
    bridged = screened.bridged(basket, fit)
    return _Settled(curve, screened, basket, bridged, fit if bridged is basket else fitter(bridged))


def _settle(prices: Prices, fitter: _Fitter, bad_expiries: list[int]) -> _Settled:
    options, curve = prices.first_round()
    one_spot, settled = bool((prices.rescaling.ratio == 1.0).all()), False
    for _ in range(_MOST_ROUNDS):
        screened = prices.screen(options, curve)
        for expiry in bad_expiries:
            screened.reason[(screened.expiry == expiry) & (screened.reason == Drop.KEPT)] = Drop.BAD_EXPIRY
        result = _fit_screened(curve, screened, fitter)
        outliers = screened.reason == Drop.OUTLIER.value
        if settled or (one_spot and not outliers.any()):
            break
        options, curve = prices.next_round(curve, result.fit, outliers)
        settled = one_spot or bool(np.abs(curve.forward / result.curve.forward - 1.0).max() < _SETTLED)
    return result


def fit_window(job: Job) -> Fitted:
    """Raises `FitError`."""
    market, prices, fitter = job.market, Prices(job.view, job.market), _Fitter(job)
    bad_expiries: list[int] = []
    while True:
        curve, screened, basket, bridged, fit = _settle(prices, fitter, bad_expiries)
        strain = strains(bridged, fit, market.weights)
        if market.futures or len(bad_expiries) == _MOST_CULPRITS:
            break
        if (bad := culprit(bridged, fit, strain, market.weights, fitter)) is None:
            break
        bad_expiries.append(screened.expiry[screened.kept[basket.starts[bad]]])

    if market.solver == "reference":
        start = job.start(basket.maturities)
        fit = calibrate(
            bridged, market.weights, market.butterfly, start, solver="reference", calendar=not market.futures
        )
    else:
        fit = replace(fit, evaluations=fitter.evaluations, warm_start=fitter.warm_start)
    return Fitted(prices.rescaling, prices.seen.expiries, curve, screened, basket, fit, strain, bad_expiries)
