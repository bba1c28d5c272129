"""What the data say about each slice before any fit: its level, its noise, and whether it is thin."""

import math

import numpy as np

from essvi.calibration.fast.residuals import Targets
from essvi.compiled import deviation, kernel
from essvi.model.arrays import Bools, Floats

ENOUGH_OPTIONS = 8
"""The fewest with which a slice is left to its own prices: its three parameters then have five to spare."""
_NEAREST = 3
"""The options that give a first level: the fewest whose median survives a bad one."""
_FURTHEST = 1.5
"""An option speaks for the money if it lies within this many deviations of it. A judgement."""
_ONE_SIDED = 0.1
"""A share of θ. With no option beyond √this, a third of a deviation, on one side, that wing is not seen."""
_MISFIT = 0.003
"""How far eSSVI typically misses a real price, in units of forward × √θ: 1.7 bp at 20% and a month,
which is about its mean error on index chains."""


@kernel
def _level(data: Targets, begin: int, end: int) -> float:
    """The median implied variance of the options nearest the money; NaN if no price has one."""
    found, floor = 0, -1.0
    nearest = lowest = highest = total = math.nan
    while found < _NEAREST:
        pick = -1
        for n in range(begin, end):
            usable = 0.0 < data.value[n] < min(data.moneyness[n], 1.0) and abs(data.k[n]) > floor
            if usable and (pick < 0 or abs(data.k[n]) < abs(data.k[pick])):
                pick = n
        if pick < 0:
            break
        floor, s = abs(data.k[pick]), deviation(data.k[pick], data.value[pick])
        if found and floor > _FURTHEST * nearest:
            break
        if s > 0.0:
            nearest, total = (nearest, total + s) if found else (s, s)
            lowest, highest = (min(lowest, s), max(highest, s)) if found else (s, s)
            found += 1
    return (total - lowest - highest if found == _NEAREST else nearest) ** 2


@kernel
def fill_levels(t: Floats, theta: Floats) -> bool:
    """Where θ is unknown, makes θ/t linear between the nearest that are known. False if none is."""
    before = -1
    for after in range(t.size + 1):
        if after < t.size and not theta[after] > 0.0:
            continue
        low, high = before if before >= 0 else after, after if after < t.size else before
        if high < 0:
            return False
        for i in range(before + 1, after):
            share = (t[i] - t[low]) / (t[high] - t[low]) if low < high else 0.0
            theta[i] = t[i] * ((1.0 - share) * theta[low] / t[low] + share * theta[high] / t[high])
        before = after
    return True


@kernel
def survey(data: Targets) -> tuple[Floats, Floats, Bools]:
    """By slice: a first θ, the variance expected of a weighted residual, and whether it is thin.

    A thin slice has few options, or none on one side of the money: its data alone do not fix its shape.
    """
    count = data.starts.size - 1
    theta, noise, thin = np.empty(count), np.empty(count), np.empty(count, np.bool_)
    for i in range(count):
        begin, end = data.starts[i], data.starts[i + 1]
        theta[i] = _level(data, begin, end)
        misfit = _MISFIT**2 * (theta[i] if theta[i] > 0.0 else 1.0)
        total = lowest = highest = 0.0
        for n in range(begin, end):
            total += data.weight[n] ** 2 * (misfit + data.half_spread[n] ** 2 / 3.0)
            lowest, highest = min(lowest, data.k[n]), max(highest, data.k[n])
        noise[i] = total / (end - begin)
        thin[i] = end - begin < ENOUGH_OPTIONS or not min(-lowest, highest) ** 2 > _ONE_SIDED * theta[i]
    return theta, noise, thin
