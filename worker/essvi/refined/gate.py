"""Whether a refined block is free of arbitrage at every strike and maturity, from its numbers alone.

It shares no code with the fit or the pricer. Given a sound eSSVI surface, three things suffice:

- No density is negative. Rescaled to mass 1 and mean 1, each slice is then a distribution.
- Each slice's prices are at least those of the one before. Between neighbouring knots of the two, the
  difference is a cubic, which is not negative if its four Bézier coefficients are not. They must
  clear a margin far above their rounding error. On futures this does not apply.
- Every expiry is a slice, so that θ is linear between slices and their weights grow with maturity.
"""

from collections.abc import Iterator

import numpy as np

from essvi.document import SurfaceDocument
from essvi.model.arrays import Floats, Ints, floats
from essvi.refined.block import RefinedBlock

_MARGIN = 1e-9
"""Relative. Rounding over a slice's few hundred knots is ten thousand times smaller."""
_SCALE_TOLERANCE = 1e-6
"""Of a mass or a mean. The fit writes nine digits, so a larger miss is a fault and not rounding."""
_TINY = 1e-300  # Stands in for the width between repeated knots, where the density is 0.


def check(document: SurfaceDocument) -> list[str]:
    """What is wrong with the document's refined block; empty if it is sound or absent."""
    if document.refined is None:
        return []
    return check_block(document.refined, [s.t for s in document.slices], not document.futures)


def check_block(block: RefinedBlock, expiries: list[float], calendar: bool = True) -> list[str]:
    """The same for a block on its own. `expiries` are the maturities of the eSSVI slices.

    Without `calendar`, as on futures, nothing ties one slice to another.
    """
    times, width = [s.t for s in block.slices], max(len(s.density) for s in block.slices)
    faults = [f"there is no slice for the expiry at t = {t:.6g}" for t in sorted({*expiries} - {*times})]
    # A row for each slice. A short one repeats its last knot, and so does every row once.
    x, f = np.zeros((2, len(times), width + 1))
    for row, part in enumerate(block.slices):
        size = len(part.density)
        x[row, :size], x[row, size:], f[row, :size] = part.moneyness, part.moneyness[-1], part.density
    with np.errstate(all="ignore"):
        mass, mean = _moments(x, f)
        faults += _slice_faults(times, x, f, mass, mean)
        if calendar and not faults:
            faults += _calendar_faults(times, x / mean[:, None], f * (mean / mass)[:, None])
    return [f"refined: {fault}" for fault in faults]


def _moments(x: Floats, f: Floats) -> tuple[Floats, Floats]:
    """Mass and mean, by Simpson's rule, which is exact here."""
    h, ends, weighted = x[:, 1:] - x[:, :-1], f[:, :-1] + f[:, 1:], x * f
    first = h * (weighted[:, :-1] + (x[:, :-1] + x[:, 1:]) * ends + weighted[:, 1:])
    mass = (h * ends).sum(axis=1) / 2.0
    return mass, first.sum(axis=1) / (6.0 * mass)


def _slice_faults(times: list[float], x: Floats, f: Floats, mass: Floats, mean: Floats) -> Iterator[str]:
    lowest, scaled = f.min(axis=1), np.maximum(np.abs(mass - 1.0), np.abs(mean - 1.0)) < _SCALE_TOLERANCE
    for n in np.flatnonzero((lowest < 0.0) | ~scaled):
        at = f"at t = {times[n]:.6g}"
        if lowest[n] < 0.0:
            yield f"butterfly {at}: the density is {lowest[n]:.3g} at moneyness {x[n, f[n].argmin()]:g}"
        else:
            yield f"the density {at} has mass {mass[n]:.7g} and mean {mean[n]:.7g}; both must be 1"


def _density_at(strikes: Floats, passed: Ints, x: Floats, f: Floats) -> Floats:
    """`passed` counts the row's knots up to each strike."""
    left = np.clip(passed - 1, 0, x.shape[1] - 2) + x.shape[1] * np.arange(x.shape[0])[:, None]
    below, above = np.maximum(strikes - x.take(left), 0.0), np.maximum(x.take(left + 1) - strikes, 0.0)
    return floats((f.take(left) * above + f.take(left + 1) * below) / np.maximum(below + above, _TINY))


def _least_coefficients(h: Floats, f: Floats) -> Floats:
    """By interval of width `h`: the least Bézier coefficient of the option struck from the first knot on."""
    near, far = h * f[:, :-1], h * f[:, 1:]
    masses = (near + far) / 2.0
    tail = np.zeros(h.shape)
    np.cumsum(masses[:, :-1], axis=1, out=tail[:, 1:])
    value = np.zeros(f.shape)
    np.cumsum(h * (tail + (2.0 * near + far) / 6.0), axis=1, out=value[:, 1:])
    inner = value[:, :-1] + h * np.minimum(tail / 3.0, (4.0 * tail + near) / 6.0)
    return floats(np.minimum(inner, value[:, 1:]))


def _calendar_faults(times: list[float], x: Floats, f: Floats) -> Iterator[str]:
    """Prices are linear in the density, so each pair is judged by the difference of its two."""
    width = x.shape[1]
    knots = np.hstack([x[:-1], x[1:], np.ones((len(times) - 1, 1))])
    order = knots.argsort(axis=1, kind="stable")
    strikes = np.take_along_axis(knots, order, axis=1)
    earlier = _density_at(strikes, (order < width).cumsum(axis=1), x[:-1], f[:-1])
    later = _density_at(strikes, (order // width == 1).cumsum(axis=1), x[1:], f[1:])
    gain, h = later - earlier * (1.0 + _MARGIN), strikes[:, 1:] - strikes[:, :-1]
    puts, calls = _least_coefficients(h, gain), _least_coefficients(h[:, ::-1], gain[:, ::-1])[:, ::-1]
    least = np.where(strikes[:, 1:] <= 1.0, puts, calls)
    for n in np.flatnonzero(~(least >= 0.0).all(axis=1)):
        worst = least[n].argmin()
        yield (
            f"calendar between t = {times[n]:.6g} and {times[n + 1]:.6g}: near moneyness "
            f"{strikes[n, worst]:g}, the later option may be cheaper by {-least[n, worst]:.3g} of the forward"
        )
