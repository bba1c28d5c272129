"""How far a surface can be trusted: the quality limits, and the flags on each expiry."""

import numpy as np

from essvi.calibration.expiry_conflicts import STRAINED
from essvi.calibration.fast.start import ENOUGH_OPTIONS
from essvi.document import Quality
from essvi.engine.fit.describe_carry import CarryReport
from essvi.engine.fit.fitting import Fitted
from essvi.engine.fit.job import Job
from essvi.model.arrays import Bools, Floats, Ints
from essvi.times import SECOND, micros

_OFF_BETWEEN = np.log(1.25)
_OFF_AT_THE_END = np.log(1.5)


def _borrowed(fitted: Fitted, places: Ints) -> Bools:
    return np.array([fitted.curve.source[place] in ("neighbours", "spot") for place in places])


def slice_flags(job: Job, fitted: Fitted, places: Ints, errors_bp: Floats) -> list[list[str]]:
    """`places` is where each slice lies among the window's expiries."""
    vol = np.log(fitted.fit.atm_vol)
    off = np.zeros(vol.size, bool)
    if vol.size >= 3:
        around = np.sort([vol[:-2], vol[2:]], axis=0)
        off[1:-1] = (vol[1:-1] < around[0] - _OFF_BETWEEN) | (vol[1:-1] > around[1] + _OFF_BETWEEN)
        for end, inner in ((0, 1), (-1, -2)):
            off[end] = not off[inner] and abs(vol[end] - vol[inner]) > _OFF_AT_THE_END
    gaps = np.searchsorted(fitted.expiries[places], fitted.bad_expiries)
    beside = np.zeros(vol.size + 2, bool)
    beside[gaps] = beside[gaps + 1] = True
    tests = {
        "thin": np.diff(fitted.basket.starts) < ENOUGH_OPTIONS,
        "no_parity": _borrowed(fitted, places),
        "forward_event_overruled": fitted.curve.overruled[places],
        "constrained": fitted.strain >= STRAINED,
        "beside_bad_expiry": beside[1:-1],
        "off_term_structure": off,
        "poor_fit": errors_bp > job.market.max_error_bp,
    }
    flags: list[list[str]] = [[] for _ in places]
    for flag, holds in tests.items():
        for place in holds.nonzero()[0].tolist():
            flags[place].append(flag)
    return flags


def judge(
    job: Job,
    fitted: Fitted,
    places: Ints,
    mean_error_bp: float,
    silence: int = 0,
    carry: CarryReport | None = None,
) -> Quality:
    market, rescaling, fit, curve = job.market, fitted.rescaling, fitted.fit, fitted.curve
    breaches = {}
    if len(fitted.basket) < market.min_options:
        breaches["too_few_options"] = (
            f"Only {len(fitted.basket)} options; min_options is {market.min_options}."
        )
    if mean_error_bp > market.max_error_bp:
        breaches["large_error"] = (
            f"The mean error is {mean_error_bp:.3g} bp; max_error_bp is {market.max_error_bp:g}."
        )
    if silence > micros(market.max_feed_age):
        breaches["stale_feed"] = (
            f"Option prices stopped {silence / SECOND:.0f} s before the "
            f"{'close' if job.final else 'last spot'}; "
            f"max_feed_age is {market.max_feed_age.total_seconds():g} s."
        )
    if rescaling.age > micros(market.max_spot_age):
        breaches["stale_spot"] = (
            f"The last spot is {rescaling.age / SECOND:.0f} s older than the last option price; "
            f"max_spot_age is {market.max_spot_age.total_seconds():g} s."
        )
    front = curve.forward[places[0]]
    if rescaling.last_refused:
        breaches["suspect_spot"] = f"The last spot, {rescaling.last_refused:g}, was set aside as a bad tick."
    elif rescaling.spot and abs(np.log(front / rescaling.spot)) > 0.1 + 0.5 * fit.t[0]:
        breaches["suspect_spot"] = f"The spot, {rescaling.spot:g}, is far from the first forward, {front:g}."
    if "spot" in curve.source:
        breaches["assumed_forward"] = "No parity pair and no `forward` event: forwards assume no dividends."
    elif np.diff(fitted.basket.starts)[_borrowed(fitted, places)].sum() > 0.5 * len(fitted.basket):
        breaches["assumed_forward"] = "Most options are of expiries whose forward is borrowed from others."
    if not fit.converged:
        breaches["not_converged"] = "The solver spent its budget before it converged."

    breaches |= carry.breaches if carry else {}
    notes = [*breaches.values(), *job.notes, *(carry.notes if carry else ())]
    if rescaling.spot is None:
        notes.append(
            "There is no spot: prices were not rescaled, and forwards are as the options imply them."
        )
    if curve.discount_source == "assumed" and market.premium == "cash":
        assumed = -np.log(curve.discount[places[-1]]) / fit.t[-1] + 0.0
        notes.append(
            f"The prices do not give the interest rate: {assumed:.2%} is assumed. Set `rate` to change it."
        )
    return Quality(state="degraded" if breaches else "ok", reasons=list(breaches), notes=notes)
