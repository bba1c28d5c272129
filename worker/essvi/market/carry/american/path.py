"""The spot, the dividends and the forward curve that American quotes were made against."""

import math
from typing import NamedTuple

import numpy as np

from essvi.compiled import kernel
from essvi.market.carry.american.lattice import Path
from essvi.market.carry.dividends import (
    BORROW_DRIFT,
    SIGNIFICANT,
    Dividends,
    Levels,
    implied_dividends,
    present_value,
    steady_borrow,
)
from essvi.market.robust import weighted_median
from essvi.model.arrays import Bools, Floats

SPOT_LAG = 0.012
"""The move between a spot and its quotes, over the vol: that of 15 minutes, √(15 / 390 / 252)."""
_LEAST_ERROR = 5e-5
"""Of a forward: the premiums are no more exact than half a basis point."""


class Expiries(NamedTuple):
    """What is known of each expiry."""

    t: Floats
    forward: Floats
    error: Floats
    """As a share of the forward."""
    interest: Floats
    """−ln(discount)."""
    variance: Floats
    """At the money."""
    trusted: Bools
    """Whether the forward is the expiry's own. At least one is."""


@kernel
def levels_of(expiries: Expiries, spot: float, spot_error: float, dividends: Dividends) -> Levels:
    """Of the trusted expiries."""
    table, count = np.zeros((5, expiries.t.size + 1)), 1
    t, level, error, interest, variance = table[0], table[1], table[2], table[3], table[4]
    level[0], error[0] = math.log(spot), spot_error
    for n in range(expiries.t.size):
        if expiries.trusted[n]:
            t[count], interest[count], variance[count] = (
                expiries.t[n],
                expiries.interest[n],
                expiries.variance[n],
            )
            paid = present_value(dividends, t[count], interest[count])
            level[count] = math.log(expiries.forward[n] * math.exp(-interest[count]) + paid)
            error[count], count = max(expiries.error[n], _LEAST_ERROR), count + 1
    return Levels(t[:count], level[:count], error[:count], interest[:count], variance[:count])


@kernel
def settle_spot(levels: Levels, borrow: float, by_calls: float) -> None:
    """Moves the spot in `levels` toward that of the first forwards, since a late spot is not carry.

    A spot above them may also be right, and a dividend near. Deep calls tell the two apart, since they
    are worth the spot less the strike either way: `by_calls` is the log spot that they imply, or NaN.
    """
    implied, precision = np.empty(levels.t.size - 1), np.empty(levels.t.size - 1)
    for n in range(implied.size):
        t = levels.t[n + 1]
        implied[n] = levels.level[n + 1] + borrow * t
        precision[n] = 1.0 / (levels.error[n + 1] ** 2 + ((BORROW_DRIFT + 0.5 * abs(borrow)) * t) ** 2)
    level, variance = weighted_median(implied, precision), 1.0 / precision.max()
    gap = levels.level[0] - level
    is_paid = gap > SIGNIFICANT * levels.error[0] if math.isnan(by_calls) else by_calls > level + 0.5 * gap
    if is_paid and gap > SIGNIFICANT * math.sqrt(variance):
        levels.error[0] = math.sqrt(variance)
    else:
        share = variance / (variance + levels.error[0] ** 2)
        levels.level[0], levels.error[0] = level + share * gap, math.sqrt(share) * levels.error[0]


@kernel
def _path(expiries: Expiries, spot: float, dividends: Dividends) -> Path:
    """An expiry that is not trusted takes the borrow and the variance of those around it."""
    levels, size = levels_of(expiries, spot, 0.0, dividends), expiries.t.size + 1
    table, drop = np.zeros((4, size)), np.zeros(dividends.t.size)
    t, growth, interest, variance = table[0], table[1], table[2], table[3]
    growth[0], after, paid, dropped, forward = levels.level[0], 1, 0, 0.0, spot
    for n in range(1, size):
        t[n], interest[n] = expiries.t[n - 1], expiries.interest[n - 1]
        while paid < drop.size and dividends.t[paid] <= t[n]:
            rise = (interest[n] - interest[n - 1]) * (dividends.t[paid] - t[n - 1]) / (t[n] - t[n - 1])
            drop[paid] = -math.log(max(1.0 - dividends.amount[paid] / (forward * math.exp(rise)), 0.01))
            forward, dropped, paid = forward * math.exp(-drop[paid]), dropped + drop[paid], paid + 1
        while after < levels.t.size - 1 and levels.t[after] < t[n]:
            after += 1
        before = after - 1 if t[n] <= levels.t[after] else 0
        back = (levels.t[after] - t[n]) / (levels.t[after] - levels.t[before])
        level = math.exp((1.0 - back) * levels.level[after] + back * levels.level[before])
        variance[n] = (1.0 - back) * levels.variance[after] + back * levels.variance[before]
        # Variance must increase, however the quotes are; a tenth of the average rate is a mere floor.
        variance[n] = max(variance[n], variance[n - 1] * (1.1 - 0.1 * t[n - 1] / t[n]))
        forward = max(level - present_value(dividends, t[n], interest[n]), 0.01 * level) * math.exp(
            interest[n]
        )
        growth[n] = math.log(forward) + dropped
    return Path(t, growth, interest, variance, dividends.t[:paid], drop[:paid])


@kernel
def exercise_path(
    expiries: Expiries, spot: float, by_calls: float, dividends: Dividends, imply: bool
) -> tuple[Path, Dividends]:
    """`spot` is NaN if there is none. If `imply`, more dividends are read from the forwards."""
    first = int(np.argmax(expiries.trusted))
    lag = SPOT_LAG * math.sqrt(expiries.variance[first] / expiries.t[first])
    if math.isnan(spot):
        spot, lag, by_calls = expiries.forward[first], 1.0, -np.inf
    levels = levels_of(expiries, spot, lag, dividends)
    borrow = steady_borrow(levels)
    settle_spot(levels, borrow, by_calls)
    if imply:
        dividends = implied_dividends(levels, borrow, dividends)
    return _path(expiries, math.exp(levels.level[0]), dividends), dividends
