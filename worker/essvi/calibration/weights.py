"""What each price error is multiplied by before it is squared."""

from typing import Literal

import numpy as np

from essvi.calibration.basket import Basket
from essvi.compiled import deviation, kernel
from essvi.errors import InputError
from essvi.model import black
from essvi.model.arrays import Floats

Weights = Literal["constant", "vega", "spread"]

_LEAST_VEGA = 1e-4
"""As a share of the vega at the money: keeps a worthless wing from deciding the fit. Vega falls this
low 4.3 deviations out, beyond where options are bid."""


@kernel
def deviations(k: Floats, time_value: Floats) -> Floats:
    """vol × √t of each normalised time value; NaN where there is none."""
    found = np.empty(k.size)
    for n in range(k.size):
        found[n] = deviation(k[n], time_value[n])
    return found


def _by_vega(basket: Basket) -> Floats:
    vega = black.normalised_vega(basket.k, deviations(basket.k, basket.time_value / basket.unit))
    at_the_money = black.normal_density(0.0)
    # A price with no implied vol says nothing about vols, so it gets the least weight.
    vega = np.where(np.isnan(vega), at_the_money, np.maximum(vega, _LEAST_VEGA * at_the_money))
    return 1.0 / (vega * basket.unit * np.sqrt(basket.t))


def _by_spread(basket: Basket) -> Floats:
    """A trade has no spread, and counts as a typical quote of its expiry, or else of the basket."""
    spread = basket.ask - basket.bid
    quoted = spread > 0.0
    if quoted.all():
        return 2.0 / spread
    if not quoted.any():
        return np.ones(len(basket))
    typical = np.full(basket.maturities.size, np.nan)
    for i in np.unique(basket.slice_index[~quoted]):
        own = spread[basket.order[basket.starts[i] : basket.starts[i + 1]]]
        typical[i] = np.median(own[own > 0.0] if own.any() else spread[quoted])
    return 2.0 / np.where(quoted, spread, typical[basket.slice_index])


def option_weights(basket: Basket, weights: Weights) -> Floats:
    """1 for "constant", 1/vega at the market's vol for "vega", 2/(ask − bid) for "spread"."""
    if weights == "constant":
        return np.ones(len(basket))
    if weights == "vega":
        return _by_vega(basket)
    if weights == "spread":
        return _by_spread(basket)
    raise InputError(f'weights must be "constant", "vega" or "spread", not {weights!r}')
