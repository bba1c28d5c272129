"""From a window to a fit.

Parity needs a call and a put at one spot, and only a smile can move a price to another spot; the smile
in turn needs the forward. So where the spot moved, the two are refined together until the forwards settle.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from essvi.calibration.basket import Basket
from essvi.calibration.calibrate import calibrate
from essvi.calibration.expiry_conflicts import STRAINED, culprit, in_calendar_order, strains
from essvi.calibration.fit import Fit
from essvi.calibration.weights import Weights
from essvi.engine.fit.clock import announcements, variance_without
from essvi.engine.fit.job import Job
from essvi.errors import FitError
from essvi.market.carry.dividends import given_dividends
from essvi.market.carry.forwards import Forwards, estimate
from essvi.market.carry.parity import paired_puts
from essvi.market.screening.drop_reasons import Drop, nothing_usable
from essvi.market.screening.face_faults import USUAL_MAX_SPREAD
from essvi.market.screening.filters import Screened, drop_outliers, screen
from essvi.market.window.contents import View
from essvi.market.window.observations import Observations, Options
from essvi.market.window.rescaling import Rescaling, rescale
from essvi.model.arrays import Bools, Floats, Ints, floats
from essvi.model.slices import Slices
from essvi.settings import MarketSettings
from essvi.times import YEAR, micros

_MOST_ROUNDS = 5
"""A bound on the rounds of forwards and fit. Each leaves a small part of the error, and three settle."""
_SETTLED = 1e-4
"""After a correction this small, the next would be some tens of times smaller."""
_PARITY_REACH = 1.6
"""Standard deviations from the money: the two straddles within which pairs give a forward."""
_MOST_SWEEPS = 3
"""For outliers. Each costs a fit, and what three leave is the market's noise rather than stray prices."""
_MOST_CULPRITS = 3
"""Expiries dropped for a conflict. Each costs several fits, and more mean that no majority is sound."""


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
    """By slice; see `strains`. It is 0 where an announcement explains it."""
    bad_expiries: list[int]
    options: Options
    """As they were quoted, in the order of `screened`."""
    weights: Weights
    """Those of the settings, unless wide quotes had to be weighed by their spreads."""
    wide_quotes: int
    """The options fitted although their spread is more than their time value."""
    old_level: float | None
    """Where quotes from before a split put the underlying, if there are any."""


class _Fitter:
    """Fits one basket after another, each from the fit before it."""

    def __init__(self, job: Job, is_wide: bool) -> None:
        """`is_wide`: whether there are wide quotes to fit, which constant weights would overrate."""
        self._job, self.is_wide = job, is_wide
        self.weights: Weights = (
            "spread" if is_wide and job.market.weights == "constant" else job.market.weights
        )
        self._announcements = [(micros(at) - job.as_of) / YEAR for at in job.market.announcements]
        self.last: Fit | None = None
        self.evaluations = 0
        self.warm_start = False

    def __call__(self, basket: Basket) -> Fit:
        fit = self.solve(basket, self.last or self._job.start(basket.maturities), "fast")
        self.warm_start |= self.last is None and fit.warm_start
        self.last, self.evaluations = fit, self.evaluations + fit.evaluations
        return fit

    def solve(self, basket: Basket, start: Slices | None, solver: Literal["fast", "reference"]) -> Fit:
        market = self._job.market
        return calibrate(
            basket, self.weights, market.butterfly, start, solver, not market.futures, self._announcements
        )


class Prices:
    """A window's prices, and the steps that need no solver. Raises `FitError`."""

    def __init__(self, view: View, market: MarketSettings) -> None:
        if not len(view.rows):
            others = f", but for {view.adjusted} of adjusted series" if view.adjusted else ""
            raise FitError("empty_window", f"no option was quoted or traded in the window{others}")
        self._market, self._coin = market, market.premium == "coin"
        self._dividends = given_dividends(market, view.as_of)
        self.rescaling = rescale(view, market, self._dividends)
        self.seen = seen = Observations(
            view.rows, self.rescaling.ratio, view.as_of, market, self.rescaling.spot
        )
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
        seen = self.seen
        return screen(
            options, seen.expiries, self._t, curve, self._market, seen.max_spread, self.rescaling.spot
        )


class _Round(NamedTuple):
    options: Options
    curve: Forwards
    screened: Screened


class _Settled(NamedTuple):
    last: _Round
    basket: Basket
    bridged: Basket
    """What was fitted: the basket, with stand-ins for the prices that were spoiled."""
    fit: Fit


def _without_outliers(screened: Screened, fitter: _Fitter) -> tuple[Basket, Fit]:
    fit = fitter(basket := screened.basket())
    for _ in range(_MOST_SWEEPS):  # one outlier can hide another
        if not drop_outliers(screened, basket, fit):
            break
        fit = fitter(basket := screened.basket())
    return basket, fit


def _touch_parity(outliers: Bools, options: Options, curve: Forwards, screened: Screened) -> bool:
    """Whether any outlier was in a pair that gave a forward or the rate."""
    if not outliers.any():
        return False
    puts = paired_puts(options)
    puts = puts[outliers[puts] | outliers[puts + 1]]
    if curve.discount_source != "rate":
        return bool(puts.size)
    k = np.log(screened.strike[puts] / screened.forward[puts])
    return bool(
        (np.abs(k) < _PARITY_REACH * np.fmax(screened.deviation[puts], screened.deviation[puts + 1])).any()
    )


def _settle(prices: Prices, first: _Round, fitter: _Fitter, bad_expiries: list[int]) -> _Settled:
    """`first` is left as it is, so that it can serve again with more expiries left out."""
    options, curve, screened = first
    screened = replace(screened, reason=screened.reason.copy(), spoiled=[*screened.spoiled])
    one_spot, settled = bool((prices.rescaling.ratio == 1.0).all()), False
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        for expiry in bad_expiries:
            screened.reason[(screened.expiry == expiry) & (screened.reason == 0)] = Drop.BAD_EXPIRY
        basket, fit = _without_outliers(screened, fitter)
        outliers = screened.reason == Drop.OUTLIER.value
        is_last = (
            settled or not rounds_left or (one_spot and not _touch_parity(outliers, options, curve, screened))
        )
        # At one spot the smile moves no price, so only the last fit needs its stand-ins. In a wide market
        # the model is no compromise among the strikes, and none does.
        needs_stand_ins = (is_last or not one_spot) and not fitter.is_wide
        bridged = screened.bridged(basket, fit) if needs_stand_ins else basket
        fit = fit if bridged is basket else fitter(bridged)
        if is_last:
            break
        before, (options, curve) = curve, prices.next_round(curve, fit, outliers)
        screened = prices.screen(options, curve)
        settled = one_spot or bool(np.abs(curve.forward / before.forward - 1.0).max() < _SETTLED)
    return _Settled(_Round(options, curve, screened), basket, bridged, fit)


def _shaped_by_announcements(job: Job, found: _Settled) -> Bools:
    """The slices whose strain an announcement explains: those on either side, and those it is most of.

    It gives a smile the shape of a W, which neither eSSVI nor its calendar conditions allow. But it never
    explains a variance that falls from one expiry to the next.
    """
    fit, expiries = found.fit, found.last.screened.slice_expiries(found.basket)
    steps = announcements(job.market, job.as_of, expiries, fit.theta, fit.atm_vol_error)
    if not steps:
        return np.zeros(expiries.size, bool)
    beside = [micros(at) for step in steps if step.expiry for at in (step.after, step.expiry)]
    shaped = np.isin(expiries, beside) | (variance_without(expiries, fit.theta, steps) < 0.5 * fit.theta)
    return shaped & in_calendar_order(found.bridged, 4.0 * STRAINED)  # two vols, each squared


def _conflict(job: Job, found: _Settled, fitter: _Fitter, may_drop: bool) -> tuple[Floats, int | None]:
    """Each slice's strain, and the slice to leave out for it."""
    strain = strains(found.bridged, found.fit, fitter.weights)
    if strain.max() < STRAINED:
        return strain, None
    spared = _shaped_by_announcements(job, found)
    strain[spared] = 0.0
    if job.market.futures or not may_drop:
        return strain, None
    return strain, culprit(found.bridged, found.fit, strain, fitter.weights, fitter, spared)


def _wide_quotes(screened: Screened) -> int:
    """Of the options that are kept, those whose spread is more than their time value."""
    gain = np.where(screened.is_call, 1.0, -1.0) * (screened.forward - screened.strike)
    time_value = 0.5 * (screened.bid + screened.ask) - screened.discount * np.maximum(gain, 0.0)
    is_wide = screened.ask - screened.bid > USUAL_MAX_SPREAD * time_value
    return int(np.count_nonzero(is_wide & (screened.reason == 0)))


def fit_window(job: Job) -> Fitted:
    """Raises `FitError`."""
    market, prices = job.market, Prices(job.view, job.market)
    options, curve = prices.first_round()
    first = _Round(options, curve, prices.screen(options, curve))
    is_wide = prices.seen.max_spread == np.inf and _wide_quotes(first.screened) > 0
    fitter = _Fitter(job, is_wide)
    bad_expiries: list[int] = []
    while True:
        found = _settle(prices, first, fitter, bad_expiries)
        (options, curve, screened), basket, bridged, fit = found
        strain, bad = _conflict(job, found, fitter, len(bad_expiries) < _MOST_CULPRITS)
        if bad is None:
            break
        bad_expiries.append(int(screened.slice_expiries(basket)[bad]))

    if market.solver == "reference":
        fit = fitter.solve(bridged, job.start(basket.maturities), "reference")
    else:
        fit = replace(fit, evaluations=fitter.evaluations, warm_start=fitter.warm_start)
    return Fitted(
        rescaling=prices.rescaling,
        expiries=prices.seen.expiries,
        curve=curve,
        screened=screened,
        basket=basket,
        fit=fit,
        strain=strain,
        bad_expiries=bad_expiries,
        options=options,
        weights=fitter.weights,
        wide_quotes=_wide_quotes(screened) if is_wide else 0,
        old_level=prices.seen.old_level,
    )
