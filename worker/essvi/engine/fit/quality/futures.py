"""Signs that the expiries are on different futures, though `futures` is not set.

Prices are then rescaled by a spot that is not their own, which leaves the forwards wrong.
"""

import numpy as np

from essvi.engine.fit.fitting import Fitted
from essvi.engine.fit.job import Job
from essvi.engine.fit.quality.evidence import Evidence
from essvi.market.window.rows import EXPIRY, SPOT, TS
from essvi.model.arrays import Floats
from essvi.times import SECOND, YEAR

SET_FUTURES = "If each expiry has its own future, set `futures = true`."

_WRONG_FORWARD = 3e-4
"""The least error in a forward that is reported: about what parity achieves on a liquid market."""
_SIGNIFICANT = 4.0
"""Standard errors. Chance reaches this once in 16,000 expiries, if the noise is normal."""
_ENOUGH_PRICES = 12
"""Four for each of the terms that are fitted to them."""
_RIDGE = 1e-12 * np.eye(3)


def moves_apart(job: Job, fitted: Fitted, evidence: Evidence) -> str | None:
    """The sign in words, if there is one."""
    if job.market.futures or not job.market.rescale:
        return None
    if gap := _gap_between_spots(job.view.rows, fitted.curve.forward[evidence.places]):
        return f"At one instant, options of different expiries carry spots {gap:.2%} apart. {SET_FUTURES}"
    age = (fitted.options.life_ratio - 1.0) * fitted.screened.t * (YEAR / SECOND)
    if age.max() - age.min() > 1.0 and (drift := _largest_drift(age, evidence)):
        return (
            f"In the window, a forward moved by over {1e4 * drift:.0f} bp more than any spot explains. "
            f"{SET_FUTURES}"
        )
    return None


def _gap_between_spots(rows: Floats, forwards: Floats) -> float:
    """The largest lasting gap between the spots that two expiries' prices carry at the same times; or 0.

    Spots that were only read at different moments leave a carry in the `forwards`. Futures leave none.
    """
    if not rows[:, SPOT].any():
        return 0.0
    rows = rows[rows[:, SPOT] > 0.0]
    groups = np.split(rows, np.flatnonzero(np.diff(rows[:, EXPIRY])) + 1)
    largest, gap = max(groups, key=len), 0.0
    times, spots = largest[largest[:, TS].argsort()][:, [TS, SPOT]].T
    for group in groups:
        ts, own = group[(group[:, TS] > times[0] - SECOND) & (group[:, TS] < times[-1] + SECOND)][
            :, [TS, SPOT]
        ].T
        if ts.size:
            apart = np.log(own / np.interp(ts, times, spots))
            lower, upper = np.sort(apart)[[ts.size // 4, -1 - ts.size // 4]]
            gap = max(gap, lower, -upper)
    return float(gap) if gap > max(_WRONG_FORWARD, 2.0 * np.ptp(np.log(forwards))) else 0.0


def _largest_drift(age: Floats, evidence: Evidence) -> float:
    """By how much of itself a forward is wrong, where its error changes with the prices' age; or 0.

    An expiry's price errors are fitted by a shift in the vol, and a shift in the forward that is linear in
    the age. A spot that moves with the forward leaves the latter constant.
    """
    misses, enough = evidence.misses, evidence.errors.judged >= _ENOUGH_PRICES
    own = np.flatnonzero((misses.tolerance != 0.0) & enough[misses.slice_index])
    if not own.size:
        return 0.0
    counts = evidence.errors.judged[enough].astype(np.int64)
    starts = counts.cumsum() - counts
    age = age[own] - np.repeat(np.minimum.reduceat(age[own], starts), counts)
    delta, size = misses.delta[own], np.abs(misses.delta[own])
    columns = np.array([delta, delta * age, size * (1.0 - size), misses.error[own]]) / misses.tolerance[own]
    moments = np.add.reduceat(columns[:, None] * columns, starts, axis=2).T  # by expiry
    # The ridge is for an expiry whose prices are all of one age.
    inverse, seen = np.linalg.inv(moments[:, :3, :3] + _RIDGE * (1.0 + moments[:, :3, :3])), moments[:, 3, :3]
    shifts = np.einsum("eij,ej->ei", inverse, seen)
    least = _SIGNIFICANT**2 * (moments[:, 3, 3] - np.sum(shifts * seen, axis=1)) / (counts - 3)
    drifts = (np.maximum.reduceat(age, starts) > 1.0) & (shifts[:, 1] ** 2 > least * inverse[:, 1, 1])
    # Parity leaves the error in the newest prices, and a `forward` event leaves it in the older ones.
    at = np.array([[0.0], [1.0]]) * np.add.reduceat(age, starts) / counts
    shift = np.abs(shifts[:, 0] + at * shifts[:, 1])
    variance = inverse[:, 0, 0] + 2.0 * at * inverse[:, 0, 1] + at**2 * inverse[:, 1, 1]
    largest = float(np.max(shift, where=drifts & (shift**2 > least * variance), initial=0.0))
    return largest if largest > _WRONG_FORWARD else 0.0
