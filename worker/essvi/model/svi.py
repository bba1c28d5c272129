"""An eSSVI slice as raw SVI, and back."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from essvi.errors import InputError
from essvi.model.arrays import Floats, floats


class RawSvi(NamedTuple):
    """w(k) = a + b (ρ(k − m) + √((k − m)² + σ²)), for one slice or an array of them."""

    a: Floats
    b: Floats
    rho: Floats
    m: Floats
    sigma: Floats

    def total_variance(self, k: ArrayLike) -> Floats:
        shifted = floats(k) - self.m
        return self.a + self.b * (self.rho * shifted + np.hypot(shifted, self.sigma))


def to_raw(theta: ArrayLike, rho: ArrayLike, psi: ArrayLike) -> RawSvi:
    """The same smile in raw parameters. Raises `InputError`."""
    theta, rho, psi = np.broadcast_arrays(floats(theta), floats(rho), floats(psi))
    if not ((theta > 0.0) & (psi > 0.0) & (np.abs(rho) < 1.0) & np.isfinite(theta + psi)).all():
        raise InputError("an eSSVI slice needs finite θ > 0, ψ > 0 and |ρ| < 1")
    rest = 1.0 - rho**2
    return RawSvi(0.5 * theta * rest, 0.5 * psi, rho, -theta * rho / psi, theta * np.sqrt(rest) / psi)


def from_raw(
    a: ArrayLike, b: ArrayLike, rho: ArrayLike, m: ArrayLike, sigma: ArrayLike, *, tolerance: float = 1e-6
) -> tuple[Floats, Floats, Floats]:
    """(θ, ρ, ψ) of a raw slice.

    Raw SVI has five parameters and eSSVI three, so only a slice with a = bσ√(1 − ρ²) and
    m = −ρσ/√(1 − ρ²) converts. Any other, by more than the relative `tolerance`, raises `InputError`.
    """
    raw = RawSvi(*np.broadcast_arrays(*map(floats, (a, b, rho, m, sigma))))
    if not ((raw.b > 0.0) & (raw.sigma > 0.0) & (np.abs(raw.rho) < 1.0) & np.isfinite(raw).all(axis=0)).all():
        raise InputError("a raw SVI slice needs finite parameters with b > 0, σ > 0 and |ρ| < 1")
    theta, psi = 2.0 * raw.b * raw.sigma / np.sqrt(1.0 - raw.rho**2), 2.0 * raw.b
    same = to_raw(theta, raw.rho, psi)
    gap = np.maximum(np.abs(raw.a - same.a) / theta, np.abs(raw.m - same.m) * psi / theta)
    if (gap > tolerance).any():
        raise InputError(
            "this raw SVI slice is not an eSSVI slice, which needs a = bσ√(1 − ρ²) and m = −ρσ/√(1 − ρ²); "
            f"it is off by {gap.max():.2g} of θ"
        )
    return theta, raw.rho, psi
