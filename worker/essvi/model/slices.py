"""eSSVI slices, and the surface they span between and beyond their maturities."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from essvi.model.arrays import Floats, floats


def total_variance(k: ArrayLike, theta: ArrayLike, rho: ArrayLike, psi: ArrayLike) -> Floats:
    """w(k) = ½ (θ + ρψk + √((ψk + θρ)² + θ²(1 − ρ²))), with k = ln(strike / forward)."""
    theta, rho, x = floats(theta), floats(rho), floats(psi) * floats(k)
    return 0.5 * (theta + rho * x + np.sqrt((x + theta * rho) ** 2 + theta**2 * (1.0 - rho**2)))


def variance_in_k(
    k: ArrayLike, theta: ArrayLike, rho: ArrayLike, psi: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    """w and its first two derivatives in k."""
    k, theta, rho, psi = floats(k), floats(theta), floats(rho), floats(psi)
    shifted, floor = psi * k + theta * rho, theta**2 * (1.0 - rho**2)
    root = np.sqrt(shifted**2 + floor)
    w = 0.5 * (theta + rho * psi * k + root)
    return w, 0.5 * psi * (rho + shifted / root), 0.5 * psi**2 * floor / root**3


def density_factor(k: ArrayLike, w: Floats, slope: Floats, curvature: Floats) -> Floats:
    """Durrleman's g(k), which has the sign of the density."""
    return (1.0 - 0.5 * floats(k) * slope / w) ** 2 - 0.25 * slope**2 * (1.0 / w + 0.25) + 0.5 * curvature


@dataclass(frozen=True, eq=False)
class Slices:
    """Parameters by increasing maturity `t`, in years."""

    t: Floats
    theta: Floats
    """θ, the total variance at the money."""
    rho: Floats
    """ρ, between −1 and 1: which wing is the steeper."""
    psi: Floats
    """ψ, the sum of the two wings' slopes in total variance."""

    def at(self, t: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """(θ, ρ, ψ) at any maturity.

        θ, ψ and ρψ are linear between slices and from zero to the first. After the last, θ keeps its
        slope while ψ and ρ stay.
        """
        t = floats(t)
        if np.array_equal(t, self.t):
            return self.theta.copy(), self.rho.copy(), self.psi.copy()
        knots, thetas = np.append(0.0, self.t), np.append(0.0, self.theta)
        last_slope = (thetas[-1] - thetas[-2]) / (knots[-1] - knots[-2])
        theta = np.interp(t, knots, thetas) + last_slope * np.maximum(t - knots[-1], 0.0)
        psi = np.interp(t, knots, np.append(0.0, self.psi))
        rho = np.interp(t, self.t, self.rho * self.psi) / np.interp(t, self.t, self.psi)
        return floats(theta), floats(rho), floats(psi)

    def total_variance(self, k: ArrayLike, t: ArrayLike) -> Floats:
        """Implied vol² × t at k = ln(strike / forward), with variance accruing by the calendar."""
        return total_variance(k, *self.at(t))
