"""The refined fit as one quadratic programme over all slices.

Hard rows keep masses positive and each slice above the one before, both by a margin that is far above
the solver's tolerance and the rounding of the block. Soft rows keep prices inside their spreads. The
squares keep the density's departure from eSSVI's small and smooth, and draw prices toward the mids.
Only the rows that order two slices involve both, which is what `essvi.refined.fit.solver` exploits.
"""

import numpy as np

from essvi.calibration.qp.rows import SparseRows, add_to_band, add_to_vector, levels
from essvi.compiled import kernel
from essvi.model.arrays import Floats, floats
from essvi.refined.fit.calendar_rows import calendar_rows
from essvi.refined.fit.grid import Knots
from essvi.refined.fit.solver import SlicedProgramme
from essvi.refined.fit.spline import Splines, masses, neighbours, splines_on, values
from essvi.refined.fit.targets import Targets

# Weights of the squares, where a price at the edge of its spread has weight 1. They are judgements, set
# against the shares of left-out quotes inside and of smooth densities that `benchmarks.refined` prints.
_ROUGHNESS = 0.02
"""Of the curvature in z of the density's departure from eSSVI's."""
_ADDED_ROUGHNESS = 0.001
"""The same at an added slice. It is less, or the slice would iron out what its neighbours lend it."""
_DEPARTURE = 0.03
"""Of the departure itself, in mass and in value."""
_HOMING = 1.5
"""Beyond the quotes, the departure counts e to this power more for each unit of z."""
_TIE = 30.0
"""Of an added slice's distance from the shape that it is lent."""
_EXPIRY_TIE = 2.5
"""Of an expiry's distance from eSSVI in value, which decides where quotes are few or wide."""

_BAND = 0.98
"""The share of the spread that costs nothing. The rest absorbs the solver's tolerance."""
_LEAST_MASS = 1e-3
"""As a share of eSSVI's: a hole in the density would be a pole in the local vol."""
_FINEST_UNIT = 1e-3
"""The least unit of a price error, as a share of the typical value: it bounds the matrix's condition."""
_MARGIN = 1e-6
"""By which hard rows must hold: a thousand times the solver's tolerance and the block's rounding."""


@kernel
def _smoothness(
    splines: Splines, mass: SparseRows, z: Floats, roughness: Floats, departure: Floats
) -> Floats:
    """The band of the squares of each mass's departure, and of that departure's curvature in z."""
    band, row = np.zeros((z.size, 5)), np.empty(5)
    for i in range(splines.starts.size - 1):
        for r in range(splines.starts[i], splines.starts[i + 1]):
            add_to_band(band, mass, r, departure[r])
        for r in range(splines.starts[i] + 2, splines.starts[i + 1] - 2):
            left, right = 1.0 / (z[r] - z[r - 1]), 1.0 / (z[r + 1] - z[r])
            for c in range(5):
                row[c] = 0.0
            for knot, weight in ((r - 1, left), (r, -left - right), (r + 1, right)):
                for n in range(mass.terms[knot]):
                    row[np.int64(mass.columns[knot, n]) - r + 2] += weight * mass.weights[knot, n]
            for c in range(5):
                for d in range(c + 1):
                    band[r - 2 + c, d] += roughness[i] / splines.width[r] * row[c] * row[c - d]
    return band


@kernel
def _add_squares(band: Floats, gradient: Floats, rows: SparseRows, weights: Floats) -> None:
    for r in range(weights.size):
        add_to_band(band, rows, r, weights[r])
        add_to_vector(gradient, rows, r, weights[r] * rows.constant[r])


def lent_shape(expiries: Knots, unknowns: Floats, knots: Knots) -> Floats:
    """For each added slice of `knots`, a blend of the unknowns of the expiries on either side, at equal z.

    Before the first expiry and after the last the blend is with 0, which is eSSVI.
    """
    listed, sizes = np.flatnonzero(knots.expiry >= 0), np.diff(knots.starts)
    place = np.interp(np.arange(sizes.size), [-1, *listed, sizes.size], np.arange(-1, listed.size + 1))
    earlier, share = (part.repeat(sizes) for part in np.divmod(place, 1.0))
    apart = (
        4.0 * knots.z.max()
    )  # With the slices this far apart along one axis, one interpolation serves all.
    axis = expiries.z + apart * expiries.expiry.repeat(np.diff(expiries.starts))
    before, after = (np.interp(knots.z + apart * (earlier + n), axis, unknowns) for n in (0, 1))
    return floats((knots.expiry < 0).repeat(sizes) * ((1.0 - share) * before + share * after))


class Model:
    """Everything but the weight of each option, which changes from pass to pass."""

    def __init__(
        self, targets: Targets, knots: Knots, calendar: bool = True, lent: Floats | None = None
    ) -> None:
        self.knots, self.splines = knots, splines_on(knots)
        self._masses, is_added, width = masses(self.splines), knots.expiry < 0, self.splines.width
        departure = _DEPARTURE * width * np.exp(2.0 * _HOMING * knots.remoteness)
        roughness = np.where(is_added, _ADDED_ROUGHNESS, _ROUGHNESS)
        tie = width * np.where(is_added, _TIE, _EXPIRY_TIE).repeat(np.diff(knots.starts))
        self._hessian = _smoothness(self.splines, self._masses, knots.z, roughness, departure)
        self._hessian[:, 0] += departure + tie
        self._gradient = np.zeros(width.size) if lent is None else -tie * lent
        least = _MARGIN + _LEAST_MASS * self._masses.constant.clip(0.0, 1.0)
        self._positive = self._masses._replace(constant=self._masses.constant - least)
        self._order, self._order_starts = calendar_rows(self.splines, _MARGIN, calendar)

        self._option_starts = targets.starts[np.append(0, np.cumsum(~is_added))]
        value = values(self.splines, self._option_starts, np.exp(targets.k))
        unit = np.maximum(targets.half, _FINEST_UNIT * np.maximum(value.weights.sum(axis=1), value.constant))
        self._errors = value._replace(
            weights=value.weights / unit[:, None], constant=(value.constant - targets.middle) / unit
        )
        """Model minus mid, in units of the half spread unless that is absurdly small."""
        self._half = targets.half / unit
        # A quote with no bid has neither a floor nor a mid.
        self._has_bid = ~targets.is_quote | (targets.middle > targets.half * (1.0 + 1e-9))

    def excess(self, unknowns: Floats) -> Floats:
        """By how many half spreads each price lies outside its spread."""
        return floats(np.maximum(np.abs(levels(self._errors, unknowns)) - self._half, 0.0))

    def density(self, unknowns: Floats) -> Floats:
        """At each knot."""
        (before, after), x = neighbours(self.knots.starts), self.knots.moneyness
        return floats(
            2.0 * levels(self._masses, unknowns) * self.splines.typical_mass / (x[after] - x[before])
        )

    def programme(self, prices: Floats, pulls: Floats) -> SlicedProgramme:
        """`prices` is the cost of each half spread outside the band; `pulls` weigh the squared errors."""
        hessian, gradient = self._hessian.copy(), self._gradient.copy()
        _add_squares(hessian, gradient, self._errors, pulls * self._has_bid)
        above = _BAND * self._half
        return SlicedProgramme(
            hessian=hessian,
            gradient=gradient,
            starts=self.knots.starts,
            positive=self._positive,
            order=self._order,
            order_starts=self._order_starts,
            errors=self._errors,
            error_starts=self._option_starts,
            above=above,
            below=np.where(self._has_bid, above, np.inf),
            prices=prices,
        )
