"""Whether a refined block is free of arbitrage at every strike and maturity, from its numbers alone.

It shares no code with the fit or the pricer. Given a sound eSSVI surface, three things suffice:

- No density is negative. Rescaled to mass 1 and mean 1, each slice is then a distribution.
- Each slice's prices are at least those of the one before. Between neighbouring knots of the two, the
  difference is a cubic, which is not negative if its four Bézier coefficients are not. The coefficients
  come from sums of positive terms, and must clear a margin far above their rounding error.
- Every expiry is a slice, so that θ is linear between slices and their weights grow with maturity.
"""

from itertools import pairwise

import numpy as np

from essvi.document import SurfaceDocument
from essvi.model.arrays import Floats, floats
from essvi.refined.block import RefinedBlock, RefinedSlice

_MARGIN = 1e-9
_SCALE_TOLERANCE = 1e-6


def check(document: SurfaceDocument) -> list[str]:
    """What is wrong with the document's refined block; empty if it is sound or absent."""
    if document.refined is None:
        return []
    return check_block(document.refined, [s.t for s in document.slices], not document.futures)


def check_block(block: RefinedBlock, expiries: list[float], calendar: bool = True) -> list[str]:
    """The same for a block on its own. `expiries` are the maturities of the eSSVI slices."""
    times = {s.t for s in block.slices}
    faults = [f"there is no slice for the expiry at t = {t:.6g}" for t in expiries if t not in times]
    with np.errstate(all="ignore"):
        faults += [fault for part in block.slices for fault in _slice_faults(part)]
        if calendar and not faults:
            faults = [fault for pair in pairwise(block.slices) for fault in _calendar_faults(*pair)]
    return [f"refined: {fault}" for fault in faults]


def _moments(x: Floats, f: Floats) -> tuple[float, float]:
    """Mass and mean, by Simpson's rule, which is exact here."""
    h, middle = np.diff(x), (f[:-1] + f[1:]) / 2.0
    first = h * (x[:-1] * f[:-1] + 2.0 * (x[:-1] + x[1:]) * middle + x[1:] * f[1:]) / 6.0
    mass = (h * middle).sum()
    return float(mass), float(first.sum() / mass)


def _slice_faults(part: RefinedSlice) -> list[str]:
    x, f = floats(part.moneyness), floats(part.density)
    if f.min() < 0.0:
        return [f"butterfly at t = {part.t:.6g}: the density is {f.min():.3g} at moneyness {x[f.argmin()]:g}"]
    mass, mean = _moments(x, f)
    if not (abs(mass - 1.0) < _SCALE_TOLERANCE and abs(mean - 1.0) < _SCALE_TOLERANCE):
        return [f"the density at t = {part.t:.6g} has mass {mass:.7g} and mean {mean:.7g}; both must be 1"]
    return []


def _distribution(part: RefinedSlice) -> tuple[Floats, Floats]:
    x, f = floats(part.moneyness), floats(part.density)
    mass, mean = _moments(x, f)
    return x / mean, f * mean / mass


def _bezier(strikes: Floats, f: Floats) -> Floats:
    """Of the option that is worthless at the first strike: a row for each coefficient, by interval."""
    h = np.abs(np.diff(strikes))
    slope = np.append(0.0, np.cumsum(h * (f[:-1] + f[1:]) / 2.0))[:-1]
    bend = h * h * f[:-1] / 6.0
    rises = np.stack([0.0 * h, h * slope / 3.0, 2.0 * h * slope / 3.0 + bend, h * slope + 2.0 * bend])
    rises[3] += h * h * f[1:] / 6.0
    return floats(rises + np.append(0.0, np.cumsum(rises[3]))[:-1])


def _calendar_faults(earlier: RefinedSlice, later: RefinedSlice) -> list[str]:
    laws = _distribution(earlier), _distribution(later)
    knots = np.unique(np.concatenate([laws[0][0], laws[1][0], [1.0]]))
    for strikes in (knots[knots <= 1.0], knots[knots >= 1.0][::-1]):
        before, after = (_bezier(strikes, np.interp(strikes, x, f)) for x, f in laws)
        shortfall = (before * (1.0 + _MARGIN) - after).max(axis=0, initial=0.0)
        if not (shortfall <= 0.0).all():
            worst = shortfall.argmax()
            return [
                f"calendar between t = {earlier.t:.6g} and {later.t:.6g}: near moneyness {strikes[worst]:g}, "
                f"the later option may be cheaper by {shortfall[worst]:.3g} of the forward"
            ]
    return []
