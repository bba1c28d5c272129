"""Cash dividends: those that are given, and those that steps in the forwards imply.

With no borrow, every expiry implies the same spot: its discounted forward plus the dividends' present value.
A borrow makes that level fall steadily with the maturity, and a dividend that is not known makes it step.
"""

import math
from datetime import date, datetime, time
from typing import NamedTuple

import numpy as np

from essvi.compiled import inline_kernel, kernel
from essvi.market.robust import weighted_median
from essvi.market.schedule import Schedule
from essvi.model.arrays import Bools, Floats, floats
from essvi.settings import MarketSettings
from essvi.times import YEAR, micros

QUARTER = 91.0 / 365.0
"""Most listed names pay every thirteen weeks."""
BORROW_DRIFT = 0.01
"""How much the borrow, or the error of a rate curve, ordinarily differs between maturities. A judgement."""
SIGNIFICANT = 3.0
"""Standard errors."""

_SHORT = 0.6 * QUARTER
"""Most intervals shorter than this hold no dividend, so their median yield is the borrow."""
_USUAL_BORROW = 0.03
"""With no evidence the borrow is 0 give or take this, which covers all but the hard-to-borrow names."""
_LEAST_DIVIDEND = 5e-4
"""Of the spot. Forwards differ by as much when quotes are seconds apart."""
_WRONG_BY = 0.3
"""Of a given dividend: forecasts are commonly off by a tenth, and a wrong date or unit by all of it."""
_LONG_NOISE = 6e-4
"""A year: SPY's forwards of neighbouring expiries disagree by this much more than their errors explain."""
_LARGEST_DIVIDEND = 0.5
"""Of the forward. A larger step is a fault in the quotes."""


class Dividends(NamedTuple):
    """By increasing years to the ex-date."""

    t: Floats
    amount: Floats

    def forward_values(self, t: Floats, discount: Floats) -> Floats:
        """What those up to each time take off its forward."""
        if not self.t.size:
            return np.zeros(t.size)
        grown = discount[:, None] ** np.minimum(self.t / t[:, None] - 1.0, 0.0)
        return floats((grown * (self.t <= t[:, None])) @ self.amount)


NO_DIVIDENDS = Dividends(np.empty(0), np.empty(0))


def ex_instant(ex_date: date, market: MarketSettings) -> int:
    """The midnight that begins the ex-date: the last close that earns the dividend is then past."""
    return micros(datetime.combine(ex_date, time(0), Schedule(market).zone))


def given_dividends(market: MarketSettings, as_of: int) -> Dividends | None:
    """Those still to come. None if the settings name no such date, not even with an amount of 0."""
    ahead = [((ex_instant(day, market) - as_of) / YEAR, amount) for day, amount in market.dividends]
    if market.futures or not any(t > 0.0 for t, _ in ahead):
        return None
    paid = np.reshape([(t, amount) for t, amount in ahead if t > 0.0 and amount > 0.0], (-1, 2))
    return Dividends(paid[:, 0].copy(), paid[:, 1].copy())


class Levels(NamedTuple):
    """The logarithm of the spot that each expiry implies if there is no borrow, after the spot's own."""

    t: Floats
    level: Floats
    error: Floats
    interest: Floats
    """−ln(discount)."""
    variance: Floats


@inline_kernel
def present_value(dividends: Dividends, t: float, interest: float) -> float:
    """Of those up to `t`, where `interest` is −ln(discount)."""
    value = 0.0
    for n in range(dividends.t.size):
        if dividends.t[n] <= t:
            value += dividends.amount[n] * math.exp(-interest * dividends.t[n] / t)
    return value


@inline_kernel
def fall(levels: Levels, n: int, borrow: float) -> tuple[float, float]:
    """How far the level falls in its n-th interval, beyond what the borrow explains; and the error."""
    span = levels.t[n] - levels.t[n - 1]
    drift = (BORROW_DRIFT + 0.5 * abs(borrow)) * span / SIGNIFICANT
    error = math.sqrt(levels.error[n] ** 2 + levels.error[n - 1] ** 2 + drift**2)
    return levels.level[n - 1] - levels.level[n] - borrow * span, error


@kernel
def steady_borrow(levels: Levels) -> float:
    """The yield of the intervals that hold no dividend."""
    yields, weights = np.zeros(levels.t.size), np.zeros(levels.t.size)
    weights[0] = _USUAL_BORROW**-2
    for n in range(1, levels.t.size):
        span = levels.t[n] - levels.t[n - 1]
        drop, error = fall(levels, n, 0.0)
        yields[n], weights[n] = drop / span, (span < _SHORT) / ((error / span) ** 2 + BORROW_DRIFT**2)
    return weighted_median(yields, weights)


@inline_kernel
def _is_step(levels: Levels, n: int, borrow: float) -> bool:
    """Whether the level plainly falls in its n-th interval. A fall that a rise beside it undoes is noise,
    and so is one that only a negative borrow would leave room for."""
    drop, error = fall(levels, n, max(borrow, 0.0))
    for other in (n - 1, n + 1):
        if 0 < other < levels.t.size:
            drop += min(fall(levels, other, min(borrow, 0.0))[0], 0.0)
    least = max(SIGNIFICANT * math.hypot(error, _LONG_NOISE * levels.t[n]), _LEAST_DIVIDEND)
    return least < drop < _LARGEST_DIVIDEND


@inline_kernel
def _ex_dates(begin: float, end: float, last: float) -> tuple[float, float, int]:
    """The first in an interval, the gap to the next, and their number. They keep the quarterly rhythm of
    the `last` one before, which closer expiries have placed better; failing that they are evenly spread."""
    first = last + QUARTER * (np.floor((begin - last) / QUARTER) + 1.0)
    if first <= end:
        return first, QUARTER, int((end - first) / QUARTER) + 1
    parts = max(1, round((end - begin) / QUARTER))
    return begin + 0.5 * (end - begin) / parts, (end - begin) / parts, parts


@kernel
def implied_dividends(levels: Levels, borrow: float, known: Dividends) -> Dividends:
    """A dividend for each quarter of each interval in which the level steps; and with them the `known`
    ones, which the levels already allow for."""
    most = known.t.size + 2 * levels.t.size + int(levels.t[-1] / QUARTER)
    t, amount, count, taken = np.empty(most), np.empty(most), 0, 0
    for n in range(1, levels.t.size):
        drop = fall(levels, n, borrow)[0]
        first, gap, parts = _ex_dates(levels.t[n - 1], levels.t[n], t[count - 1] if count else math.nan)
        for part in range(parts if _is_step(levels, n, borrow) else 0):
            t[count] = first + part * gap
            amount[count] = -math.exp(levels.level[n - 1] + levels.interest[n - 1]) * math.expm1(
                -drop / parts
            )
            count += 1
        while taken < known.t.size and known.t[taken] <= levels.t[n]:
            t[count] = max(known.t[taken], 0.5 * (t[count - 1] + levels.t[n]) if count else 0.0)
            amount[count], count, taken = known.amount[taken], count + 1, taken + 1
    return Dividends(t[:count], amount[:count])


@kernel
def contradicted(levels: Levels, dividends: Dividends) -> Bools:
    """Which dividends lie in an interval whose forwards fall by plainly more or less than they should."""
    found, borrow = np.zeros(dividends.t.size, np.bool_), steady_borrow(levels)
    for n in range(1, levels.t.size):
        first, end = np.searchsorted(dividends.t, levels.t[n - 1 : n + 1], side="right")
        drop, error = fall(levels, n, borrow)
        share = dividends.amount[first:end].sum() * math.exp(-levels.level[n])
        found[first:end] = abs(drop) > max(
            SIGNIFICANT * (error + _LONG_NOISE * levels.t[n]), _WRONG_BY * share, _LEAST_DIVIDEND
        )
    return found
