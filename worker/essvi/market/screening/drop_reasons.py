"""Why an option is left out of a fit."""

from enum import IntEnum

import numpy as np

from essvi.errors import FitError
from essvi.model.arrays import Ints


class Drop(IntEnum):
    KEPT = 0
    WITHDRAWN = 1
    ONE_SIDED = 2
    CROSSED = 3
    NEAR_EXPIRY = 4
    IN_THE_MONEY = 5
    OUT_OF_BOUNDS = 6
    TOO_WIDE = 7
    MINIMUM_TICK = 8
    OUTLIER = 9
    BAD_EXPIRY = 10
    BEFORE_SPLIT = 11


def tally(reasons: Ints) -> dict[str, int]:
    counts = np.bincount(reasons).tolist()
    return {Drop(code).name.lower(): count for code, count in enumerate(counts) if code and count}


def nothing_usable(reasons: Ints) -> FitError:
    counts = ", ".join(f"{count} {reason}" for reason, count in tally(reasons).items())
    return FitError("no_usable_options", f"every price in the window was dropped: {counts}")
