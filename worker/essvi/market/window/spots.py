"""The spot at any time, with bad ticks set aside."""

from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from essvi.compiled import kernel
from essvi.model.arrays import Floats

CONTEXT = 3
"""Ticks kept from before the window: the last is the spot when it opens, and the others vouch for it."""

_LEAST_SPIKE = 0.002
"""A log move that is never a spike, so that a spot which mostly repeats itself may still tick."""
_TYPICAL_STEPS = 12.0
"""A spike is this many median steps from its neighbours: eight deviations, if the steps were normal.
Both are judgements, on the side of keeping a true tick."""


@kernel
def _prices_at(times: Floats, prices: Floats, ts: Floats, reach: float) -> Floats:
    """The span is cut into as many equal parts as there are ticks, so a search starts next to its goal."""
    last, pace = times.size - 1, (times.size - 1) / max(times[-1] - times[0], 1.0)
    starts, found = np.zeros(times.size + 1, np.int64), np.empty(ts.size)
    for time in times:
        starts[int((time - times[0]) * pace) + 1] += 1
    longest = 1
    for part in range(times.size):
        while 2 * longest <= starts[part + 1]:
            longest *= 2
        starts[part + 1] += starts[part]
    for n in range(ts.size):
        passed, step = starts[int(min(max((ts[n] - times[0]) * pace, 0.0), last))], longest
        while step:  # with no branch to mispredict
            further = min(passed + step, times.size)
            passed, step = passed + (further - passed) * int(times[further - 1] <= ts[n]), step // 2
        found[n] = prices[passed - 1 if passed and ts[n] - times[passed - 1] <= reach else min(passed, last)]
    return found


class Ticks(NamedTuple):
    """Spots by increasing time."""

    ts: Floats
    price: Floats

    def without_spikes(self, reach: float, largest_move: float) -> Self:
        """Drops each tick that stands far from those around it. A level that persists is a true jump.

        Neighbours further than `reach` in time are no evidence. The last tick has none after it, and stays.
        """
        if self.ts.size < 3:
            return self
        level = np.log(self.price)
        steps = np.abs(np.diff(level))
        if steps.max() <= _LEAST_SPIKE:
            return self
        tolerance = min(max(_LEAST_SPIKE, _TYPICAL_STEPS * np.sort(steps)[steps.size // 2]), largest_move)
        around = np.sort(sliding_window_view(np.pad(level, 2, mode="edge"), 5), axis=1)[:, 2]
        near = np.diff(self.ts) <= reach
        spike = (np.abs(level - around) > tolerance) & np.append(False, near) & np.append(near, False)
        if near[0] and near[1] and steps[1] < tolerance:
            spike[0] |= steps[0] > largest_move
        return type(self)(self.ts[~spike], self.price[~spike])

    def at(self, ts: Floats, reach: float = np.inf) -> Floats:
        """The last spot at or before each time; the next one if there is none within `reach`; else 0."""
        if not self.ts.size:
            return np.zeros(ts.size)
        return _prices_at(self.ts, self.price, np.ascontiguousarray(ts), float(reach))

    def merged(self, ts: Floats, price: Floats) -> Self:
        """With the spots that other events carry: their median at each time that has no tick."""
        order = np.lexsort((price, ts))
        times, first, count = np.unique(ts[order], return_index=True, return_counts=True)
        times, index = np.unique(np.append(self.ts, times), return_index=True)
        return type(self)(times, np.append(self.price, price[order][first + count // 2])[index])
