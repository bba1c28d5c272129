"""What the data say about each slice before any fit: its level, its noise, and whether it is thin."""

import math

import numpy as np

from essvi.calibration.fast.residuals import Targets
from essvi.compiled import deviation, kernel
from essvi.model.arrays import Bools, Floats

ENOUGH_OPTIONS = 8
_NEAREST = 3
_MISFIT = 0.003
"""How far eSSVI typically misses a real price, in units of forward × √θ."""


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
        if found and floor > 1.5 * nearest:  # too far out to speak for the money
            break
        if s > 0.0:
            nearest, total = (nearest, total + s) if found else (s, s)
            lowest, highest = (min(lowest, s), max(highest, s)) if found else (s, s)
            found += 1
    return (total - lowest - highest if found == _NEAREST else nearest) ** 2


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
        thin[i] = end - begin < ENOUGH_OPTIONS or not min(-lowest, highest) ** 2 > 0.1 * theta[i]
    return theta, noise, thin
