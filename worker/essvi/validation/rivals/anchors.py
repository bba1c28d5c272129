"""Where each maturity's quotes meet the money."""

import numpy as np

from essvi.calibration.basket import Basket
from essvi.errors import FitError
from essvi.model import black
from essvi.model.arrays import Floats, floats


def anchors(basket: Basket) -> tuple[Floats, Floats]:
    """(k, total variance) of the option nearest the money that has an implied vol, by maturity.

    A maturity with no such option takes the vol of its neighbours. Raises `FitError` if none has one.
    """
    k, variance = np.zeros(basket.maturities.size), np.full(basket.maturities.size, np.nan)
    waiting = np.lexsort((np.abs(basket.k), basket.slice_index))
    while waiting.size:
        slices, places = np.unique(basket.slice_index[waiting], return_index=True)
        tried = waiting[places]
        value = basket.mid[tried] / basket.unit[tried]
        deviation = black.implied_deviation(basket.k[tried], value, basket.is_call[tried])
        good = deviation > 0.0
        k[slices[good]], variance[slices[good]] = basket.k[tried[good]], deviation[good] ** 2
        waiting = np.delete(waiting, places)
        waiting = waiting[np.isnan(variance[basket.slice_index[waiting]])]
    t, known = basket.maturities, np.isfinite(variance)
    if not known.any():
        raise FitError(
            "no_usable_options", "no price lies inside the static bounds, so none has an implied vol"
        )
    return k, np.where(known, variance, t * np.interp(t, t[known], (variance / t)[known]))


def rising_variances(basket: Basket) -> Floats:
    """The anchors' variances, made strictly increasing: a starting point."""
    variance = np.minimum.accumulate(anchors(basket)[1][::-1])[::-1]
    return floats(variance * np.exp(1e-3 * np.arange(1 - variance.size, 1)))
