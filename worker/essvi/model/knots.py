"""Finding the interval that a maturity lies in."""

from functools import cached_property

import numpy as np

from essvi.model.arrays import Floats, Ints, floats

_CELLS = 8192
_MANY = 2048  # From this many maturities on, a table beats a binary search.


class Knots:
    """Increasing maturities, of which the first is 0."""

    def __init__(self, times: Floats) -> None:
        self.times = times

    def locate(self, t: Floats) -> tuple[Ints, Floats]:
        """The last knot at or before each `t`, and the time since it."""
        index = self.times.searchsorted(t, side="right") - 1 if t.size < _MANY else self._look_up(t)
        return index, t - self.times.take(index)

    def slopes(self, values: Floats, beyond: float) -> Floats:
        """The slope from each knot onward."""
        return np.append(np.diff(values) / np.diff(self.times), beyond)

    def _cell(self, t: Floats) -> Ints:
        return floats(np.minimum(t * (_CELLS / self.times[-1]), _CELLS)).astype(np.int64)

    @cached_property
    def _table(self) -> Ints:
        """The index of each cell of a uniform grid; −1 for a cell with a knot in it."""
        occupied = self._cell(self.times)
        table = occupied.searchsorted(np.arange(_CELLS + 1)) - 1
        table[occupied] = -1
        return table

    def _look_up(self, t: Floats) -> Ints:
        index = self._table.take(self._cell(t), mode="clip")
        near = np.nonzero(index < 0)
        index[near] = self.times.searchsorted(t[near], side="right") - 1
        return index
