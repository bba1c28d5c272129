"""From a fit to the published document."""

from typing import Any

import numpy as np

from essvi.document import DroppedExpiry, FitDocument, SurfaceDocument
from essvi.engine.fit.clock import announcements, clock_fields
from essvi.engine.fit.describe_carry import describe_carry
from essvi.engine.fit.fitting import Fitted
from essvi.engine.fit.freshness import freshness
from essvi.engine.fit.job import Job
from essvi.engine.fit.quality import judge, slice_flags
from essvi.market.screening.drop_reasons import Drop
from essvi.model.arrays import Ints
from essvi.times import to_datetime


def slice_expiries(fitted: Fitted) -> Ints:
    basket, screened = fitted.basket, fitted.screened
    return screened.expiry[screened.kept[basket.starts[:-1]]]


def _dropped_expiries(fitted: Fitted, places: Ints) -> list[DroppedExpiry]:
    dropped = []
    for expiry in np.delete(fitted.expiries, places).tolist():
        counts = np.bincount(fitted.screened.reason[fitted.screened.expiry == expiry], minlength=len(Drop))
        reason = Drop.BAD_EXPIRY if counts[Drop.BAD_EXPIRY] else Drop(int(counts.argmax()))
        dropped.append(DroppedExpiry(expiry=to_datetime(expiry), reason=reason.name.lower()))
    return dropped


def describe(job: Job, fitted: Fitted) -> SurfaceDocument:
    basket, fit, curve = fitted.basket, fitted.fit, fitted.curve
    expiries = slice_expiries(fitted)
    places = np.searchsorted(fitted.expiries, expiries)
    prices, index = fit.prices(basket), basket.slice_index
    errors, options = np.abs(basket.errors_bp(prices)), np.diff(basket.starts)
    slice_errors = np.bincount(index, errors) / options
    inside, quotes = np.bincount(index, basket.inside(prices)), np.bincount(index, basket.bid < basket.ask)
    carry = describe_carry(job, fitted, places)
    columns: dict[str, list[Any]] = {
        "expiry": [to_datetime(expiry) for expiry in expiries.tolist()],
        "forward": curve.forward[places].tolist(),
        "discount": curve.discount[places].tolist(),
        "options": options.tolist(),
        "mean_error_bp": slice_errors.tolist(),
        "inside_spread": [
            n / of if of else None for n, of in zip(inside.tolist(), quotes.tolist(), strict=True)
        ],
        "borrow": carry.borrow,
        "forward_source": [curve.source[place] for place in places],
        "flags": slice_flags(job, fitted, places, slice_errors),
    }
    for name in ("t", "theta", "rho", "psi", "a", "c", "atm_vol"):
        columns[name] = getattr(fit, name).tolist()
    # At the money, delta over vega is about 1.25/√t, which turns a forward's error into a vol's.
    borrowed = 1.25 * curve.forward_error[places] / np.sqrt(fit.t)
    vol_error = np.hypot(fit.atm_vol_error, borrowed)
    columns["atm_vol_error"] = vol_error.tolist()
    steps = announcements(job.market, job.as_of, expiries, fit.theta, vol_error)
    others = {"bad_spot": fitted.rescaling.bad_ticks, "bad_forward": int(curve.overruled.sum())}
    summary = FitDocument(
        options=len(basket),
        mean_error_bp=float(errors.mean()),
        inside_spread=basket.inside_share(prices),
        warm_start=fit.warm_start,
        evaluations=fit.evaluations,
        weights=job.market.weights,
        discount_source=curve.discount_source,
        rate_error=curve.early.rate_error if curve.early else None,
        dropped=fitted.screened.dropped() | {reason: count for reason, count in others.items() if count},
        refine_skipped=job.refine_skipped,
        dropped_expiries=_dropped_expiries(fitted, places),
    )
    last_event, silence = freshness(job, fitted.rescaling, expiries[0])
    return SurfaceDocument.model_validate(
        {
            **clock_fields(job.market, job.as_of, steps),
            "underlying": job.underlying,
            "as_of": to_datetime(job.as_of),
            "trade_date": job.trade_date,
            "status": "final" if job.final else "intraday",
            "butterfly": fit.butterfly,
            "spot": fitted.rescaling.spot,
            **carry.fields,
            "last_event": to_datetime(last_event),
            "slices": [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
            "fit": summary,
            "quality": judge(job, fitted, places, summary.mean_error_bp, silence, carry),
        }
    )
