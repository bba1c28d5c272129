"""Estimates that a few wild values cannot move."""

import numpy as np

from essvi.compiled import kernel
from essvi.model.arrays import Floats, Ints

_TUKEY = 4.685
_MAD_TO_DEVIATION = 1.4826
_NEIGHBOURS = 6


@kernel
def median(values: Floats) -> float:
    """By quickselect. Reorders `values`."""
    middle, low, high = values.size // 2, 0, values.size - 1
    while low < high:
        pivot, i, j = values[middle], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = (i if j < middle else low), (j if middle < i else high)
    below = values[middle] if values.size % 2 else values[0]
    for n in range(middle):
        below = max(below, values[n])
    return float(0.5 * (below + values[middle]))


@kernel
def fit_line(x: Floats, y: Floats, noise: Floats, sloped: bool) -> tuple[float, float, float, float]:
    """Tukey's biweight from a median start: the value at x = 0, the slope, and the error of each.

    `x` increases. `noise` is each y's relative precision, and its scale until the residuals show a
    larger one. If not `sloped`, the slope is 0.
    """
    size, half = x.size, x.size // 2
    work, slope = np.empty(size), 0.0
    if sloped:
        for n in range(half):
            work[n] = (y[n + size - half] - y[n]) / (x[n + size - half] - x[n])
        slope = median(work[:half])
    for n in range(size):
        work[n] = y[n] - slope * x[n]
    level = median(work)
    level_error = slope_error = np.inf
    for _ in range(5):
        for n in range(size):
            work[n] = abs(y[n] - level - slope * x[n]) / noise[n]
        scale = max(_MAD_TO_DEVIATION * median(work), 0.2 if size > 5 else 1.0)
        total = sum_x = sum_y = sum_xx = sum_xy = 0.0
        for n in range(size):
            miss = y[n] - level - slope * x[n]
            weight = (max(1.0 - (miss / (_TUKEY * scale * noise[n])) ** 2, 0.0) / noise[n]) ** 2
            total, sum_x, sum_y = total + weight, sum_x + weight * x[n], sum_y + weight * miss
            sum_xx, sum_xy = sum_xx + weight * x[n] ** 2, sum_xy + weight * x[n] * miss
        spread = sum_xx - sum_x**2 / total
        turn = (sum_xy - sum_x * sum_y / total) / spread if sloped and spread > 1e-9 * sum_xx else 0.0
        level, slope = level + (sum_y - turn * sum_x) / total, slope + turn
        level_error = scale / total**0.5
        slope_error = scale / spread**0.5 if spread > 1e-9 * sum_xx else np.inf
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
