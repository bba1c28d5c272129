"""Why an option is left out of a fit."""

from enum import IntEnum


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
