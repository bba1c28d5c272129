"""Black prices and their inverse.

`k` is ln(strike / forward) and `s` is the total standard deviation, vol × √t. Normalised prices are
in units of the discounted forward.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erf, erfcx, ndtr

from essvi.model.arrays import Floats, floats

_ROOT_2 = np.sqrt(2.0)
_ROOT_2_PI = np.sqrt(2.0 * np.pi)
_LARGEST_DEVIATION = 40.0
"""At this vol × √t every price has reached its upper bound, to rounding."""


def normal_density(x: ArrayLike) -> Floats:
    return floats(np.exp(-0.5 * floats(x) ** 2) / _ROOT_2_PI)


def normalised_price(k: ArrayLike, s: ArrayLike, is_call: ArrayLike) -> Floats:
    """The price over the discounted forward; the intrinsic value where `s` is 0."""
    k, s = floats(k), np.maximum(floats(s), 1e-150)
    sign = np.where(is_call, 1.0, -1.0)
    d1 = -k / s + 0.5 * s
    return floats(np.maximum(sign * (ndtr(sign * d1) - np.exp(k) * ndtr(sign * (d1 - s))), 0.0))


def normalised_vega(k: ArrayLike, s: ArrayLike) -> Floats:
    """The derivative of the normalised price in `s`."""
    return normal_density(-floats(k) / floats(s) + 0.5 * floats(s))


def price(
    forward: ArrayLike, strike: ArrayLike, variance: ArrayLike, is_call: ArrayLike, discount: ArrayLike = 1.0
) -> Floats:
    """The discounted price at total variance vol² × t."""
    k = np.log(floats(strike) / floats(forward))
    return floats(
        floats(discount) * floats(forward) * normalised_price(k, np.sqrt(floats(variance)), is_call)
    )


def _log_call(k: Floats, s: Floats) -> Floats:
    """ln of the normalised call for k ≥ 0, with no underflow in the wing nor cancellation at the money."""
    d1 = -k / s + 0.5 * s
    d2 = d1 - s
    wing = -0.5 * d1**2 + np.log(0.5 * (erfcx(-d1 / _ROOT_2) - erfcx(-d2 / _ROOT_2)))
    body = np.log(0.5 * (erf(d1 / _ROOT_2) - erf(d2 / _ROOT_2)) - np.expm1(k) * ndtr(d2))
    return floats(np.where(d1 < -1.0, wing, body))


def implied_deviation(k: ArrayLike, value: ArrayLike, is_call: ArrayLike) -> Floats:
    """The `s` that gives a normalised price: 0 at intrinsic value, NaN outside the static bounds.

    By parity and symmetry every case is an out-of-the-money call, whose log price is concave in `s`.
    Newton's method on it is kept inside a shrinking bracket, so it cannot diverge.
    """
    k, value, sign = np.broadcast_arrays(floats(k), floats(value), np.where(is_call, 1.0, -1.0))
    with np.errstate(all="ignore"):
        call = (value - np.maximum(-sign * np.expm1(k), 0.0)) * np.exp(-np.minimum(k, 0.0))
        solvable = (call > 0.0) & (call < 1.0)
        k, target = np.where(solvable, np.abs(k), 0.0), np.log(np.where(solvable, call, 0.1))
        low, high = np.zeros_like(k), np.full_like(k, _LARGEST_DEVIATION)
        s = np.minimum(k / np.sqrt(1.0 - 2.0 * target) + _ROOT_2_PI * np.exp(target), 0.5 * high)
        for _ in range(100):
            level = _log_call(k, s)
            above = level > target
            low, high = np.where(above, low, s), np.where(above, s, high)
            slope = np.exp(-0.5 * (0.5 * s - k / s) ** 2 - level) / _ROOT_2_PI
            step = s - (level - target) / slope
            step = np.where((step >= low) & (step <= high) & (step > 0.0), step, 0.5 * (low + high))
            settled = np.all(np.abs(step - s) <= 1e-11 * s)
            s = step
            if settled:
                break
    return np.where(solvable, s, np.where(call == 0.0, 0.0, np.nan))


def implied_vol(
    value: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    t: ArrayLike,
    is_call: ArrayLike,
    discount: ArrayLike = 1.0,
) -> Floats:
    """The Black volatility of a discounted price; NaN where there is none."""
    k = np.log(floats(strike) / floats(forward))
    s = implied_deviation(k, floats(value) / (floats(discount) * floats(forward)), is_call)
    return s / np.sqrt(floats(t))
