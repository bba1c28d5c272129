"""Expiries whose quotes are out of line as a whole.

Left to the programme, such an expiry would split the difference with those it contradicts. So the
largest set of quotes that agree at the money is found first, and the other expiries are doubted.
"""

import numpy as np

from essvi.calibration.weights import deviations
from essvi.model.arrays import Bools, Floats
from essvi.model.slices import Slices
from essvi.refined.fit.targets import Targets

_NEAREST = 5
"""The options that speak for an expiry's level: the fewest whose median survives two bad ones."""


def _money_ranges(targets: Targets, slices: Slices) -> tuple[Floats, Floats]:
    """By expiry, the bid and the ask for √θ: medians over the nearest strikes, moved along eSSVI's smile."""
    counts, expiries = np.minimum(np.diff(targets.starts), _NEAREST), np.arange(slices.t.size)
    order = np.lexsort((np.abs(targets.k), targets.by_option(slices.t)))
    near = order.take(targets.starts[:-1, None] + np.arange(_NEAREST), mode="clip")
    to_the_money = np.sqrt(slices.theta[:, None] / targets.variances(slices)[near])

    def median(values: Floats) -> Floats:
        implied = np.fmax(deviations(targets.k[near].ravel(), values[near].ravel()), 0.0).reshape(near.shape)
        ordered = np.sort(np.where(np.arange(_NEAREST) < counts[:, None], implied * to_the_money, np.inf))
        middle: Floats = ordered[expiries, (counts - 1) // 2] + ordered[expiries, counts // 2]
        return 0.5 * middle

    return median(targets.middle - targets.half), median(targets.middle + targets.half)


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
