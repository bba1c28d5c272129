"""The eSSVI smile.

With χ = ρψ and m = θ + χk, the total variance is w = ½ (m + √(m² + (ψ² − χ²) k²)). In that form it
needs only θ, ψ and χ, the three quantities that are linear in maturity.
"""

import numpy as np

from essvi.model.arrays import Floats, floats
from essvi.model.knots import Knots
from essvi.model.slices import Slices, density_factor
from essvi.pricing.smile import Shape, Smile


def variance(k: Floats, theta: Floats, psi: Floats, chi: Floats) -> Floats:
    m = theta + chi * k
    return floats(0.5 * (m + np.sqrt(m * m + (psi * psi - chi * chi) * (k * k))))


class EssviSmile(Smile):
    """In variance time. On `futures` the last slope of θ may be negative, so the slope from 0 goes on."""

    def __init__(self, slices: Slices, futures: bool = False) -> None:
        self.knots = knots = Knots(np.append(0.0, slices.t))
        theta, psi, chi = (np.append(0.0, x) for x in (slices.theta, slices.psi, slices.rho * slices.psi))
        before = 0 if futures else -2
        last_slope = (theta[-1] - theta[before]) / (knots.times[-1] - knots.times[before])
        self.levels = np.stack([theta, psi, chi])
        self.rates = np.stack(
            [knots.slopes(theta, last_slope), knots.slopes(psi, 0.0), knots.slopes(chi, 0.0)]
        )
        self._freeze()

    def parameters(self, t: Floats) -> tuple[Floats, Floats]:
        """(θ, ψ, χ) and their rates of change, along the first axis."""
        index, elapsed = self.knots.locate(floats(t))
        rates = self.rates.take(index, axis=1)
        return self.levels.take(index, axis=1) + rates * elapsed, rates

    def total_variance(self, k: Floats, t: Floats) -> Floats:
        return variance(k, *self.parameters(t)[0])

    def shape(self, k: Floats, t: Floats) -> Shape:
        (theta, psi, chi), (theta_rate, psi_rate, chi_rate) = self.parameters(t)
        w, spread = variance(k, theta, psi, chi), psi**2 - chi**2
        root = 2.0 * w - (theta + chi * k)
        slope = (chi * w + 0.5 * spread * k) / root
        curvature = 0.5 * spread * theta**2 / root**3
        growth = ((theta_rate + chi_rate * k) * w + 0.5 * (psi * psi_rate - chi * chi_rate) * k**2) / root
        return Shape(w, slope, density_factor(k, w, slope, curvature), growth)
