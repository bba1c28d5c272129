"""From a fit to the published document."""

from typing import Any

import numpy as np

from essvi.document import DroppedExpiry, FitDocument, SurfaceDocument
from essvi.engine.fit.clock import clock_fields
from essvi.engine.fit.describe_carry import describe_carry
from essvi.engine.fit.fitting import Fitted
from essvi.engine.fit.job import Job
from essvi.engine.fit.quality import Evidence, gather, judge, slice_flags
from essvi.market.screening.drop_reasons import Drop
from essvi.model.arrays import Ints
from essvi.times import to_datetime


def slice_expiries(fitted: Fitted) -> Ints:
    return fitted.screened.slice_expiries(fitted.basket)


def _dropped_expiries(fitted: Fitted, places: Ints) -> list[DroppedExpiry]:
    dropped, index = [], fitted.options.expiry_index
    for place in sorted(set(range(fitted.expiries.size)).difference(places.tolist())):
        counts = np.bincount(fitted.screened.reason[index == place], minlength=len(Drop))
        reason = Drop.BAD_EXPIRY if counts[Drop.BAD_EXPIRY] else Drop(int(counts.argmax()))
        dropped.append(
            DroppedExpiry(expiry=to_datetime(int(fitted.expiries[place])), reason=reason.name.lower())
        )
    return dropped


def _summary(job: Job, fitted: Fitted, evidence: Evidence) -> FitDocument:
    curve, errors = fitted.curve, evidence.errors
    others = {
        "bad_spot": fitted.rescaling.bad_ticks,
        "bad_forward": int(np.count_nonzero(curve.overruled)),
        "adjusted_series": job.view.adjusted,
    }
    quotes = errors.quotes.sum()
    return FitDocument(
        options=len(fitted.basket),
        mean_error_bp=evidence.mean(errors.mean_bp),
        inside_spread=errors.inside.sum() / quotes if quotes else None,
        warm_start=fitted.fit.warm_start,
        evaluations=fitted.fit.evaluations,
        weights=fitted.weights,
        discount_source=curve.discount_source,
        rate_error=curve.early.rate_error if curve.early else None,
        dropped=fitted.screened.dropped() | {reason: count for reason, count in others.items() if count},
        refine_skipped=job.refine_skipped,
        dropped_expiries=_dropped_expiries(fitted, evidence.places),
    )


def _slices(job: Job, fitted: Fitted, evidence: Evidence, borrow: list[float | None]) -> list[dict[str, Any]]:
    curve, places, errors = fitted.curve, evidence.places, evidence.errors
    columns: dict[str, list[Any]] = {
        "expiry": [to_datetime(expiry) for expiry in fitted.expiries[places].tolist()],
        "forward": curve.forward[places].tolist(),
        "discount": curve.discount[places].tolist(),
        "options": evidence.options.tolist(),
        "atm_vol_error": evidence.vol_error.tolist(),
        "mean_error_bp": errors.mean_bp.tolist(),
        "inside_spread": [
            inside / quotes if quotes else None
            for inside, quotes in zip(errors.inside.tolist(), errors.quotes.tolist(), strict=True)
        ],
        "borrow": borrow,
        "forward_source": [curve.source[place] for place in places.tolist()],
        "flags": slice_flags(job, fitted, places, errors.mean_bp, evidence),
    }
    for name in ("t", "theta", "rho", "psi", "a", "c", "atm_vol"):
        columns[name] = getattr(fitted.fit, name).tolist()
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def describe(job: Job, fitted: Fitted) -> SurfaceDocument:
    evidence = gather(job, fitted)
    carry, summary = describe_carry(job, fitted, evidence.places), _summary(job, fitted, evidence)
    return SurfaceDocument.model_validate(
        {
            **clock_fields(job.market, job.as_of, evidence.announcements),
            **carry.fields,
            "underlying": job.underlying,
            "as_of": to_datetime(job.as_of),
            "trade_date": job.trade_date,
            "status": "final" if job.final else "intraday",
            "butterfly": fitted.fit.butterfly,
            "spot": fitted.rescaling.spot,
            "last_event": to_datetime(evidence.freshness.last_event),
            "slices": _slices(job, fitted, evidence, carry.borrow),
            "fit": summary,
            "quality": judge(job, fitted, evidence.places, summary.mean_error_bp, evidence, carry),
        }
    )
