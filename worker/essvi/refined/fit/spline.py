"""One slice's prices as a cubic spline in moneyness, whose second derivative is the density.

Each inner knot carries a triangle of probability that reaches to its two neighbours, with its mean at
the `centre` of the three. The spline's B-spline coefficients are the option values of the discrete law
that puts each triangle's mass at its centre. With those values as unknowns, mass and mean are 1 whatever
they are, a mass depends on three of them and a price on four, and so every matrix is banded.

An unknown is a coefficient's distance from eSSVI's own, in units of a typical value at its z. That
keeps the far wings, where values are 1e-10, as well determined as the money.
"""

import numpy as np

from essvi.model import black
from essvi.model.arrays import Floats, Ints, floats
from essvi.model.slices import total_variance
from essvi.refined.fit.affine_rows import AffineRows
from essvi.refined.fit.grid import Grid

_SLACK = 0.1  # Typical sizes are a normal tail's times exp(_SLACK × z²): far out, eSSVI is less sure.
_FIXED = 3  # coefficients at each end that are 0, so that value, slope and density are


class Spline:
    """Its unknowns are numbered from `offset`. Coefficient i belongs to knot i − 1."""

    def __init__(self, grid: Grid, offset: int) -> None:
        self.grid, x = grid, grid.moneyness
        self.size = x.size + 2 - 2 * _FIXED
        self._knots = np.concatenate([np.repeat(x[0], 3), x, np.repeat(x[-1], 3)])
        self._centres = (self._knots[1:-3] + self._knots[2:-2] + self._knots[3:-1]) / 3.0
        self._columns = offset + np.clip(np.arange(x.size + 2) - _FIXED, 0, self.size - 1)
        self.z, self.widths = grid.z[1:-1], (grid.z[2:] - grid.z[:-2]) / 2.0
        """Of each triangle."""
        centres = self._centres[2:-2]
        tilt = np.maximum(centres, 1.0) ** -0.5  # Far above the forward, a little mass is a large price.
        density = black.normal_density(self.z) * np.exp(_SLACK * self.z**2) * tilt
        self.typical_masses: Floats = density * self.widths
        typical_values = density * np.gradient(centres, self.z) / (1.0 + self.z**2)
        self._scales = self._padded(typical_values[1:-1])
        self._prior = self._essvi_coefficients()

    def values(self, x: Floats) -> AffineRows:
        """Out-of-the-money values, which are 0 outside the knots."""
        x = np.clip(x, self._knots[0], self._knots[-1])
        return self.blossom(x, x, x)

    def blossom(self, before: Floats, x: Floats, after: Floats) -> AffineRows:
        """The coefficient at `x` on any finer grid where its neighbours are `before` and `after`."""
        index, weights, intrinsic = self._de_boor(before, x, after)
        constant = intrinsic + (weights * self._prior[index]).sum(axis=0)
        return AffineRows(self._columns[index], weights * self._scales[index], constant)

    def masses(self) -> AffineRows:
        """Of each triangle."""
        index = np.arange(1, self.z.size + 1) + np.arange(3)[:, None]
        left, right = 1.0 / np.diff(self._centres[index], axis=0)
        weights = np.stack([left, -left - right, right])
        constant = (weights * (self._prior[index] + self._intrinsic(index, self._centres[index[1]]))).sum(0)
        return AffineRows(self._columns[index], weights * self._scales[index], constant)

    def unknowns(self, z: Floats) -> AffineRows:
        """The unknowns themselves, interpolated."""
        place = np.interp(z, self.z[1:-1], np.arange(self.size))
        below = np.minimum(place.astype(np.int64), self.size - 2)
        columns = self._columns[0] + np.stack([below, below + 1])
        return AffineRows(columns, np.stack([below + 1 - place, place - below]), np.zeros(z.size))

    def density(self, unknowns: Floats) -> Floats:
        """At each knot."""
        x = self.grid.moneyness
        return np.pad(2.0 * self.masses()(unknowns) / (x[2:] - x[:-2]), 1)

    def _padded(self, inner: Floats) -> Floats:
        return np.concatenate([np.zeros(_FIXED), inner, np.zeros(_FIXED)])

    def _intrinsic(self, index: Ints, x: Floats) -> Floats:
        """At these centres, of the option that is out of the money at `x`."""
        return floats(np.maximum(np.where(x >= 1.0, 1.0, -1.0) * (1.0 - self._centres[index]), 0.0))

    def _de_boor(self, before: Floats, x: Floats, after: Floats) -> tuple[Ints, Floats, Floats]:
        """Four coefficients for each `x`, their weights, and what their intrinsic values add."""
        cell = self.grid.moneyness[1:-1].searchsorted(x, side="right")
        knots, weights = self._knots[cell + np.arange(1, 7)[:, None]], np.ones((1, x.size))
        for degree, point in enumerate((before, x, after), start=1):
            low, high = knots[3 - degree : 3], knots[3 : 3 + degree]
            shares, weights = weights / (high - low), np.zeros((degree + 1, x.size))
            weights[:-1] = shares * (high - point)
            weights[1:] += shares * (point - low)
        index = cell + np.arange(4)[:, None]
        return index, weights, (weights * self._intrinsic(index, x)).sum(axis=0)

    def _essvi_coefficients(self) -> Floats:
        """Positive coefficients whose spline nearly interpolates eSSVI."""
        centres = self._centres[_FIXED:-_FIXED]
        k = np.log(centres)
        values = black.normalised_price(k, np.sqrt(total_variance(k, *self.grid.essvi)), k >= 0.0) + 1e-300
        index, weights, intrinsic = self._de_boor(centres, centres, centres)
        coefficients = self._padded(values)
        for _ in range(2):
            coefficients[_FIXED:-_FIXED] *= values / (intrinsic + (weights * coefficients[index]).sum(axis=0))
        return coefficients
