"""The refined layer at any strike and maturity. Its `t` is variance time.

With E(t) the eSSVI value of the out-of-the-money option, the layer's value is max(mix, first, wing):

- `first` is E(min(t, start)).
- `mix` is linear in √θ(t) through `first` at `start`, each slice at its maturity, and the larger of the
  last slice and E(max(t, end)) at `end`.
- `wing` is the largest convex function below both E(t) and the block's `wing` level. Far from the
  money it is E(t) itself.

Each of the three is convex in strike and increasing in maturity, and so is their maximum.
"""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from essvi.model import black
from essvi.model.arrays import Bools, Floats, Ints, floats
from essvi.model.slices import Slices
from essvi.pricing.essvi_smile import EssviSmile
from essvi.pricing.smile import PriceShape, PriceSmile, Shape
from essvi.refined.block import RefinedBlock
from essvi.refined.pricing.density import Densities
from essvi.refined.pricing.wing import REACH, bridge_rows, essvi_rows, is_far

if TYPE_CHECKING:
    from essvi.calibration.basket import Basket

_UNDERFLOW = 1e-200  # Near the smallest float: below this value no variance can be implied.


def _larger(one: Floats, other: Floats) -> Floats:
    return np.where(other[0] > one[0], other, one)


def _flat(k: ArrayLike, t: ArrayLike) -> tuple[Floats, Floats, tuple[int, ...]]:
    k, t = np.broadcast_arrays(floats(k), floats(t))
    return k.ravel(), t.ravel(), k.shape


class RefinedSmile(PriceSmile):
    """A block, and the eSSVI slices it was fitted on."""

    def __init__(self, block: RefinedBlock, slices: Slices, futures: bool = False) -> None:
        self._essvi, self._densities = EssviSmile(slices, futures), Densities(block.slices)
        self._level, self._count = block.wing, len(block.slices)
        self._nodes = floats([block.start, *(s.t for s in block.slices), block.end])
        self._deviations = np.sqrt(self._essvi.total_variance(floats(0.0), self._nodes))
        self._freeze()

    def prices(self, basket: "Basket") -> Floats:
        """The price of each option of a basket."""
        return basket.unit * self.price(basket.k, basket.t, basket.is_call)

    def time_value(self, k: Floats, t: Floats) -> Floats:
        k, t, shape = _flat(k, t)
        return floats(self._rows(k, t)[0][0].reshape(shape))

    def price_shape(self, k: Floats, t: Floats) -> PriceShape:
        k, t, shape = _flat(k, t)
        _, tail, density, growth = self._rows(k, t)[0]
        density = density * np.exp(np.minimum(k, REACH))
        return PriceShape(tail.reshape(shape), density.reshape(shape), growth.reshape(shape))

    def total_variance(self, k: Floats, t: Floats) -> Floats:
        k, t, shape = _flat(k, t)
        (rows, own), w = self._rows(k, t), self._essvi.total_variance(k, t)
        w[own] = black.implied_deviation(k[own], rows[0, own], k[own] >= 0.0) ** 2
        return w.reshape(shape)

    def shape(self, k: Floats, t: Floats) -> Shape:
        k, t, shape = _flat(k, t)
        own, parts = self._rows(k, t)[1], np.stack(self._essvi.shape(k, t))
        parts[:, own] = super().shape(k[own], t[own])
        return Shape(*parts.reshape(len(parts), *shape))

    def _rows(self, k: Floats, t: Floats) -> tuple[Floats, Bools]:
        """Rows as those of `essvi_rows`, and where they are not simply eSSVI's."""
        k = np.clip(k, -REACH, REACH)
        with np.errstate(over="ignore", under="ignore"):
            essvi = essvi_rows(self._essvi, k, t)
            first = self._essvi_at(k, np.minimum(t, self._nodes[0]), t < self._nodes[0])
            rows = _larger(first, self._mix(k, t, first))
            far = is_far(k, essvi, self._level)
            rows = np.where(far, _larger(essvi, rows), rows)
            bridged = ~far & (rows[0] < self._level)
            if bridged.any():
                bridge = bridge_rows(self._essvi, k[bridged], t[bridged], self._level)
                rows[:, bridged] = _larger(rows[:, bridged], bridge)
        return rows, (rows[0] != essvi[0]) & (rows[0] > 0.0)

    def _mix(self, k: Floats, t: Floats, first: Floats) -> Floats:
        after = self._nodes.searchsorted(t, side="right")
        interval = np.clip(after - 1, 0, self._count)
        lower = np.where(interval == 0, first, self._slice(np.maximum(interval - 1, 0), k))
        upper = self._slice(np.minimum(interval, self._count - 1), k)
        if (last := interval == self._count).any():
            end = self._essvi_at(k[last], np.maximum(t[last], self._nodes[-1]), t[last] >= self._nodes[-1])
            upper[:, last] = _larger(upper[:, last], np.where(end[0] < _UNDERFLOW, 0.0, end))
        weight, rate = self._weight(t, interval)
        rows = (1.0 - weight) * lower + weight * upper
        rows[3] += np.where(after == interval + 1, rate, 0.0) * (upper[0] - lower[0])
        return rows

    def _weight(self, t: Floats, interval: Ints) -> tuple[Floats, Floats]:
        """The later node's share, and its rate of change. Linear in √θ, as a price at the money is."""
        early, late = self._deviations[interval], self._deviations[interval + 1]
        now = np.sqrt(self._essvi.total_variance(floats(0.0), t))
        start, length = self._nodes[interval], np.diff(self._nodes)[interval]
        # (now − early) / (late − early) where θ is linear in t, but accurate however flat θ is.
        weight = (t - start) / length * (late + early) / (now + early)
        return np.clip(weight, 0.0, 1.0), (late + early) / (2.0 * now * length)

    def _slice(self, index: Ints, k: Floats) -> Floats:
        return np.stack([*self._densities.at(index, k), np.zeros_like(k)])

    def _essvi_at(self, k: Floats, t: Floats, moving: Bools) -> Floats:
        """eSSVI's rows. Where `t` is not `moving` with the maturity, they have no growth."""
        rows = essvi_rows(self._essvi, k, t)
        rows[3] *= moving
        return rows
