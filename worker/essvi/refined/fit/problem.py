"""The refined fit as one quadratic programme over all slices.

Hard rows keep masses positive and each slice above the one before, both by a margin that is far above
the solver's tolerance and the rounding of the block. Soft rows keep prices inside their spreads. The
squares keep the density's departure from eSSVI's small and smooth, and draw prices toward the mids.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from essvi.model.arrays import Floats, floats
from essvi.refined.fit.affine_rows import AffineRows, stack
from essvi.refined.fit.grid import Grid
from essvi.refined.fit.solver import Programme
from essvi.refined.fit.spline import Spline
from essvi.refined.fit.targets import Targets

# Weights of the squares. A price at the edge of its spread has weight 1.
_ROUGHNESS = 0.02
_ADDED_ROUGHNESS = 0.001  # Less, or an added slice would iron out what its neighbours lend it.
_DEPARTURE = 0.03
_HOMING = 1.5  # how fast the departure is discouraged beyond the quotes
_TIE = 15.0  # between an added slice and its neighbours, which so lend it their shape
_EXPIRY_TIE = 0.1  # between two expiries

_BAND = 0.98  # the share of the spread that costs nothing
_LEAST_MASS = 1e-3  # as a share of eSSVI's: a hole in the density would be a pole in the local vol
_FINEST_UNIT = 1e-3  # as a share of the typical value
_MARGIN = 1e-6


def _smoothness(spline: Spline, masses: AffineRows) -> list[AffineRows]:
    """The departure from eSSVI in mass and in value, and the curvature in z of the first."""
    departure = masses.shifted(-masses.constant)
    slopes = (departure[1:] - departure[:-1]) * (1.0 / np.diff(spline.z))
    widths = spline.widths
    roughness = _ADDED_ROUGHNESS if spline.grid.expiry is None else _ROUGHNESS
    homing = np.exp(_HOMING * spline.grid.remoteness[1:-1])
    return [
        (slopes[1:] - slopes[:-1]) * np.sqrt(roughness / widths[1:-1]),
        departure * (homing * np.sqrt(_DEPARTURE * widths)),
        spline.unknowns(spline.z[1:-1]) * (homing * np.sqrt(_DEPARTURE * widths))[1:-1],
    ]


def _ties(splines: list[Spline]) -> list[AffineRows]:
    """Neighbouring slices depart from eSSVI alike, and the outermost are tied to eSSVI itself."""
    ties = [end.unknowns(end.z) * np.sqrt(_TIE * end.widths) for end in (splines[0], splines[-1])]
    for earlier, later in pairwise(splines):
        weight = _TIE if None in (earlier.grid.expiry, later.grid.expiry) else _EXPIRY_TIE
        ties.append((later.unknowns(later.z) - earlier.unknowns(later.z)) * np.sqrt(weight * later.widths))
    return ties


def _calendar(earlier: Spline, later: Spline) -> AffineRows:
    """On the knots of both, the later spline's coefficients are the larger; then so is the spline."""
    own = earlier.grid.moneyness
    knots = np.union1d(own, later.grid.moneyness)
    knots = knots[(knots > own[0]) & (knots < own[-1])]
    points = knots[:-2], knots[1:-1], knots[2:]
    gaps = later.blossom(*points) - earlier.blossom(*points) * (1.0 + _MARGIN)
    return (gaps * floats(1.0 / np.abs(gaps.weights).sum(axis=0))).shifted(-0.1 * _MARGIN)


def _errors(spline: Spline, targets: Targets, expiry: int) -> tuple[AffineRows, Floats]:
    """Model minus mid, and the half spread, in units of the half spread unless that is absurdly small."""
    part = targets.expiry(expiry)
    values = spline.values(np.exp(targets.k[part]))
    unit = np.maximum(targets.half[part], _FINEST_UNIT * np.maximum(values.weights.sum(0), values.constant))
    return values.shifted(-targets.middle[part]) * (1.0 / unit), targets.half[part] / unit


class Problem:
    """Everything but the weight of each option, which changes from pass to pass."""

    def __init__(self, targets: Targets, grids: list[Grid]) -> None:
        self.splines, size = [], 0
        for grid in grids:
            self.splines.append(Spline(grid, size))
            size += self.splines[-1].size
        squares, hard = _ties(self.splines), [_calendar(*pair) for pair in pairwise(self.splines)]
        for spline in self.splines:
            masses = spline.masses() * (1.0 / spline.typical_masses)
            squares += _smoothness(spline, masses)
            hard.append(masses.shifted(-_MARGIN - _LEAST_MASS * np.clip(masses.constant, 0.0, 1.0)))
        quoted = [_errors(s, targets, s.grid.expiry) for s in self.splines if s.grid.expiry is not None]
        floors = [errors.shifted(_BAND * half) for errors, half in quoted]
        ceilings = [(errors * -1.0).shifted(_BAND * half) for errors, half in quoted]
        self._half = np.concatenate([half for _, half in quoted])
        self._errors, self._error_constants = stack([errors for errors, _ in quoted], size)
        self._squares, self._square_constants = stack(squares, size)
        self._rows, self._row_constants = stack([*hard, *ceilings, *floors], size)
        # A quote with no bid has neither a floor nor a mid.
        self._has_bid = ~targets.is_quote | (targets.middle > targets.half * (1.0 + 1e-9))
        self._row_constants[-targets.k.size :] += ~self._has_bid

    def excess(self, unknowns: Floats) -> Floats:
        """By how many half spreads each price lies outside its spread."""
        return floats(np.maximum(np.abs(self._errors @ unknowns + self._error_constants) - self._half, 0.0))

    def programme(self, prices: Floats, pulls: Floats) -> Programme:
        """`prices` is the cost of each half spread outside the band; `pulls` weigh the squared errors."""
        roots = np.sqrt(pulls * self._has_bid)
        errors = self._errors.copy()
        errors.data *= np.repeat(roots, np.diff(errors.indptr))
        squares = sparse.vstack([self._squares, errors], format="csr")
        constants = np.append(self._square_constants, roots * self._error_constants)
        return Programme(squares, constants, self._rows, self._row_constants, np.tile(prices, 2))
