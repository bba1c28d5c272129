"""Reasons for caution about one expiry."""

import math

import numpy as np

from essvi.calibration.expiry_conflicts import STRAINED
from essvi.calibration.fast.start import ENOUGH_OPTIONS
from essvi.engine.fit.fitting import Fitted
from essvi.engine.fit.job import Job
from essvi.engine.fit.quality.evidence import Evidence, gather
from essvi.model.arrays import Bools, Floats, Ints

_OFF_BETWEEN, _OFF_AT_THE_END = math.log(1.25), math.log(1.5)
"""How far a log vol may lie outside those of both neighbours, or from its only one. They are judgements: a
weekend or a central bank's day moves a vol by less, and a term structure is steepest at its ends."""
_THIN_BP = 25.0
"""The largest mean error of a thin slice, whose few spreads are no measure. Index fits have 1 to 6 bp."""


def _off_term_structure(t: Floats, variance: Floats) -> Bools:
    off = np.zeros(t.size, bool)
    if t.size >= 3:
        vol = (0.5 * np.log(variance / t)).tolist()
        off[1:-1] = [
            own < min(before, after) - _OFF_BETWEEN or own > max(before, after) + _OFF_BETWEEN
            for before, own, after in zip(vol, vol[1:], vol[2:], strict=False)
        ]
        for end, inner in ((0, 1), (-1, -2)):
            off[end] = not off[inner] and abs(vol[end] - vol[inner]) > _OFF_AT_THE_END
    return off


def slice_flags(
    job: Job, fitted: Fitted, places: Ints, errors_bp: Floats, evidence: Evidence | None = None
) -> list[list[str]]:
    """`places` is where each slice lies among the window's expiries."""
    evidence, limit = evidence or gather(job, fitted), job.market.max_error_bp
    tests = {
        "thin": evidence.options < ENOUGH_OPTIONS,
        "no_parity": evidence.borrowed,
        "forward_event_overruled": fitted.curve.overruled[places],
        "constrained": fitted.strain >= STRAINED,
    }
    if fitted.bad_expiries:
        gaps, beside = (
            fitted.expiries[places].searchsorted(fitted.bad_expiries),
            np.zeros(places.size + 2, bool),
        )
        beside[gaps] = beside[gaps + 1] = True
        tests["beside_bad_expiry"] = beside[1:-1]
    if not job.market.futures:
        # Either will do: a step that was taken out wrongly must not make a sound expiry stand out.
        off = _off_term_structure(fitted.fit.t, fitted.fit.theta)
        if evidence.announcements:
            off &= _off_term_structure(fitted.fit.t, evidence.ordinary_variance)
        tests["off_term_structure"] = off
    if limit is None:
        tests["poor_fit"] = np.where(
            tests["thin"], errors_bp > _THIN_BP, evidence.errors.mean_in_tolerances > 1.0
        )
    else:
        tests["poor_fit"] = errors_bp > limit
    flags: list[list[str]] = [[] for _ in range(places.size)]
    for flag, holds in tests.items():
        for place in holds.nonzero()[0].tolist():
            flags[place].append(flag)
    return flags
