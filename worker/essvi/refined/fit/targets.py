"""A basket as the refined fit sees it: bands for out-of-the-money values, in units of the forward.

A call and a put at one strike give two bands for one value.
"""

from dataclasses import dataclass

import numpy as np

from essvi.calibration.basket import Basket
from essvi.model import black
from essvi.model.arrays import Bools, Floats, Ints, floats
from essvi.model.slices import Slices, total_variance

_NEIGHBOURS = 3
"""On each side. A median of seven stays local, and is not moved by three odd quotes in a row."""
_NARROWEST, _FINEST = 1e-6, 1e-14
"""The least half band, as a share of the value and of the forward: the block keeps only nine digits."""
_NARROWEST_TRADE = 1e-3
"""As a share of its value. A judgement: trades that happen to line up are still no exact prices."""


@dataclass(frozen=True, eq=False)
class Targets:
    """The options by maturity, then strike."""

    starts: Ints
    """Expiry i holds the options from `starts[i]` to `starts[i + 1]`."""
    k: Floats
    middle: Floats
    half: Floats
    """Half the spread. For a trade, a width that covers the scatter of the prices around it."""
    is_quote: Bools
    standing: Floats
    """Its width over the usual one nearby, at most 1: being tight does not let it outvote its neighbours."""

    def expiry(self, index: int) -> slice:
        return slice(self.starts[index], self.starts[index + 1])

    def by_option(self, by_expiry: Floats) -> Floats:
        return by_expiry.repeat(self.starts[1:] - self.starts[:-1])

    def variances(self, slices: Slices) -> Floats:
        """eSSVI's total variance at each option."""
        return total_variance(self.k, *map(self.by_option, (slices.theta, slices.rho, slices.psi)))


def _running_median(values: Floats, starts: Ints) -> Floats:
    """Within each run from one of `starts` to the next, which is mirrored at its ends."""
    sizes = starts[1:] - starts[:-1]
    first, period = starts[:-1].repeat(sizes)[:, None], np.maximum(2 * sizes - 2, 1).repeat(sizes)[:, None]
    places = (np.arange(values.size)[:, None] - first + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)) % period
    return floats(np.sort(values[first + np.minimum(places, period - places)], axis=1)[:, _NEIGHBOURS])


def _scatter(errors: Floats) -> Floats:
    """The part of eSSVI's errors that does not carry over from one strike to the next.

    Among a few prices, noise cannot be told from shape, so all of the error counts.
    """
    if errors.size <= 2 * _NEIGHBOURS:
        return np.full(errors.size, np.abs(errors).mean())
    return _running_median(np.pad(np.abs(np.diff(errors, 2)), 1, mode="edge"), np.array([0, errors.size]))


def targets_of(basket: Basket, slices: Slices) -> Targets:
    order, starts = np.lexsort((basket.ask, basket.bid, basket.is_call, basket.k, basket.t)), basket.starts
    k, is_quote = basket.k[order], (basket.bid < basket.ask)[order]
    middle = (basket.time_value / basket.unit)[order]
    half = np.maximum(((basket.ask - basket.mid) / basket.unit)[order], _NARROWEST * np.abs(middle) + _FINEST)
    if not is_quote.all():
        deviations = np.sqrt(slices.total_variance(k, basket.t[order]))
        errors = black.normalised_price(k, deviations, k >= 0.0) - middle
        scatter = np.concatenate([_scatter(part) for part in np.split(errors, starts[1:-1])])
        width = np.maximum(scatter, _running_median(half, starts))
        half = np.where(is_quote, half, np.maximum(width, _NARROWEST_TRADE * middle))
    return Targets(starts, k, middle, half, is_quote, np.minimum(half / _running_median(half, starts), 1.0))
