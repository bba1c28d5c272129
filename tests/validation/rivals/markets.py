"""Baskets priced by a known model."""

import numpy as np

from essvi import Basket
from essvi.model import black
from essvi.model.slices import Slices

MATURITIES = np.array([0.05, 0.2, 0.5, 1.0])
THETA = np.array([0.002, 0.009, 0.024, 0.05])
TRUE_ESSVI = Slices(
    MATURITIES, THETA, np.array([-0.4, -0.5, -0.6, -0.65]), np.array([0.03, 0.07, 0.12, 0.17])
)


def basket_of(price, maturities=MATURITIES, strikes=25, half_spread=0.0):
    """Out-of-the-money options within three standard deviations, at `price(k, t, is_call)`."""
    t = np.repeat(maturities, strikes)
    k = np.tile(np.linspace(-3.0, 3.0, strikes), maturities.size) * 0.2 * np.sqrt(t)
    mid = 98.0 * price(k, t, k >= 0.0)
    return Basket(
        t, 100.0 * np.exp(k), k >= 0.0, 100.0, 0.98, mid * (1 - half_spread), mid * (1 + half_spread)
    )


def essvi_basket(slices=TRUE_ESSVI, **options):
    def price(k, t, is_call):
        return black.normalised_price(k, np.sqrt(slices.total_variance(k, t)), is_call)

    return basket_of(price, slices.t, **options)
