"""One recalibration, from a window to JSON that has passed the gate."""

import logging
from dataclasses import dataclass
from datetime import date

import msgspec
import numpy as np

from essvi.calibration.basket import Basket
from essvi.calibration.expiry_conflicts import in_calendar_order
from essvi.calibration.fit import Fit
from essvi.document import SurfaceDocument
from essvi.engine.fit import gate
from essvi.engine.fit.describe import describe, slice_expiries
from essvi.engine.fit.fitting import fit_window
from essvi.engine.fit.job import Job
from essvi.engine.fit.refining import with_refined
from essvi.engine.outcomes import Attempt
from essvi.engine.stream.intake import Intake
from essvi.errors import FitError
from essvi.market.schedule import Schedule
from essvi.market.screening.filters import Screened
from essvi.market.window import rows
from essvi.market.window.contents import Window
from essvi.market.wire.events import Spot
from essvi.market.wire.scanner import scan
from essvi.model import black
from essvi.model.arrays import Ints
from essvi.settings import MarketSettings, Settings
from essvi.times import DAY, YEAR, to_datetime

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Calibration:
    """A surface, with what it was made from."""

    document: SurfaceDocument
    text: str
    basket: Basket
    fit: Fit
    expiries: Ints
    """Of each slice, in microseconds since the epoch."""
    screened: Screened


class Withheld(FitError):
    """The surface broke a quality limit, and the settings say to publish none."""

    def __init__(self, breaches: list[str], detail: str) -> None:
        super().__init__("withheld", detail)
        self.breaches = tuple(breaches)


def recalibrate(job: Job) -> Calibration:
    """Raises `FitError`."""
    with np.errstate(all="ignore"):  # absurd prices make NaNs, which the filters drop and the gate refuses
        fitted = fit_window(job)
        document = describe(job, fitted)
    quality = document.quality
    if quality.reasons and job.market.on_breach == "withhold":
        raise Withheld(quality.reasons, " ".join(quality.notes[: len(quality.reasons)]))
    text = document.model_dump_json()
    if faults := gate.check(text):
        raise FitError("arbitrage", "the gate refused the surface: " + "; ".join(faults[:5]))
    if job.refines:
        document, text = with_refined(document, fitted)
    return Calibration(document, text, fitted.basket, fitted.fit, slice_expiries(fitted), fitted.screened)


def attempt(job: Job) -> Attempt:
    """Never raises: one underlying's failure must not stop the others."""
    which = (job.underlying, job.as_of, job.trade_date, job.final)
    try:
        made = recalibrate(job)
    except FitError as error:
        breaches = error.breaches if isinstance(error, Withheld) else ()
        return Attempt(*which, reason=error.reason, detail=str(error), breaches=breaches)
    except Exception as error:
        _log.exception("the recalibration of %r failed", job.underlying)
        return Attempt(*which, reason="error", detail=f"{type(error).__name__}: {error}"[:500])
    return Attempt(*which, made.document, made.text, breaches=tuple(made.document.quality.reasons))


def warm_up(settings: Settings | None = None) -> None:
    """Compiles or loads every kernel, solver and calendar, by fitting a small made-up market."""
    settings = settings or Settings()
    markets = [settings.defaults, *settings.underlyings.values()]
    for market in markets:
        Schedule(market)
    as_of = 20_000 * DAY
    for solver, refine in {(market.solver, market.refine) for market in markets}:
        market = MarketSettings(calendar="24/7", weights="vega", solver=solver, refine=refine)
        window = Window(market, settings.limits)
        for days in (30, 90):
            for strike in np.linspace(85.0, 115.0, 13).tolist():
                for kind in (rows.PUT_QUOTE, rows.CALL_QUOTE):
                    variance = (0.2 - 0.002 * (strike - 100.0)) ** 2 * days * DAY / YEAR
                    mid = float(black.price(100.0, strike, variance, kind == rows.CALL_QUOTE))
                    window.add_price(
                        as_of + days * DAY, strike, kind, as_of - 1, 0.99 * mid, 1.01 * mid, 100.0
                    )
        window.move(0, as_of, 0)
        american = {"exercise": "american", "dividends": ((to_datetime(as_of + 60 * DAY).date(), 0.01),)}
        for each in (market, market.model_copy(update=american)):
            made = recalibrate(Job("warm-up", date.min, True, each, window.view()))
        in_calendar_order(made.basket)  # only a conflict between expiries needs its kernels
    if scanned := scan(msgspec.json.encode([Spot("warm-up", as_of, 100.0)] * 100), b"warm-up"):
        Intake(window, Schedule(market)).store_rows(scanned.rows, 0, as_of)
