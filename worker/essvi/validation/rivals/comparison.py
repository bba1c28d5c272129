"""The models side by side on one basket."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from essvi.calibration.basket import Basket
from essvi.calibration.weights import Weights
from essvi.errors import InputError
from essvi.model import black
from essvi.model.arrays import Floats
from essvi.validation.arbitrage.detector import find_violations
from essvi.validation.arbitrage.grid import CALL, Prices, check_grid
from essvi.validation.rivals.models import MODELS, SLOW, FittedModel, try_fit

QUICK = tuple(name for name in MODELS if name != SLOW)
HEADER = ("Model", "Parameters", "Mean error, bp", "RMS, bp", "Vol points", "Inside", "Arbitrage", "Time, ms")


@dataclass(frozen=True)
class Row:
    """One model's figures. If it failed they are None, and `failure` says why."""

    model: str
    parameters: int | None = None
    mean_error_bp: float | None = None
    rms_error_bp: float | None = None
    mean_vol_error: float | None = None
    """Mean |model − mid| in vol points, over the options whose mid has an implied vol."""
    inside_spread: float | None = None
    violations: int | None = None
    """Found at the basket's own options, and on a dense grid."""
    seconds: float | None = None
    """CPU time of a cold calibration, with its code already loaded."""
    note: str = ""
    failure: str | None = None

    def cells(self) -> list[str]:
        """As text, under `HEADER`."""
        milliseconds = None if self.seconds is None else 1e3 * self.seconds
        figures = (
            (self.parameters, "d"),
            (self.mean_error_bp, ".2f"),
            (self.rms_error_bp, ".2f"),
            (self.mean_vol_error, ".2f"),
            (self.inside_spread, ".1%"),
            (self.violations, "d"),
            (milliseconds, ",.1f"),
        )
        return [MODELS[self.model].title, *("–" if x is None else format(x, style) for x, style in figures)]


def compare(basket: Basket, models: Iterable[str] = QUICK, weights: Weights = "constant") -> Iterator[Row]:
    """A row for each of `MODELS` that is named, as soon as it is fitted."""
    for name in models:
        # The first call may load compiled code, which is no part of a calibration's cost.
        try_fit(name, basket.select(basket.slice_index == 0) if name == SLOW else basket, weights)
        start = time.process_time()
        fitted = try_fit(name, basket, weights)
        seconds = time.process_time() - start
        yield judge(name, fitted, basket, seconds)


def vol_errors(price: Prices, basket: Basket) -> Floats:
    """Model minus mid in vol points; NaN where the mid has no implied vol."""
    out = basket.k >= 0.0
    market = black.implied_deviation(basket.k, basket.mid / basket.unit, basket.is_call)
    model = black.implied_deviation(basket.k, price(basket.k, basket.t, out), out)
    return np.where(market > 0.0, 100.0 * (model - market) / np.sqrt(basket.t), np.nan)


def judge(name: str, fitted: FittedModel | str, basket: Basket, seconds: float | None = None) -> Row:
    """The row of what `try_fit` gave."""
    if isinstance(fitted, str):
        return Row(name, failure=fitted)
    prices = basket.unit * fitted.price(basket.k, basket.t, basket.is_call)
    errors, in_vol = basket.errors_bp(prices), np.abs(vol_errors(fitted.price, basket))
    try:
        found = find_violations(basket.t, np.exp(basket.k), fitted.price(basket.k, basket.t, CALL))
        found += check_grid(fitted.price, basket.maturities).violations
    except InputError as error:
        return Row(name, failure=f"away from the quotes, {error}")
    return Row(
        model=name,
        parameters=fitted.parameters,
        mean_error_bp=float(np.abs(errors).mean()),
        rms_error_bp=float(np.sqrt(np.mean(errors**2))),
        mean_vol_error=float(np.nanmean(in_vol)) if np.isfinite(in_vol).any() else None,
        inside_spread=basket.inside_share(prices),
        violations=len(found),
        seconds=seconds,
        note=fitted.note,
    )
