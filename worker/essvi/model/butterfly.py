"""The largest ψ that leaves a slice free of butterfly arbitrage."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from essvi.model.arrays import Floats, floats

Butterfly = Literal["gj", "mm"]

_ZOOM = np.linspace(0.0, 1.0, 25)
_ZOOMS = 6
"""Each zoom narrows the interval 12 times. Near a minimum the error is its square: 1e-13 after six."""


def psi_limit(theta: ArrayLike, rho: ArrayLike, butterfly: Butterfly = "gj") -> Floats:
    """Gatheral–Jacquier's sufficient bound, or Martini–Mingone's exact one."""
    theta, r = floats(theta), np.abs(floats(rho))
    squared = 4.0 * theta / (1.0 + r)
    if butterfly == "mm":
        squared = np.maximum(squared, _exact_squared(*np.broadcast_arrays(theta, r)))
    return floats(np.minimum(4.0 / (1.0 + r), np.sqrt(squared)))


def _exact_squared(theta: Floats, r: Floats) -> Floats:
    """The infimum over l of 4θq·h² / (θq·g² − g₂), by a grid in 1/l that closes in on its lowest point.

    For large θ the minimiser runs off to infinity; in 1/l that is just one end of the interval.
    """
    theta, r = theta[..., None], r[..., None]
    q = np.sqrt(1.0 - r**2)
    low, high = np.full_like(r, 1e-12), np.tan(np.arccos(-r) / 3.0)
    for _ in range(_ZOOMS):
        inverse = low + (high - low) * _ZOOM
        ell = 1.0 / inverse
        root = np.sqrt(ell**2 + 1.0)
        n, slope = q + r * ell + root, r + ell / root
        h = 1.0 - (ell - r / q) * slope / (2.0 * n)
        g2 = root**-3 - slope**2 / (2.0 * n)
        values = 4.0 * theta * q * h**2 / (theta * q * slope**2 / 16.0 - np.minimum(g2, 0.0))
        best = values.argmin(axis=-1, keepdims=True)
        low = np.take_along_axis(inverse, np.maximum(best - 1, 0), axis=-1)
        high = np.take_along_axis(inverse, np.minimum(best + 1, _ZOOM.size - 1), axis=-1)
    return floats(values.min(axis=-1))
