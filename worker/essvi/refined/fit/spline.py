"""Each slice's prices as a cubic spline in moneyness, whose second derivative is the density.

Each inner knot carries a triangle of probability that reaches to its two neighbours, with its mean at
the `centre` of the three. The spline's B-spline coefficients are the option values of the discrete law
that puts each triangle's mass at its centre. With those values as unknowns, mass and mean are 1 whatever
they are, a mass depends on three of them and a price on four, and so every matrix is banded.

An unknown is a coefficient's distance from eSSVI's own, in units of a typical value at its z. That
keeps the far wings, where values are 1e-10, as well determined as the money. There is one for each knot.
"""

from typing import NamedTuple

import numpy as np

from essvi.calibration.qp.rows import SparseRows, append_term, zero_rows
from essvi.compiled import inline_kernel, kernel
from essvi.model import black
from essvi.model.arrays import Floats, Ints
from essvi.model.slices import total_variance
from essvi.refined.fit.grid import Knots

FIXED = 2
"""At each end this many knots have a coefficient of 0, so that value, slope and density end at 0."""

_SLACK = 0.1
"""Typical sizes are a normal tail's times exp(_SLACK × z²). A judgement: far out, eSSVI is less sure."""
_FATTEST = 3.0
"""Typical sizes grow where eSSVI's value is more than this many of them, as in a steep wing at a total
variance above 1. Unknowns would otherwise reach millions there, and stall the solver."""
_CORRECTIONS = 2
"""Rounds that bring the spline through eSSVI's values. What they leave, the fit takes up."""


class Splines(NamedTuple):
    """By knot; slice i has those from `starts[i]` to `starts[i + 1]`."""

    starts: Ints
    moneyness: Floats
    centre: Floats
    prior: Floats
    """eSSVI's coefficient."""
    scale: Floats
    """What an unknown of 1 adds to the coefficient."""
    width: Floats
    """Half the triangle's base, in z."""
    typical_mass: Floats


@inline_kernel
def _intrinsic(centre: float, x: float) -> float:
    """At `centre`, of the option that is out of the money at `x`."""
    return max(1.0 - centre if x >= 1.0 else centre - 1.0, 0.0)


@inline_kernel
def cell_of(splines: Splines, i: int, x: float, cell: int) -> int:
    """The knot of slice i whose interval holds `x`, looking upward from `cell`."""
    while cell < splines.starts[i + 1] - 2 and splines.moneyness[cell + 1] <= x:
        cell += 1
    return cell


@inline_kernel
def _de_boor(
    splines: Splines, i: int, cell: int, points: tuple[float, float, float]
) -> tuple[float, float, float, float]:
    """The weights of the coefficients from `cell` − 1 to `cell` + 2."""
    x, first, last = splines.moneyness, splines.starts[i], splines.starts[i + 1] - 1
    low3, low2, low = x[max(cell - 2, first)], x[max(cell - 1, first)], x[cell]
    high, high2, high3 = x[cell + 1], x[min(cell + 2, last)], x[min(cell + 3, last)]
    p, q, r = points
    a, b = (high - p) / ((high - low) * (high - low2)), (p - low) / ((high - low) * (high2 - low))
    left = a * (high - q) / (high - low3)
    middle = (a * (q - low2) + b * (high2 - q)) / (high2 - low2)
    right = b * (q - low) / (high3 - low)
    return (
        left * (high - r),
        left * (r - low3) + middle * (high2 - r),
        middle * (r - low2) + right * (high3 - r),
        right * (r - low),
    )


@inline_kernel
def add_blossom(
    rows: SparseRows,
    r: int,
    splines: Splines,
    i: int,
    cell: int,
    points: tuple[float, float, float],
    times: float,
) -> None:
    """Adds to row r a multiple of the coefficient that slice i would have on any finer grid.

    It is that of the knot `points[1]`, in `cell`, between neighbours `points[0]` and `points[2]`. Where
    the three are equal, it is the out-of-the-money value there.
    """
    weights = _de_boor(splines, i, cell, points)
    for n in range(4):
        knot, weight = cell - 1 + n, times * weights[n]
        if splines.starts[i] <= knot < splines.starts[i + 1]:
            rows.constant[r] += weight * (splines.prior[knot] + _intrinsic(splines.centre[knot], points[1]))
            append_term(rows, r, knot, weight * splines.scale[knot])


@kernel
def values(splines: Splines, starts: Ints, x: Floats) -> SparseRows:
    """Out-of-the-money values, 0 outside the knots: of slice i at the sorted `x[starts[i]:starts[i+1]]`."""
    rows = zero_rows(x.size, 4)
    for i in range(starts.size - 1):
        cell = splines.starts[i]
        lowest, highest = splines.moneyness[cell], splines.moneyness[splines.starts[i + 1] - 1]
        for r in range(starts[i], starts[i + 1]):
            point = min(max(x[r], lowest), highest)
            cell = cell_of(splines, i, point, cell)
            add_blossom(rows, r, splines, i, cell, (point, point, point), 1.0)
    return rows


@kernel
def masses(splines: Splines) -> SparseRows:
    """Of each knot's triangle, over its typical mass; 0 at the ends."""
    rows, centre = zero_rows(splines.centre.size, 3), splines.centre
    for i in range(splines.starts.size - 1):
        for r in range(splines.starts[i] + 1, splines.starts[i + 1] - 1):
            left, right = 1.0 / (centre[r] - centre[r - 1]), 1.0 / (centre[r + 1] - centre[r])
            for knot, weight in ((r - 1, left), (r, -left - right), (r + 1, right)):
                share = weight / splines.typical_mass[r]
                rows.constant[r] += share * (splines.prior[knot] + _intrinsic(centre[knot], centre[r]))
                append_term(rows, r, knot, share * splines.scale[knot])
    return rows


def neighbours(starts: Ints) -> tuple[Ints, Ints]:
    """The knot before each knot and the one after; at the ends of a slice, the knot itself."""
    before, after = np.arange(-1, starts[-1] - 1), np.arange(1, starts[-1] + 1)
    before[starts[:-1]] += 1
    after[starts[1:] - 1] -= 1
    return before, after


def splines_on(knots: Knots) -> Splines:
    """With positive coefficients whose spline nearly interpolates eSSVI."""
    x, z, starts = knots.moneyness, knots.z, knots.starts
    (before, after), is_free = neighbours(starts), np.ones(x.size)
    is_free[starts[:-1, None] + np.arange(FIXED)] = is_free[starts[1:, None] - 1 - np.arange(FIXED)] = 0.0
    centre, width = (x[before] + x + x[after]) / 3.0, (z[after] - z[before]) / 2.0
    tilt = 1.0 / np.sqrt(np.maximum(centre, 1.0))  # Far above the forward, a little mass is a large price.
    density = black.normal_density(z) * np.exp(_SLACK * z**2) * tilt
    typical_value = density * (centre[after] - centre[before]) / (2.0 * width * (1.0 + z**2))
    k = np.log(centre)
    deviation = np.sqrt(total_variance(k, *knots.essvi.repeat(np.diff(starts), axis=1)))
    value = black.normalised_price(k, deviation, k >= 0.0) + 1e-300
    fatter, essvi = np.maximum(value / (_FATTEST * typical_value), 1.0), is_free * value
    scale, typical_mass = is_free * fatter * typical_value, fatter * density * width
    splines = Splines(starts, x, centre, essvi.copy(), scale, width, typical_mass)
    for _ in range(_CORRECTIONS):
        splines.prior[:] *= essvi / (values(splines, starts, centre).constant + (1.0 - is_free))
    return splines
