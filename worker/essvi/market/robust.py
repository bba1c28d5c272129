"""Estimates that a few wild values cannot move."""

import numpy as np

from essvi.compiled import kernel
from essvi.model.arrays import Floats, Ints

_TUKEY = 4.685
"""Deviations at which the biweight reaches 0: the usual value, which is 95% efficient on normal noise."""
_MAD_TO_DEVIATION = 1.4826
"""A normal distribution's standard deviation over its median absolute deviation."""
_NEIGHBOURS = 6
"""The points that judge one between them: three a side, so that one bad neighbour is outvoted."""
_SHARING = 3
"""So many of the most precise values count alike: the fewest of which two outvote one."""
_CONTRADICTION = 4.0
"""The most that one value counts against a level, in squared units of its noise: two deviations."""
_STRIDE = 1_000_000_007
"""Any prime above the size of an array visits each of its places once."""
_CLOSE_ENOUGH = 0.01
"""A step below this share of the standard error ends the iteration; another would change nothing of use."""
_MOST_STEPS = 5
"""A bound on the reweighting, which starts from a median and so is near its end already."""
_FEW = 5
"""The residuals of so few values cannot show that the noise is less than stated."""
_LEAST_SCALE, _LEAST_REACH = 0.2, 0.5
"""In units of the stated noise, the least scale for the errors and for the weights. Both are judgements:
mids that agree to the tick are no proof of precision, nor reason to reject one that is a tick away."""


@kernel
def _select(values: Floats, rank: int) -> float:
    """The value of a rank, by quickselect, which leaves the smaller ones before it."""
    low, high = 0, values.size - 1
    while low < high:
        pivot, i, j = values[rank], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = (i if j < rank else low), (j if rank < i else high)
    return float(values[rank])


@kernel
def median(values: Floats) -> float:
    """Reorders `values`."""
    middle = values.size // 2
    _select(values, middle)
    below = values[middle] if values.size % 2 else values[0]
    for n in range(middle):
        below = max(below, values[n])
    return float(0.5 * (below + values[middle]))


@kernel
def weighted_median(values: Floats, weights: Floats) -> float:
    """By bisection on the values themselves; midway between two that split the weight evenly."""
    low, high, half, place = -np.inf, np.inf, 0.0, 0
    for weight in weights:
        half += 0.5 * weight
    for _ in range(values.size):
        place = (place + _STRIDE) % values.size  # values that come in order would take quadratic time
        pivot = values[place]
        if low < pivot < high:
            below = through = 0.0
            for n in range(values.size):
                below += weights[n] * (values[n] < pivot)
                through += weights[n] * (values[n] <= pivot)
            if through <= half * (1.0 + 1e-9):
                low = pivot
            elif below >= half * (1.0 - 1e-9):
                high = pivot
            else:
                return float(pivot)
    return 0.5 * (low + high)


@kernel
def _consensus(values: Floats, precision: Floats) -> float:
    """The weighted median or the plain one, whichever the values contradict less.

    A crowd of loose values can mislead the plain median, and a few wild ones that look precise the other.
    """
    weighted, plain, lead = weighted_median(values, precision), median(values.copy()), 0.0
    for n in range(values.size):
        lead += min((values[n] - plain) ** 2 * precision[n], _CONTRADICTION)
        lead -= min((values[n] - weighted) ** 2 * precision[n], _CONTRADICTION)
    return weighted if lead >= 0.0 else plain


@kernel
def fit_line(x: Floats, y: Floats, noise: Floats, sloped: bool) -> tuple[float, float, float, float]:
    """Tukey's biweight from a median start: the value at x = 0, the slope, and the error of each.

    `x` increases. `noise` is each y's relative precision, and its scale until the residuals show a
    larger one. The few most precise count alike, so that none decides alone. If not `sloped`, the slope is 0.
    """
    size, half = x.size, x.size // 2
    work, slope = noise.copy(), 0.0
    floor = _select(work, min(_SHARING - 1, half))
    precision = np.empty(size)
    for n in range(size):
        precision[n] = 1.0 / np.maximum(noise[n], floor) ** 2
    if sloped:
        for n in range(half):
            work[n] = (y[n + size - half] - y[n]) / (x[n + size - half] - x[n])
        slope = median(work[:half])
    for n in range(size):
        work[n] = y[n] - slope * x[n]
    level = _consensus(work, precision)
    level_error = slope_error = np.inf
    for _ in range(_MOST_STEPS):
        for n in range(size):
            work[n] = (y[n] - level - slope * x[n]) ** 2 * precision[n]
        scale = max(_MAD_TO_DEVIATION * np.sqrt(median(work)), _LEAST_SCALE if size > _FEW else 1.0)
        reach = 1.0 / (_TUKEY * max(scale, _LEAST_REACH)) ** 2
        total = sum_x = sum_y = sum_xx = sum_xy = 0.0
        for n in range(size):
            miss = y[n] - level - slope * x[n]
            weight = max(1.0 - miss**2 * precision[n] * reach, 0.0) ** 2 * precision[n]
            total, sum_x, sum_y = total + weight, sum_x + weight * x[n], sum_y + weight * miss
            sum_xx, sum_xy = sum_xx + weight * x[n] ** 2, sum_xy + weight * x[n] * miss
        spread = sum_xx - sum_x**2 / total
        turn = (sum_xy - sum_x * sum_y / total) / spread if sloped and spread > 1e-9 * sum_xx else 0.0
        rise = (sum_y - turn * sum_x) / total
        level, slope = level + rise, slope + turn
        level_error = scale / total**0.5
        slope_error = scale / spread**0.5 if spread > 1e-9 * sum_xx else np.inf
        if abs(rise) < _CLOSE_ENOUGH * level_error and abs(turn) < _CLOSE_ENOUGH * slope_error:
            break
    return level, slope, level_error, slope_error


@kernel
def _line_through_neighbours(x: Floats, y: Floats, n: int, first: int, last: int, work: Floats) -> float:
    """Theil and Sen's line through the points from `first` to `last` but for n, at x[n]."""
    count = 0
    for i in range(first, last):
        for j in range(i + 1, last + 1):
            if i != n and j != n and x[j] != x[i]:
                work[count] = (y[j] - y[i]) / (x[j] - x[i])
                count += 1
    slope, count = median(work[:count]) if count else 0.0, 0
    for i in range(first, last + 1):
        if i != n:
            work[count] = y[i] + slope * (x[n] - x[i])
            count += 1
    return median(work[:count])


@kernel
def _is_between(y: Floats, n: int, begin: int, end: int, allowed: float) -> bool:
    """The quick acquittal: two of the four points around are no higher, and two no lower."""
    lower = higher = 0
    for other in range(max(begin, n - 2), min(end, n + 3)):
        if other != n:
            lower, higher = lower + (y[other] < y[n] + allowed), higher + (y[other] > y[n] - allowed)
    return min(lower, higher) >= 2


@kernel
def departures(starts: Ints, x: Floats, y: Floats, tolerance: Floats) -> Floats:
    """How far each y lies from what its neighbours in x suggest, if beyond `tolerance`; else 0.

    A point is judged within its group, `starts[i]:starts[i + 1]`, and only if that has five or more. At
    either end, where the line is extrapolated, the tolerance is doubled.
    """
    found, work = np.zeros(x.size), np.empty(_NEIGHBOURS**2)
    for group in range(starts.size - 1):
        begin, end = starts[group], starts[group + 1]
        for n in range(begin, end if end - begin >= 5 else begin):
            inner = begin < n < end - 1
            allowed = tolerance[n] if inner else 2.0 * tolerance[n]
            if inner and _is_between(y, n, begin, end, allowed):
                continue
            first = max(begin, min(n - _NEIGHBOURS // 2, end - 1 - _NEIGHBOURS))
            miss = y[n] - _line_through_neighbours(x, y, n, first, min(first + _NEIGHBOURS, end - 1), work)
            beside = y[n - 1] if n > begin else y[n + 1]
            if abs(miss) > allowed and (inner or abs(y[n] - beside) > allowed):
                found[n] = miss
    return found
