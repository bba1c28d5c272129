"""What a surface says of exercise, rates, dividends and borrow."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from essvi.document import DividendDocument
from essvi.engine.fit.fitting import Fitted
from essvi.engine.fit.job import Job
from essvi.market.carry.american.path import Expiries, levels_of
from essvi.market.carry.dividends import contradicted
from essvi.market.schedule import Schedule
from essvi.model.arrays import Ints
from essvi.times import YEAR, to_datetime

_LATE_SPOT = 0.002
"""A gap between the spot and that of the quotes which is worth a note: an index's move in 15 minutes."""


@dataclass(frozen=True)
class CarryReport:
    fields: dict[str, Any]
    """Of the document."""
    borrow: list[float | None]
    """By slice."""
    notes: list[str]
    breaches: dict[str, str]
    """Quality reasons, each with its words."""


def describe_carry(job: Job, fitted: Fitted, places: Ints) -> CarryReport:
    """`places` is where each slice lies among the window's expiries."""
    curve, t, early = fitted.curve, fitted.fit.t, fitted.curve.early
    fields: dict[str, Any] = {"exercise": "american" if early else job.market.exercise or "european"}
    spot, notes = fitted.rescaling.spot, []
    if early and job.market.exercise is None:
        notes.append(
            "The prices show early exercise, so they are taken as American. Set `exercise` to be sure."
        )
    if early and early.rate_error and curve.discount_source == "parity":
        rate = -np.log(curve.discount[places[-1]]) / t[-1]
        notes.append(f"The rate is fitted: {rate:.2%} ± {early.rate_error:.2%}. Set `rate` for a better one.")
    if job.market.futures:
        return CarryReport(fields | {"futures": True}, [None] * t.size, notes, {})
    if early and early.spot > 0.0:
        if spot and abs(early.spot / spot - 1.0) > _LATE_SPOT:
            notes.append(f"The quotes were made against a spot of {early.spot:.6g}, not {spot:g}.")
        spot = fields["implied_spot"] = early.spot
    if not spot or not (early or curve.dividends.t.size):
        return CarryReport(fields, [None] * t.size, notes, {})

    interest, own = -np.log(curve.discount[places]), np.ones(t.size, bool)
    expiries = Expiries(
        t, curve.forward[places], curve.forward_error[places], interest, fitted.fit.theta, own
    )
    levels = levels_of(expiries, spot, 0.0, curve.dividends)
    implied = bool(early and early.implied_dividends)
    doubted = np.zeros(curve.dividends.t.size, bool) if implied else contradicted(levels, curve.dividends)
    zone = Schedule(job.market).zone
    fields["dividends"] = dividends = [
        DividendDocument(
            ex_date=to_datetime(job.as_of + round(years * YEAR) + 1000).astimezone(zone).date(),
            t=years,
            amount=amount,
            source="implied" if implied else "given",
            flags=["contradicted"] * doubt,
        )
        for years, amount, doubt in zip(*(x.tolist() for x in (*curve.dividends, doubted)), strict=True)
    ]
    dates = ", ".join(str(dividend.ex_date) for dividend in dividends if dividend.flags)
    breaches = {"dividend_contradicted": f"Parity contradicts the dividend of {dates}."} if dates else {}
    return CarryReport(fields, ((levels.level[0] - levels.level[1:]) / t).tolist(), notes, breaches)
