"""A surface document at a later instant, if nothing but time has passed.

Each expiry loses the variance that has accrued by then, and its smile keeps its shape in standard
deviations: where a share f of θ is left, ψ is multiplied by √f, and a refined density is drawn toward its
mean by √f. Since f grows with maturity, neither creates an arbitrage.
"""

from datetime import datetime
from typing import Any

import numpy as np

from essvi.document import AnnouncementDocument, SliceDocument, SurfaceDocument
from essvi.errors import InputError
from essvi.model.arrays import Floats, floats
from essvi.model.carry import forward_ratio
from essvi.model.coordinates import to_global
from essvi.pricing.curves import Curves
from essvi.refined.block import RefinedBlock
from essvi.times import YEAR, micros, to_text

_EARLIER_START = 0.25
"""Once a refined block's `start` has passed, the new one has this share of its first slice's variance.
At half the deviation, eSSVI lies under that slice wherever the slice has any weight."""


def rolled(document: SurfaceDocument, curves: Curves, when: datetime, spot_ratio: float) -> SurfaceDocument:
    """With the spot at `spot_ratio` times the document's. Raises `InputError` if no expiry is left."""
    passed = micros(when - document.as_of) / YEAR
    live = [s for s in document.slices if s.expiry > when and s.t > passed]
    if not live:
        last = to_text(micros(document.slices[-1].expiry))
        raise InputError(f"no expiry is left at {to_text(micros(when))}: the surface's last is {last}")
    slices = _slices(document, curves, live, passed, spot_ratio)
    dividends = [d.model_copy(update={"t": d.t - passed}) for d in document.dividends if d.t > passed]
    dropped = [each for each in document.fit.dropped_expiries if each.expiry > when]
    note = f"Rolled forward from {to_text(micros(document.as_of))}, with no new quotes."
    later = document.model_copy(
        update={
            "as_of": when,
            "status": "intraday",
            "spot": document.spot and document.spot * spot_ratio,
            "implied_spot": document.implied_spot and document.implied_spot * spot_ratio,
            "slices": slices,
            "dividends": dividends,
            "announcements": _announcements(document, when, slices),
            "fit": document.fit.model_copy(update={"dropped_expiries": dropped}),
            "quality": document.quality.model_copy(update={"notes": [*document.quality.notes, note]}),
            "refined": document.refined and _block(document, document.refined, curves, passed, slices),
        }
    )
    return later.model_copy(update={"schema_version": later.least_schema})


def _slices(
    document: SurfaceDocument, curves: Curves, live: list[SliceDocument], passed: float, spot_ratio: float
) -> list[SliceDocument]:
    t, theta, rho, psi = floats([(s.t, s.theta, s.rho, s.psi) for s in live]).T
    left, carry = 1.0 - curves.share_accrued(floats(passed), t), curves.carry
    if document.spot is not None and not document.futures:
        # Start from the spot today whose forward to `passed` is the spot then.
        carry = curves.exercise_carry
        wanted = spot_ratio * carry.spot / carry.forward(passed)
        spot_ratio = float(forward_ratio(wanted, 1.0 / carry.elasticity(passed)))
    theta, psi = theta * left, psi * np.sqrt(left)
    a, c = to_global(theta, rho, psi, document.butterfly, not document.futures)
    columns = {"t": t - passed, "theta": theta, "psi": psi, "a": a, "c": c}
    columns["forward"] = carry.forward(t, spot_ratio)
    columns["discount"] = carry.discount(t) / carry.discount(passed)
    columns["atm_vol"] = np.sqrt(theta / (t - passed))
    rows = np.column_stack(list(columns.values())).tolist()
    return [
        s.model_copy(update=dict(zip(columns, row, strict=True))) for s, row in zip(live, rows, strict=True)
    ]


def _announcements(
    document: SurfaceDocument, when: datetime, slices: list[SliceDocument]
) -> list[AnnouncementDocument]:
    """A likely one is spread over its interval, so it is kept only while all of that lies ahead."""
    ahead = [each for each in document.announcements if (each.at or each.after) >= when]
    by_expiry, kept = {s.expiry: s for s in slices}, []
    for each in ahead:
        update: dict[str, Any] = {"after": max(each.after, when)}
        if each.vol_without and each.expiry and (part := by_expiry.get(each.expiry)):
            held = sum(a.move**2 for a in ahead if a.move and a.expiry and a.expiry <= each.expiry)
            update["vol_without"] = ((part.theta - held) / part.t) ** 0.5 if part.theta > held else None
        kept.append(each.model_copy(update=update))
    return kept


def _block(
    document: SurfaceDocument, block: RefinedBlock, curves: Curves, passed: float, slices: list[SliceDocument]
) -> RefinedBlock:
    """Its maturities are in variance time, and each keeps its place between the expiries around it."""
    now = float(curves.variance_time(floats(passed)))
    old = floats([now, *(s.t for s in document.slices[-len(slices) :])])
    new = floats([0.0, *(s.t for s in slices)])

    def moved(u: float) -> float:
        beyond = max(u - old[-1], 0.0) * (new[-1] - new[-2]) / (old[-1] - old[-2])
        return float(np.interp(u, old, new) + beyond)

    parts = [part for part in block.slices if part.t > now]
    u: Floats = floats([part.t for part in parts])
    scales = np.sqrt(1.0 - curves.share_between(floats(now), u)).tolist()
    parts = [
        part.model_copy(
            update={
                "t": moved(part.t),
                "moneyness": (1.0 + scale * (floats(part.moneyness) - 1.0)).tolist(),
                "density": (floats(part.density) / scale).tolist(),
            }
        )
        for part, scale in zip(parts, scales, strict=True)
    ]
    start = moved(block.start) if block.start > now else _EARLIER_START * parts[0].t
    return block.model_copy(update={"start": start, "end": moved(block.end), "slices": parts})
