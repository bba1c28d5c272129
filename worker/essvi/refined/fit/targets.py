"""A basket as the refined fit sees it: bands for out-of-the-money values, in units of the forward."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from essvi.calibration.basket import Basket
from essvi.model import black
from essvi.model.arrays import Bools, Floats, Ints, floats
from essvi.model.slices import Slices

_NEIGHBOURS = 3  # on each side
_NARROWEST = 1e-6  # half a band, as a share of the value
_FINEST = 1e-14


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


def _running_median(values: Floats) -> Floats:
    windows = sliding_window_view(np.pad(values, _NEIGHBOURS, mode="reflect"), 2 * _NEIGHBOURS + 1)
    return floats(np.sort(windows, axis=1)[:, _NEIGHBOURS])


def _scatter(errors: Floats) -> Floats:
    """The part of eSSVI's errors that does not carry over from one strike to the next.

    Among a few prices, noise cannot be told from shape, so all of the error counts.
    """
    if errors.size <= 2 * _NEIGHBOURS:
        return np.full(errors.size, np.abs(errors).mean())
    return _running_median(np.pad(np.abs(np.diff(errors, 2)), 1, mode="edge"))


def targets_of(basket: Basket, slices: Slices) -> Targets:
    basket = basket.select(np.lexsort((basket.ask, basket.bid, basket.is_call, basket.k, basket.t)))
    k, is_quote = basket.k, basket.bid < basket.ask
    middle = basket.mid / basket.unit - np.maximum(np.where(basket.is_call, -1.0, 1.0) * np.expm1(k), 0.0)
    errors = black.normalised_price(k, np.sqrt(slices.total_variance(k, basket.t)), k >= 0.0) - middle
    half = np.maximum(0.5 * (basket.ask - basket.bid) / basket.unit, _NARROWEST * np.abs(middle) + _FINEST)
    standing = np.ones(len(basket))
    for part in map(slice, basket.starts[:-1], basket.starts[1:]):
        if not is_quote[part].all():
            width = np.maximum(_scatter(errors[part]), _running_median(half[part]))
            half[part] = np.where(is_quote[part], half[part], np.maximum(width, 1e-3 * middle[part]))
        standing[part] = np.minimum(half[part] / _running_median(half[part]), 1.0)
    return Targets(basket.starts, k, middle, half, is_quote, standing)
