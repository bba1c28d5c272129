"""When each entry of one partition has its turn in the merge.

A partition's entries keep their order, so an entry's turn is the latest stamp up to it. An old stamp thus
delays nothing. One stamp far in the future would delay all that follows, so it is not believed if most of
its successors contradict it: it goes out with its predecessor, and the worker's jump guard judges it.
"""

import numpy as np

from essvi.model.arrays import Ints

WITNESSES = 7
"""A stamp and its successors, of which the median decides. Seven sets aside up to three wrong stamps in a
row, which is the run that the worker takes for a true jump."""

NO_TIME = 0
"""The stamp of a dead letter."""


def turns(stamps: Ints, max_jump: int) -> Ints:
    """Event times that never decrease. Those of the last `WITNESSES` − 1 stamps may fall as more follow."""
    timed = np.flatnonzero(stamps)
    times = stamps[timed]
    earliest_after = np.minimum.accumulate(times[::-1])[::-1]
    doubted = np.flatnonzero(times > earliest_after + max_jump)
    if doubted.size:
        # Near the end, for and against in turn stand in for the successors, so that a tie believes.
        unknown = np.resize([np.iinfo(np.int64).max, NO_TIME], WITNESSES - 1)
        following = np.append(times, unknown)[doubted[:, None] + np.arange(WITNESSES)]
        median = np.sort(following, axis=1)[:, WITNESSES // 2]
        stamps = stamps.copy()
        stamps[timed[doubted[times[doubted] - max_jump > median]]] = NO_TIME
    return np.maximum.accumulate(stamps)
