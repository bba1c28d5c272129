"""Whether prices plainly show early exercise.

European C − P is a straight line in the strike. Early exercise bends it: toward the strikes where an option
nears exercise it falls by at least one for one. And no American option is offered under its intrinsic value.
"""

import math

from essvi.compiled import kernel
from essvi.market.carry.parity import Pairs, slope
from essvi.model.arrays import Floats

_LEAST_PAIRS = 8
"""Four for each half of an expiry's strikes."""
_LEAST_YEARS = 0.02
"""A week. Less interest than that bends nothing visibly."""
_LEAN = 0.001
"""Added to the error of a slope, since the mids of tight quotes lean one way."""
# The European snapshots at hand, of SPX, RUT, VIX, NIFTY and BTC, all fail at least one of the next
# four by a wide margin. SPY passes them all, and so do two thirds of the stocks with 1,000 quotes.
_PLAIN = 4.0
"""Standard errors in the bend. No expiry counts for more than half as many again."""
_LEAST_BEND = 0.012
"""Between the slopes of the two halves, for each year to expiry."""
_MOST_DISCOUNT = 0.025
"""For each year, by how much the steeper half may fall short of one for one."""
_STALE_SHARE = 0.15
"""Of the pairs, how many may be under their intrinsic value."""
_LATE_SPOT = 0.004
"""Of the spot: how far under its intrinsic value a price may seem, if the spot is some minutes old."""


@kernel
def shows_early_exercise(pairs: Pairs, t: Floats, spot: float) -> bool:
    """The expiries are pooled, since a bend grows with the time to expiry. `spot` may be NaN."""
    judged = under = 0
    total = bend = score = low_excess = high_excess = 0.0
    for i in range(t.size):
        begin, end = pairs.starts[i], pairs.starts[i + 1]
        if end - begin < _LEAST_PAIRS or t[i] < _LEAST_YEARS:
            continue
        low, low_error = slope(pairs, begin, (begin + end) // 2)
        high, high_error = slope(pairs, (begin + end) // 2, end)
        error = math.sqrt(low_error**2 + high_error**2 + _LEAN**2)
        if not error < math.inf:
            continue
        weight, judged = (t[i] / error) ** 2, judged + end - begin
        total, bend = total + weight, bend + weight * (high - low) / t[i]
        score += math.sqrt(weight) * min(max((high - low) / error, -1.5 * _PLAIN), 1.5 * _PLAIN)
        low_excess += weight * (low - 1.0) / t[i]
        high_excess += weight * (high - 1.0) / t[i]
        for n in range(begin, end):
            dearer = 0.5 * (pairs.straddle[n] + abs(pairs.difference[n])) + pairs.noise[n]
            under += dearer < abs(spot - pairs.strike[n]) - _LATE_SPOT * spot
    is_bent = abs(score) > _PLAIN * math.sqrt(total) and abs(bend) > _LEAST_BEND * total
    is_steep = max(low_excess, high_excess) > -_MOST_DISCOUNT * total
    return is_bent and is_steep and under < _STALE_SHARE * judged
