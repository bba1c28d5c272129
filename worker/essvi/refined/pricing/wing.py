"""eSSVI's part in the refined layer: its prices, and its far wings alone."""

import numpy as np
from scipy.special import ndtr

from essvi.model import black
from essvi.model.arrays import Bools, Floats, floats
from essvi.pricing.essvi_smile import EssviSmile

REACH = 700.0
"""The largest |k| whose moneyness is a float."""

_BISECTIONS = 64  # halves `REACH` down to rounding


def essvi_rows(smile: EssviSmile, k: Floats, t: Floats) -> Floats:
    """Rows of out-of-the-money value, tail probability, density in moneyness, and ∂value/∂t."""
    shape, sign = smile.shape(k, t), np.where(k >= 0.0, 1.0, -1.0)
    s, x = np.sqrt(shape.w), np.exp(k)
    d2 = -k / s - 0.5 * s
    flat = black.normal_density(d2) / s
    tail = ndtr(sign * d2) - 0.5 * sign * flat * shape.slope
    value = black.normalised_price(k, s, k >= 0.0)
    return np.stack([value, tail, shape.g * flat / x, 0.5 * x * flat * shape.growth])


def is_far(k: Floats, rows: Floats, level: float) -> Bools:
    """Where eSSVI's tangent in strike reaches the forward at or below `level`."""
    return floats(rows[0] + np.abs(np.expm1(k)) * rows[1]) <= level


def bridge_rows(smile: EssviSmile, k: Floats, t: Floats, level: float) -> Floats:
    """The same rows for the straight line from `level` at the forward to where eSSVI's far wing begins.

    The line has no density of its own. That at its far end stands in, so that local vols stay finite.
    """
    near, far = k, np.where(k >= 0.0, REACH, -REACH)
    for _ in range(_BISECTIONS):
        middle = 0.5 * (near + far)
        beyond = is_far(middle, essvi_rows(smile, middle, t), level)
        near, far = np.where(beyond, near, middle), np.where(beyond, middle, far)
    value, _, density, growth = essvi_rows(smile, far, t)
    share = np.expm1(k) / np.expm1(far)
    slope = (level - value) / np.abs(np.expm1(far))
    return np.stack([level + share * (value - level), slope, density, share * growth])
