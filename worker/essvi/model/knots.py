"""Finding the interval that a maturity lies in."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from essvi.model.arrays import Floats, Ints, floats

_CELLS_A_KNOT, _MOST_CELLS = 512, 2**18
"""Few enough cells hold a knot that the binary search for them costs little, and the table stays in cache."""
_MANY = 2048
"""From this many maturities on, the table is used. A judgement: for fewer, a binary search costs little."""


class Knots:
    """Increasing maturities, of which the first is 0."""

    def __init__(self, times: Floats) -> None:
        self.times = times
        self._cells = min(_CELLS_A_KNOT * times.size, _MOST_CELLS)

    def locate(self, t: Floats) -> tuple[Ints, Floats]:
        """The last knot at or before each `t`, and the time since it."""
        index = self.times.searchsorted(t, side="right") - 1 if t.size < _MANY else self._look_up(t)
        return index, t - self.times.take(index)

    def slopes(self, values: Floats, beyond: float) -> Floats:
        """The slope from each knot onward."""
        return np.append(np.diff(values) / np.diff(self.times), beyond)

    def _cell(self, t: Floats) -> Ints:
        return floats(np.minimum(t * (self._cells / (self.times[-1] or 1.0)), self._cells)).astype(np.int64)

    @cached_property
    def _table(self) -> NDArray[np.integer]:
        """The index of each cell of a uniform grid; −1 for a cell with a knot in it."""
        occupied = self._cell(self.times)
        indices = np.arange(occupied.size, dtype=np.min_scalar_type(-occupied.size))
        table = np.repeat(indices, np.diff(occupied, append=self._cells + 1))
        table[occupied] = -1
        return table

    def _look_up(self, t: Floats) -> Ints:
        index = self._table.take(self._cell(t), mode="clip").astype(np.int64)
        near = np.nonzero(index < 0)
        index[near] = self.times.searchsorted(t[near], side="right") - 1
        return index
