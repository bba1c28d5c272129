"""Whether prices plainly show early exercise.

European C − P is a straight line in the strike. Early exercise bends it: toward the strikes where an option
nears exercise it falls by at least one for one. And no American option is offered under its intrinsic value.
"""

import math

from essvi.compiled import kernel
from essvi.market.carry.parity import Pairs
from essvi.market.robust import fit_line

# Chosen so that no European market at hand comes near them, while every liquid American one passes.
_LEAST_PAIRS = 8
"""Four for each half of an expiry's strikes."""
_PLAIN = 4.0
"""Standard errors between the slopes of the two halves."""
_LEAST_BEND = 0.004
"""Between the slopes: a month's interest at 5%. Tight European quotes bend by less, as their mids lean."""
_LATE_SPOT = 0.004
"""Of the spot: how far under its intrinsic value a price may seem, if the spot is some minutes old."""
_STALE_SHARE = 0.1
"""Of an expiry's pairs, how many may be further under than that; about 4% are in delayed feeds."""


@kernel
def _slope(pairs: Pairs, begin: int, end: int) -> tuple[float, float]:
    """Of P − C in the strike, and its error."""
    strike = pairs.strike[begin:end] - pairs.strike[(begin + end) // 2]
    _, slope, _, error = fit_line(strike, pairs.difference[begin:end], pairs.noise[begin:end], True)
    return -slope, error


@kernel
def shows_early_exercise(pairs: Pairs, spot: float) -> bool:
    """True if two expiries bend, or the only one that could, and more do than speak against it."""
    judged = bent = against = 0
    for i in range(pairs.starts.size - 1):
        begin, end, under = pairs.starts[i], pairs.starts[i + 1], 0
        if end - begin < _LEAST_PAIRS:
            continue
        for n in range(begin, end):
            dearer = 0.5 * (pairs.straddle[n] + abs(pairs.difference[n])) + pairs.noise[n]
            under += dearer < abs(spot - pairs.strike[n]) - _LATE_SPOT * spot
        judged += 1
        if under > _STALE_SHARE * (end - begin):
            against += 1
            continue
        low, low_error = _slope(pairs, begin, (begin + end) // 2)
        high, high_error = _slope(pairs, (begin + end) // 2, end)
        if abs(high - low) > max(_PLAIN * math.hypot(low_error, high_error), _LEAST_BEND):
            is_steep = max(low + 2.0 * low_error, high + 2.0 * high_error) > 1.0
            bent, against = bent + is_steep, against + (not is_steep)
    return bent >= min(2, judged) and bent > 2 * against
