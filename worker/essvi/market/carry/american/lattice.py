"""Early-exercise premiums in compiled code: the method of `essvi.model.american`, which derives it.

Pricers may not load Numba, so each has its own lattice, and a test holds the two together. This one
takes only as many steps as an expiry's carry calls for.
"""

import math
from typing import NamedTuple

import numpy as np

from essvi.compiled import inline_kernel, kernel, time_value
from essvi.model.american import CELL, FAR, MOST_DRIFT, ROUNDING
from essvi.model.arrays import Floats

SHARE, CASH, STOCK, CASH_GAIN, STOCK_GAIN = range(5)
"""The rows of a table of payoffs, which has a column for each time at which a put may be exercised."""

_NEGLIGIBLE = 1e-6
"""A hundredth of a basis point: if exercise can gain no more than this, there is no premium."""
_MARGIN = 3.5
"""Deviations from an option to the lattice's edge, where a premium is nearly right to begin with."""
_SMOOTHED = 5.0
"""Deviations of one step beyond which an option has no time value."""
# The rest are the cheapest that keep 99 in 100 errors under 2 bp of the spot in benchmarks/american.py.
_DEVIATION_STEP, _MOST_DEVIATION_STEP = 0.15, 0.4
"""Between the lattices' deviations, in their logarithm; it grows as the root of the roughness."""
_LEAST_STEPS, _STEPS_BY_ROOT_CARRY, _MOST_STEPS = 8.0, 160.0, 256.0
_STAGE_CARRIES = (0.003, 0.03)
"""From these carries on, the lattice has a second stage and a third."""
_DIVIDEND_AS_CARRY = 10.0
"""A call's boundary at an ex-date is a kink, which takes the steps of a carry this many times as large."""


class Path(NamedTuple):
    """Today and each expiry, with everything linear in between; and the dividends."""

    t: Floats
    growth: Floats
    """ln(forward), with the dividends put back."""
    interest: Floats
    """−ln(discount)."""
    variance: Floats
    """At the money; it increases."""
    ex_t: Floats
    drop: Floats
    """What each dividend takes off ln(forward)."""


@inline_kernel
def _between(x: Floats, y: Floats, at: float, last: int) -> float:
    """`y` where `x` is `at`, on the first `last` intervals."""
    n = last
    while n > 1 and x[n - 1] > at:
        n -= 1
    return float(y[n - 1] + (y[n] - y[n - 1]) * (at - x[n - 1]) / (x[n] - x[n - 1]))


@inline_kernel
def _resolution(path: Path, expiry: int, is_call: bool, roughness: float) -> tuple[int, int]:
    """Steps and stages, by the most that exercise could gain; none if that is nothing."""
    largest = carry = 0.0
    for n in range(path.ex_t.size):
        largest = max(largest, path.drop[n] * (is_call and path.ex_t[n] <= path.t[expiry]))
    for n in range(expiry):
        interest, growth = path.interest[expiry] - path.interest[n], path.growth[expiry] - path.growth[n]
        carry = max(carry, max(interest - growth, -growth) if is_call else max(interest, growth))
    carry += _DIVIDEND_AS_CARRY * largest
    if not carry > _NEGLIGIBLE:
        return 0, 0
    carry /= roughness**2
    steps = 4 * int(0.25 * min(_LEAST_STEPS + _STEPS_BY_ROOT_CARRY * math.sqrt(carry), _MOST_STEPS))
    return steps, 1 + int(carry > _STAGE_CARRIES[0]) + int(carry > _STAGE_CARRIES[1])


@kernel
def _payoffs(path: Path, expiry: int, is_call: bool, steps: int, stages: int) -> Floats:
    paid, owed = 0, 0.0
    while paid < path.ex_t.size and path.ex_t[paid] <= path.t[expiry]:
        paid, owed = paid + 1, owed + path.drop[paid]
    count = steps + (stages - 1) * (steps - steps // 4) + paid
    table, total = np.empty((5, count)), path.variance[expiry]
    cash_row, stock_row = (STOCK, CASH) if is_call else (CASH, STOCK)
    step, scale, dividend, ex_share = 0, 0.25 ** (stages - 1), 0, -1.0
    for n in range(count):
        if ex_share < 0.0 and dividend < paid:
            ex_share = max(_between(path.t, path.variance, path.ex_t[dividend], expiry) / total, 1e-12)
        share, before = scale * step / steps, owed
        if 0.0 < ex_share <= share or (step == steps and dividend < paid):
            share, t = min(ex_share, 1.0), path.ex_t[dividend]
            owed, dividend, ex_share = owed - path.drop[dividend], dividend + 1, -1.0
        else:
            t, step = _between(path.variance, path.t, share * total, expiry), step + 1
            if step == steps and scale < 1.0:
                step, scale = steps // 4, 4.0 * scale
        interest = path.interest[expiry] - _between(path.t, path.interest, t, expiry)
        growth = path.growth[expiry] - _between(path.t, path.growth, t, expiry)
        table[SHARE, n], table[cash_row, n] = share, math.exp(interest)
        # A call is exercised just before a dividend, and a put just after.
        table[stock_row, n] = math.exp(interest - growth + (before if is_call else owed))
        table[CASH_GAIN, n] = before != owed
    for n in range(count):
        last = n == count - 1
        crosses = table[CASH_GAIN, n] if is_call else 0.0 if last else table[CASH_GAIN, n + 1]
        for row, gain in ((CASH, CASH_GAIN), (STOCK, STOCK_GAIN)):
            table[gain, n] = 0.0 if crosses else table[row, n] - (1.0 if last else table[row, n + 1])
    return table


@inline_kernel
def _read(values: Floats, size: int, place: float) -> float:
    """The cubic through the four values around a fractional place."""
    n = min(max(int(place), 1), size - 3)
    x = place - n
    a, b, c = x + 1.0, x - 1.0, x - 2.0
    outer = (a * values[n + 2] * b - b * c * values[n - 1]) * x / 6.0
    return float(outer + 0.5 * a * c * (b * values[n] - x * values[n + 1]))


@inline_kernel
def _european_put(x: float, y: float, s: float) -> float:
    """In units of the discounted strike, where y = eˣ is the forward over the strike."""
    return max(1.0 - y, 0.0) + (time_value(x, y, s)[0] if abs(x) < (_SMOOTHED + s) * s else 0.0)


@inline_kernel
def _step_back(later: Floats, earlier: Floats, size: int, chance: float) -> None:
    earlier[0], earlier[size - 1] = later[0], later[size - 1]
    for n in range(size - 2):
        earlier[n + 1] = later[n + 1] + chance * (later[n] + later[n + 2] - 2.0 * later[n + 1])


@inline_kernel
def _larger(a: float, b: float) -> float:
    """One instruction, where the library's functions also look out for NaN."""
    return a if a > b else b


@inline_kernel
def _exercise(values: Floats, y: Floats, size: int, payoffs: Floats, step: int, level: float) -> None:
    cash, stock = payoffs[CASH, step], payoffs[STOCK, step] * level
    cash_gain, stock_gain = ROUNDING * payoffs[CASH_GAIN, step], ROUNDING * payoffs[STOCK_GAIN, step] * level
    for n in range(size):
        payoff, width = cash - stock * y[n], _larger(cash_gain - stock_gain * y[n], 1e-100)
        corner = _larger(width - abs(values[n] - payoff), 0.0)
        values[n] = _larger(values[n], payoff) + 0.25 * corner * corner / width


@inline_kernel
def _is_ex_date(payoffs: Floats, step: int) -> bool:
    """Or a step with no carry at all, which is as well served."""
    return bool(step > 0 and payoffs[CASH_GAIN, step] == 0.0 and payoffs[STOCK_GAIN, step] == 0.0)


@inline_kernel
def _exercise_once(values: Floats, y: Floats, size: int, cash: float, stock: float) -> None:
    """Exercise at one instant leaves a kink between two nodes, which Euler–Maclaurin's term makes up for."""
    before = 0.0
    for n in range(size):
        gain = cash - stock * y[n] - values[n]
        values[n] += max(gain, 0.0)
        if gain * before < 0.0:
            place = before / (before - gain)
            missed = 0.5 * abs(before - gain) * (place * place - place + 1.0 / 6.0)
            values[n - 1] += (1.0 - place) * missed
            values[n] += place * missed
        before = gain


@inline_kernel
def _last_step(
    american: Floats,
    european: Floats,
    y: Floats,
    size: int,
    payoffs: Floats,
    s: float,
    spacing: float,
    first: int,
) -> None:
    """The values at the last chance to exercise, after which Black's formula holds."""
    step = payoffs.shape[1] - 1
    drift, left = 0.5 * s * s * payoffs[SHARE, step], s * math.sqrt(1.0 - payoffs[SHARE, step])
    level = math.exp(-drift)
    for n in range(size):
        american[n] = european[n] = _european_put((first + n) * spacing - drift, y[n] * level, left)
    if not _is_ex_date(payoffs, step):
        _exercise(american, y, size, payoffs, step, level)
        return
    for offset in CELL:
        moved = level * math.exp(offset * spacing)
        for n in range(size):
            held = _european_put((first + n + offset) * spacing - drift, y[n] * moved, left)
            american[n] += (
                max(payoffs[CASH, step] - payoffs[STOCK, step] * y[n] * moved - held, 0.0) / CELL.size
            )


@kernel
def _roll_back(
    payoffs: Floats, steps: int, stages: int, s: float, low: float, high: float
) -> tuple[Floats, float, float]:
    """A put's premium today from ln y = `low` to `high`; the spacing, and the first node in spacings."""
    spacing, reach = s * math.sqrt(3.0 / steps), math.ceil(_MARGIN * math.sqrt(steps / 3.0))
    work = np.empty((5, int((high - low) / spacing * 2 ** (stages - 1)) + 2 * reach + 3))
    american, european, spare, other, y = work[0], work[1], work[2], work[3], work[4]
    step, first, size = payoffs.shape[1], 0, 0
    for stage in range(stages):
        coarse_first, coarse_size, first = first, size, math.floor(low / spacing) - reach
        size = math.ceil(high / spacing) + reach + 1 - first
        y[0], ratio = math.exp(first * spacing), math.exp(spacing)
        for n in range(1, size):
            y[n] = y[n - 1] * ratio
        if stage == 0:
            step -= 1
            _last_step(american, european, y, size, payoffs, s, spacing, first)
        else:
            for n in range(size):
                place = 0.5 * (first + n) - coarse_first
                spare[n], other[n] = _read(american, coarse_size, place), _read(european, coarse_size, place)
            american, european, spare, other = spare, other, american, european
        end = 0.25 ** (stage + 1) * (stage < stages - 1)
        while step > 0 and payoffs[SHARE, step - 1] >= end:
            step -= 1
            chance = 0.5 * (payoffs[SHARE, step + 1] - payoffs[SHARE, step]) * (s / spacing) ** 2
            _step_back(american, spare, size, chance)
            _step_back(european, other, size, chance)
            american, european, spare, other = spare, other, american, european
            level = math.exp(-0.5 * s * s * payoffs[SHARE, step])
            if _is_ex_date(payoffs, step):
                _exercise_once(american, y, size, payoffs[CASH, step], payoffs[STOCK, step] * level)
            else:
                _exercise(american, y, size, payoffs, step, level)
        spacing *= 0.5
    for n in range(size):
        american[n] -= european[n]
    return american[:size], 2.0 * spacing, float(first)


@inline_kernel
def _best_today(payoffs: Floats, y: float) -> float:
    """The premium of a put whose best time to exercise is known."""
    best = max(1.0 - y, 0.0)
    for step in range(payoffs.shape[1]):
        best = max(best, payoffs[CASH, step] - payoffs[STOCK, step] * y)
    return best - max(1.0 - y, 0.0)


@inline_kernel
def _quadratic_weight(away: float) -> float:
    """Of a node that is `away` from a point, in the parabola through the three nodes nearest the point."""
    return 1.0 - away * away if -0.5 <= away < 0.5 else 0.5 * (abs(away) - 1.0) * (abs(away) - 2.0)


@kernel
def premiums(
    path: Path, expiry: int, is_call: bool, k: Floats, deviation: Floats, roughness: float
) -> Floats:
    """American less European prices, in units of the discounted forward, at the path's `expiry`-th time.

    `k` is ln(strike / forward) and `deviation` is vol × √t. A `roughness` above 1 allows about that
    many times the error, for quotes that could not show the difference.
    """
    premium = np.zeros(k.size)
    steps, stages = _resolution(path, expiry, is_call, roughness)
    if not (steps and k.size):
        return premium
    payoffs, sign = _payoffs(path, expiry, is_call, steps, stages), 1.0 if is_call else -1.0
    least = most = 1.0
    for step in range(payoffs.shape[1]):
        kink = payoffs[CASH, step] / payoffs[STOCK, step]
        least, most = min(least, kink), max(most, kink)
    least, most = math.log(least), math.log(most)

    # Each option is read from the three lattices whose deviations are nearest its own.
    gap = min(_DEVIATION_STEP * math.sqrt(roughness), _MOST_DEVIATION_STEP)
    place, lowest, highest = np.full(k.size, np.nan), np.inf, -np.inf
    for n in range(k.size):
        x, s = sign * k[n], max(deviation[n], (most - least) / MOST_DRIFT, 1e-9)
        if least - FAR * s < x < most + (_SMOOTHED + 0.5 * s) * s:
            place[n] = math.log(s) / gap
            lowest, highest = min(lowest, place[n]), max(highest, place[n])
        elif x < least:
            premium[n] = _best_today(payoffs, math.exp(x))
    for level in range(round(lowest) - 1, round(highest) + 2) if lowest <= highest else range(0):
        low, high = np.inf, -np.inf
        for n in range(k.size):
            if -1.5 <= place[n] - level < 1.5:
                low, high = min(low, sign * k[n]), max(high, sign * k[n])
        if low <= high:
            s = math.exp(level * gap)
            table, spacing, first = _roll_back(payoffs, steps, stages, s, low, high)
            for n in range(k.size):
                if -1.5 <= place[n] - level < 1.5:
                    weight = _quadratic_weight(place[n] - level)
                    premium[n] += weight * _read(table, table.size, sign * k[n] / spacing - first)

    for n in range(k.size):
        y = math.exp(sign * k[n])
        now = payoffs[CASH, 0] - payoffs[STOCK, 0] * y
        floor = now - _european_put(sign * k[n], y, deviation[n]) if now > 0.0 else 0.0
        premium[n] = max(premium[n], floor, 0.0) / (1.0 if is_call else y)
    return premium
