"""Judging an option by those next to it in strike. Points run by group, an expiry, and then by strike."""

import numpy as np

from essvi.compiled import inline_kernel, kernel
from essvi.market.robust import departures
from essvi.model.arrays import Bools, Floats, Ints

# These are judgements, held by the tests that corrupt real chains: sound wings stay, and bad prices go.
_BEND = 0.1
"""How far a sound log vol can leave a straight line in one standard deviation of strike."""
_MOST_EXCUSED = 0.1
"""The largest miss in log vol that a quote's spread excuses, as its mid pulls on the fit regardless."""
_TIGHTER = 5.0 * (1.0 + 1e-8)
"""How many times as wide as its neighbours a quote may be. Spreads are whole ticks, so exactly five times is
common, and the margin keeps rounding from deciding it."""
_NOTICEABLE_WIDTH = 0.01
"""A half spread under this share of the vol does no harm, however tight the neighbours are."""
_AROUND = 5
"""The quotes on either side that a spread is compared with: near enough to share its tick size."""
_LONG = 20
"""The points from which every second one still makes a smile to judge by."""


@kernel
def outquoted(group: Ints, spread: Floats, price: Floats, width: Floats) -> Bools:
    """The quotes that have two near them which are several times as tight, in money and as a share."""
    found = np.zeros(group.size, np.bool_)
    for n in range(group.size):
        if width[n] > _NOTICEABLE_WIDTH:
            tighter = 0
            for other in range(max(n - _AROUND, 0), min(n + _AROUND + 1, group.size)):
                if group[other] == group[n] and _TIGHTER * spread[other] < spread[n]:
                    tighter += int(_TIGHTER * spread[other] * price[n] < spread[n] * price[other])
            found[n] = tighter >= 2
    return found


@inline_kernel
def _next_sound(suspect: Bools, n: int, step: int) -> int:
    """−1 if there is none."""
    n += step
    while 0 <= n < suspect.size and suspect[n]:
        n += step
    return n if n < suspect.size else -1


@inline_kernel
def _off_the_line(x: Floats, y: Floats, width: Floats, n: int, a: int, b: int) -> float:
    """How far point n is from the line through two others, beyond what the three spreads explain."""
    share = (x[n] - x[a]) / (x[b] - x[a])
    slack = np.sqrt(width[n] ** 2 + ((1.0 - share) * width[a]) ** 2 + (share * width[b]) ** 2)
    return float(abs(y[n] - y[a] - share * (y[b] - y[a])) - slack)


@kernel
def _acquit(suspect: Bools, x: Floats, y: Floats, least: float, width: Floats, scale: Floats) -> None:
    """Clears the suspects of one group that the nearest sound points agree with.

    A line through six neighbours misses a curved wing whose strikes are far apart. So each wing is
    followed outward, one point at a time, for as long as it runs smoothly.
    """
    if suspect.size > 2:  # two bad prices at an end must not vouch for each other
        suspect[0], suspect[-1] = suspect[0] or suspect[1], suspect[-1] or suspect[-2]
    first, last = _next_sound(suspect, -1, 1), _next_sound(suspect, suspect.size, -1)
    if first == last:
        return
    for n in range(first + 1, last):
        if suspect[n]:
            a, b = _next_sound(suspect, n, -1), _next_sound(suspect, n, 1)
            bend = _BEND * (x[n] - x[a]) * (x[b] - x[n]) / (scale[a] * scale[b])
            suspect[n] = not _off_the_line(x, y, width, n, a, b) <= least + bend
    for edge, stop, outward in ((first, -1, -1), (last, suspect.size, 1)):
        for n in range(edge + outward, stop, outward):
            a = _next_sound(suspect, n, -outward)
            b = further = _next_sound(suspect, a, -outward)
            while further >= 0 and abs(x[b] - x[a]) < 0.5 * abs(x[n] - x[a]):
                b, further = further, _next_sound(suspect, further, -outward)
            bend = _BEND * abs(x[n] - x[a]) / scale[a]
            suspect[n] = not _off_the_line(x, y, width, n, a, b) <= least + bend


@kernel
def _suspect(x: Floats, y: Floats, tolerance: Floats, stride: int, suspect: Bools) -> None:
    """Marks the points of one group that depart from those a multiple of `stride` away."""
    for first in range(stride):
        own, bounds = slice(first, x.size, stride), np.zeros(2, np.int64)
        bounds[1] = x[own].size
        for n, miss in enumerate(departures(bounds, x[own].copy(), y[own].copy(), tolerance[own].copy())):
            suspect[first + stride * n] |= miss != 0.0


@kernel
def outliers(group: Ints, x: Floats, y: Floats, least: float, width: Floats, scale: Floats) -> Bools:
    """The points whose y, a log vol, is further than `least` and their spread from their neighbours'.

    `x` is the log strike, `width` the half spread in log vol, and `scale` the standard deviation, vol × √t.
    """
    slack, tolerance, suspect = np.empty(x.size), np.empty(x.size), np.zeros(x.size, np.bool_)
    begin, jumps = 0, False
    for n in range(x.size):
        slack[n] = min(width[n], _MOST_EXCUSED)
        tolerance[n] = least + slack[n]
        jumps |= n > begin and abs(y[n] - y[n - 1]) > least
        if n == x.size - 1 or group[n + 1] != group[n]:
            own = slice(begin, n + 1)
            if jumps:
                _suspect(x[own], y[own], tolerance[own], 1, suspect[own])
                if n - begin >= _LONG:  # a run of bad prices outvotes its next neighbours
                    _suspect(x[own], y[own], tolerance[own], 2, suspect[own])
                _acquit(suspect[own], x[own], y[own], least, slack[own], scale[own])
            begin, jumps = n + 1, False
    return suspect
