"""What has no closed form: the strike of a delta, and the variance swap."""

import numpy as np
from scipy.special import log_ndtr

from essvi.model.arrays import Floats, floats
from essvi.pricing.smile import Smile

FARTHEST = 300.0
"""The largest |k| of a strike worth reporting: exp(k) and its square are still floats."""

_MOST_STEPS = 200  # A bound: bisection alone would reach rounding in about 60.
_FOUND, _CLOSE_ENOUGH = 1e-10, 1e-8  # Errors in d₁: where the search stops, and where it has not failed.

# Of the variance swap's quadrature; chosen to agree with adaptive integration in the tests.
_PANELS = 48
_PANEL_NODES = 12


def moneyness_at(smile: Smile, d1: Floats, t: Floats) -> Floats:
    """The `k` at which Black's d₁ takes a value; NaN if there is none.

    On a smile free of arbitrage d₁ falls with k, so Newton's method can be kept inside a bracket.
    """
    s = np.sqrt(smile.total_variance(np.zeros_like(t), t))
    k = np.clip(s * (0.5 * s - d1), -FARTHEST, FARTHEST)
    low, high = np.full_like(k, -FARTHEST), np.full_like(k, FARTHEST)
    for _ in range(_MOST_STEPS):
        shape = smile.shape(k, t)
        s = np.sqrt(shape.w)
        excess = -k / s + 0.5 * s - d1
        slope = (0.5 * shape.slope * (k / shape.w + 0.5) - 1.0) / s
        low, high = np.where(excess > 0.0, k, low), np.where(excess > 0.0, high, k)
        newton, found = k - excess / slope, np.abs(excess) < _FOUND
        # A step of more than half the bracket may be part of a cycle.
        sound = (newton >= low) & (newton <= high) & (np.abs(newton - k) <= 0.5 * (high - low))
        k = np.where(sound, newton, np.where(found, k, 0.5 * (low + high)))
        if found.all():
            break
    return np.where(np.abs(excess) < _CLOSE_ENOUGH, k, np.nan)


def log_contract(smile: Smile, t: float) -> float:
    """−2 E[ln(S_t / F)] = 2 ∫ (out-of-the-money price / K) dk: the total variance a swap pays.

    Gauss–Legendre panels on each side of the kink at the money, spaced by sinh to reach far wings.
    """
    maturity = floats(t)
    scale = 0.25 * float(np.sqrt(smile.total_variance(floats(0.0), maturity)))
    nodes, weights = np.polynomial.legendre.leggauss(_PANEL_NODES)
    width = np.arcsinh(smile.reach / scale) / _PANELS
    u = width * (np.arange(_PANELS)[:, None] + 0.5 * (nodes + 1.0))
    sign = floats([-1.0, 1.0])[:, None, None]
    k = sign * scale * np.sinh(u)
    s = np.sqrt(np.maximum(smile.total_variance(k, maturity), 1e-200))
    d1 = -k / s + 0.5 * s
    over_strike = sign * (np.exp(log_ndtr(sign * d1) - k) - np.exp(log_ndtr(sign * (d1 - s))))
    return float(width * scale * np.sum(over_strike * np.cosh(u) * weights))
