"""Clocks: how variance accrues over calendar time.

θ, ψ and ρψ are linear in a clock between two expiries. Any clock that never runs backward leaves the
slices as they are, and keeps the surface free of arbitrage. Discounting never uses one.
"""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from essvi.model.arrays import Floats, floats
from essvi.model.knots import Knots

DAYS_A_YEAR = 365.0


class Clock:
    """A function of years from now. From each of `times`, the first 0, it starts at a level and has a pace.

    It may jump at one of `times`, and then has the higher reading there.
    """

    def __init__(self, times: Floats, levels: Floats, paces: Floats) -> None:
        self.knots, self.levels, self.paces = Knots(times), levels, paces

    @classmethod
    def calendar(cls) -> Self:
        """Counts days."""
        return cls(np.zeros(1), np.zeros(1), np.full(1, DAYS_A_YEAR))

    @classmethod
    def trading(cls, opens: Floats, closes: Floats, weights: Floats, night: float, closed_day: float) -> Self:
        """Gains each session's weight, and across each gap a `night` and a `closed_day` for each day missed.

        Before the first session and after the last, it runs at its average pace.
        """
        missed = np.maximum(np.rint(np.diff(opens) * DAYS_A_YEAR) - 1.0, 0.0)
        edges = np.column_stack([opens, closes]).ravel()
        gains = np.column_stack([weights, np.append(night + closed_day * missed, 0.0)]).ravel()[:-1]
        spans = np.diff(edges)
        lasts = spans > 0.0  # one session may open as the one before closes
        average = gains[lasts].sum() / (edges[-1] - edges[0])
        starts = np.append(edges[:-1][lasts], edges[-1])
        paces = np.concatenate([[average], gains[lasts] / spans[lasts], [average]])
        now = starts.searchsorted(0.0, side="right")
        times, paces = np.append(0.0, starts[now:]), paces[now:]
        return cls(times, np.append(0.0, np.cumsum(paces[:-1] * np.diff(times))), paces)

    def __call__(self, t: ArrayLike) -> Floats:
        index, elapsed = self.knots.locate(floats(t))
        return floats(self.levels.take(index) + self.paces.take(index) * elapsed)

    def pace(self, t: ArrayLike) -> Floats:
        """The derivative from `t` onward, jumps apart."""
        return floats(self.paces.take(self.knots.locate(floats(t))[0]))

    def with_steps(self, t: Floats, steps: Floats) -> Self:
        """The clock that also jumps by `steps` at times `t`, which are above 0."""
        times = np.union1d(self.knots.times, t)
        jumped = np.cumsum(np.bincount(times.searchsorted(t), steps, times.size))
        return type(self)(times, self(times) + jumped, self.pace(times))

    def through(self, t: Floats, values: Floats, average_beyond: bool = False) -> Self:
        """The function that is linear in this clock from 0 through `values` at increasing times `t`.

        Beyond the last it keeps the last slope, or with `average_beyond` the slope from 0.
        """
        pins, values = np.append(0.0, t), np.append(0.0, values)
        readings, times = self(pins), np.union1d(self.knots.times, t)
        slopes = np.diff(values) / np.diff(readings)
        slopes = np.append(slopes, values[-1] / readings[-1] if average_beyond else slopes[-1])
        last = pins.searchsorted(times, side="right") - 1
        levels = values[last] + slopes[last] * (self(times) - readings[last])
        return type(self)(times, levels, slopes[last] * self.pace(times))
