"""Expiries whose quotes are out of line as a whole.

Left to the programme, such an expiry would split the difference with those it contradicts. So the
largest set of quotes that agree at the money is found first, and the other expiries are doubted.
"""

import numpy as np

from essvi.model import black
from essvi.model.arrays import Bools, Floats, floats
from essvi.model.slices import Slices
from essvi.refined.fit.targets import Targets

_NEAREST = 5


def _money_ranges(targets: Targets, slices: Slices) -> Floats:
    """By expiry, the bid and the ask for √θ: medians over the nearest strikes, moved along eSSVI's smile."""
    ranges = []
    for index, (t, theta) in enumerate(zip(slices.t, slices.theta, strict=True)):
        near = targets.starts[index] + np.abs(targets.k[targets.expiry(index)]).argsort(kind="stable")
        near = near[:_NEAREST]
        k, sides = targets.k[near], targets.middle[near] + floats([[-1.0], [1.0]]) * targets.half[near]
        deviations = np.nan_to_num(black.implied_deviation(k, sides, k >= 0.0))
        ranges.append(np.median(deviations * np.sqrt(theta / slices.total_variance(k, t)), axis=1))
    return floats(ranges).T


def stale_options(targets: Targets, slices: Slices) -> Bools:
    """The options of the expiries outside the heaviest chain in which no bid is above the next ask."""
    (bids, asks), sizes = _money_ranges(targets, slices), np.diff(targets.starts)
    weights, chains = np.zeros(sizes.size), np.eye(sizes.size, dtype=np.bool_)
    for index, ask in enumerate(asks):
        reachable = np.where(bids <= ask, weights, 0.0)
        best = reachable.argmax()
        weights[index] = reachable[best] + sizes[index]
        chains[index] |= chains[best] & (reachable[best] > 0.0)
    return np.repeat(~chains[weights.argmax()], sizes)
