"""Prices under the piecewise-linear densities of a block."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from essvi.model.arrays import Floats, Ints, floats
from essvi.refined.block import RefinedSlice


class Local(NamedTuple):
    """A distribution seen from one strike, in units of the forward."""

    value: Floats
    """Of the out-of-the-money option."""
    tail: Floats
    """The probability that it ends in the money."""
    density: Floats
    """Per unit of moneyness."""


def _normalised(part: RefinedSlice) -> tuple[Floats, Floats]:
    """Knots and density, rescaled to mass 1 and mean 1."""
    x, f = floats(part.moneyness), floats(part.density)
    masses = f[1:-1] * (x[2:] - x[:-2]) / 2.0
    mean = (masses * (x[:-2] + x[1:-1] + x[2:])).sum() / (3.0 * masses.sum())
    return x / mean, f * mean / masses.sum()


def _inward(x: Floats, f: Floats) -> Floats:
    """Rows of knot, value, tail, density and the density's slope, from the first knot on.

    Every sum is of positive terms, so a price of 1e-15 is as accurate as one of 0.1.
    """
    h = np.abs(np.diff(x))
    tail = np.append(0.0, np.cumsum(h * (f[:-1] + f[1:]) / 2.0))
    value = np.append(0.0, np.cumsum(h * tail[:-1] + h * h * (2.0 * f[:-1] + f[1:]) / 6.0))
    return np.stack([x, value, tail, f, np.append(np.diff(f) / h, 0.0)])


class Densities:
    """The slices of a block, tabulated for puts from the left and for calls from the right."""

    def __init__(self, slices: Sequence[RefinedSlice]) -> None:
        laws = [_normalised(part) for part in slices]
        puts = [_inward(x, f) for x, f in laws]
        calls = [_inward(x[::-1], f[::-1])[:, ::-1] for x, f in laws]
        self._table = np.hstack(puts + calls)
        sizes = np.array([x.size for x, _ in laws])
        self._last = np.cumsum(sizes) - 1
        self._first = self._last - sizes + 1
        # Complex numbers sort by their real part first, so one search serves every slice.
        self._keys = np.concatenate([index + 1j * x for index, (x, _) in enumerate(laws)])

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
