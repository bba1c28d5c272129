"""Prices under the piecewise-linear densities of a block."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from essvi.model.arrays import Floats, Ints
from essvi.refined.block import RefinedSlice


class Local(NamedTuple):
    """A distribution seen from one strike, in units of the forward."""

    value: Floats
    """Of the out-of-the-money option."""
    tail: Floats
    """The probability that it ends in the money."""
    density: Floats
    """Per unit of moneyness."""


def _normalised(slices: Sequence[RefinedSlice]) -> tuple[Floats, Floats]:
    """Knots and densities, rescaled to mass 1 and mean 1: a row a slice, filled out with its last knot."""
    width = max(len(part.density) for part in slices)
    rows = (row + row[-1:] * (width - len(row)) for part in slices for row in (part.moneyness, part.density))
    x, f = np.fromiter(chain.from_iterable(rows), np.float64).reshape(-1, 2, width).swapaxes(0, 1)
    masses = f[:, 1:-1] * (x[:, 2:] - x[:, :-2]) / 2.0
    mass = masses.sum(axis=1, keepdims=True)
    mean = (masses * (x[:, :-2] + x[:, 1:-1] + x[:, 2:])).sum(axis=1, keepdims=True) / (3.0 * mass)
    return x / mean, f * mean / mass


def _inward(x: Floats, f: Floats, table: Floats) -> None:
    """Fills in the knot, value, tail, density and the density's slope, from each row's first knot on.

    Every sum is of positive terms, so a price of 1e-15 is as accurate as one of 0.1.
    """
    knot, value, tail, density, slope = table
    knot[:], density[:] = x, f
    h, near, far = np.abs(x[:, 1:] - x[:, :-1]), f[:, :-1], f[:, 1:]
    np.cumsum(h * (near + far) / 2.0, axis=1, out=tail[:, 1:])
    np.cumsum(h * tail[:, :-1] + h * h * (2.0 * near + far) / 6.0, axis=1, out=value[:, 1:])
    np.divide(far - near, h, out=slope[:, :-1], where=h > 0.0)


class Densities:
    """The slices of a block, tabulated for puts from the left and for calls from the right."""

    def __init__(self, slices: Sequence[RefinedSlice]) -> None:
        x, f = _normalised(slices)
        table, rows = np.zeros((5, 2, *x.shape)), np.arange(len(slices))
        _inward(x, f, table[:, 0])
        _inward(x[:, ::-1], f[:, ::-1], table[:, 1, :, ::-1])
        self._table, self._first = table.reshape(5, -1), rows * x.shape[1]
        self._last = self._first + [len(part.density) - 1 for part in slices]
        # Complex numbers sort by their real part first, so one search serves every slice.
        self._keys = (rows[:, None] + 1j * x).ravel()

    def at(self, index: Ints, k: Floats) -> Local:
        """Slice `index` at k = ln(strike / forward)."""
        knots, first, last = self._table[0], self._first[index], self._last[index]
        x, is_call = np.clip(np.exp(k), knots[first], knots[last]), k >= 0.0
        above = np.clip(self._keys.searchsorted(index + 1j * x), first + 1, last)
        knot, value, tail, f, slope = self._table[:, np.where(is_call, above + self._keys.size, above - 1)]
        d = np.abs(x - knot)
        return Local(
            value + d * (tail + d * (f / 2.0 + d * slope / 6.0)),
            tail + d * (f + d * slope / 2.0),
            f + d * slope,
        )
