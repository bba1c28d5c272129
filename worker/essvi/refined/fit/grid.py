"""Where the refined layer has its slices, and where each slice has its knots.

Strikes are measured in deviations, k / √w(k) under eSSVI. Knots are laid out in a coordinate z that is
the deviation near the money and is stretched in a wing where the market's tail is the fatter, so that
at a given z prices are about those of a normal tail.
"""

from typing import NamedTuple

import numpy as np

from essvi.calibration.weights import deviations
from essvi.model.arrays import Bools, Floats, Ints, floats
from essvi.model.slices import Slices, total_variance
from essvi.refined.fit.targets import Targets

STEP = 1.25
"""The largest ratio of θ between slices. Closer slices make mixing in price follow eSSVI's own path."""

# These are judgements. `benchmarks.refined` shows what a change does to the fit, the size and the time.
_OUTER = 5
"""Slices added before the first expiry and after the last: the fit fades to eSSVI over a factor 3 in θ."""
_REACH = 6.5
"""The z of the outermost knots. A normal tail is worth 1e-11 there, well under the block's `wing`."""
_QUOTED_REACH = 3.5
"""The z out to which a wing's quotes may lie with no stretch; few options are bid beyond it."""
_LEEWAY = 0.5
"""Nearer the money, a bid may lie this much further out in z than its own deviation."""
_MOST_STRETCH = 5.0
"""So that one absurd bid cannot thin out the knots of a whole wing."""
_STRETCH_ONSET = 2.5
"""The z at which a stretch is mostly in force; the money keeps its own spacing."""
_WIDEST = 30.0
"""In k. A moneyness of 1e13 is still far from overflow when it is cubed."""
_WIDENING = 1.001
"""Of the range from each slice to the next: a later one must cover an earlier one after rounding."""
_SPACING, _SPREADING = 0.16, 4.0
"""In z: the gap between knots at the money, and where it has grown by √2. That makes 65 knots a slice."""
_KNOTS_PER_QUOTE, _FINEST_SPACING, _MOST_EXTRA_KNOTS = 2.0, 0.025, 120
"""Where quotes crowd: enough knots to bend between any two, within bounds on the time and the block."""
_KNOT_DIGITS = 4.0
"""A knot is rounded to this many digits of its distance to the next."""

_Z = np.linspace(-_REACH, _REACH, 521)
"""The table on which knots and quotes are placed; its step is the finest spacing."""
_BLUR = np.exp(-0.5 * np.linspace(-3.0, 3.0, 37) ** 2)
"""Spreads a quote's claim to knots over about one usual spacing."""


class Knots(NamedTuple):
    """Of every slice, end to end: slice i has those from `starts[i]` to `starts[i + 1]`."""

    t: Floats
    essvi: Floats
    """Rows of θ, ρ and ψ."""
    expiry: Ints
    """Each slice's place among the basket's maturities; −1 for an added slice."""
    starts: Ints
    z: Floats
    moneyness: Floats
    remoteness: Floats
    """How far in z each knot lies beyond the outermost option, and beyond where options usually reach."""

    def of_expiries(self) -> "Knots":
        """Without the added slices."""
        kept, sizes = self.expiry >= 0, np.diff(self.starts)
        own, starts = kept.repeat(sizes), np.append(0, sizes[kept].cumsum())
        by_slice = self.t[kept], self.essvi[:, kept], self.expiry[kept]
        return Knots(*by_slice, starts, self.z[own], self.moneyness[own], self.remoteness[own])


def time_of(slices: Slices, theta: Floats) -> Floats:
    """When eSSVI reaches each θ."""
    times, thetas = np.append(0.0, slices.t), np.append(0.0, slices.theta)
    pace = (times[-1] - times[-2]) / (thetas[-1] - thetas[-2])
    return floats(np.interp(theta, thetas, times) + pace * np.maximum(theta - thetas[-1], 0.0))


def _between(levels: Floats) -> Floats:
    """The fewest levels, evenly spaced in their logarithm, that leave no ratio above `STEP`."""
    ratios = levels[1:] / levels[:-1]
    steps = np.maximum(np.ceil(np.log(ratios) / np.log(STEP)), 1.0)
    gap, place = np.nonzero(np.arange(1.0, steps.max(initial=1.0)) < steps[:, None])
    return floats(levels[gap] * ratios[gap] ** ((place + 1.0) / steps[gap]))


def maturities(slices: Slices, calendar: bool = True) -> Floats:
    """The expiries, with maturities added before, between and after them.

    With no calendar condition θ need not grow, so the steps are in t, and none follows the last expiry.
    """
    powers = STEP ** np.arange(1.0, _OUTER + 1)
    if not calendar:
        return np.union1d(slices.t, np.append(slices.t[0] / powers, _between(slices.t)))
    added = slices.theta[0] / powers, _between(slices.theta), slices.theta[-1] * powers
    return np.union1d(slices.t, time_of(slices, np.concatenate(added)))


def _strikes(deviation: Floats, theta: Floats, rho: Floats, psi: Floats) -> Floats:
    """The k at which k / √w(k) is `deviation`."""
    lean = 0.5 * psi * deviation
    return floats(deviation * (rho * lean + np.sqrt(theta + lean**2)))


def _stretches(targets: Targets, quoted: Floats, expiries: Floats, times: Floats) -> Floats:
    """For the left and the right wing at each time: how many of eSSVI's deviations make one of the bids'."""
    bid = deviations(targets.k, targets.middle - targets.half * targets.is_quote)
    own = np.abs(targets.k) / bid
    allowed = np.maximum(own, np.minimum(own + _LEEWAY, _QUOTED_REACH))
    needed = np.fmax(floats([[-1.0], [1.0]]) * quoted / allowed, 1.0)  # 1 where a bid has no vol
    by_expiry = np.minimum(np.maximum.reduceat(needed, targets.starts[:-1], axis=1), _MOST_STRETCH)
    return floats([np.interp(times, expiries, side) for side in by_expiry])


def _end_stretches(wanted: Floats, essvi: Floats, calendar: bool) -> Floats:
    """The stretches once each slice's range is bounded, and covers that of the slice before."""
    sides = floats([[-1.0], [1.0]])
    ends = np.minimum(np.abs(_strikes(_REACH * sides * wanted, *essvi)), _WIDEST)
    if calendar:
        widening = _WIDENING ** np.arange(ends.shape[1])
        ends = widening * np.maximum.accumulate(ends / widening, axis=1)
    return floats(ends / np.sqrt(total_variance(ends * sides, *essvi)) / _REACH)


def _onset(z: Floats) -> Floats:
    return floats(np.tanh((z / _STRETCH_ONSET) ** 2))


def _warp(z: Floats, onset: Floats, left: Floats, right: Floats) -> Floats:
    """The deviation at each z."""
    stretch = np.where(z < 0.0, left, right)
    return floats(z * (1.0 + (stretch - 1.0) * np.where(stretch > 1.0, onset, 1.0)))


def _places(quoted: Floats) -> Floats:
    """The z of a slice's knots: closest at the money, and closer still where the `quoted` z crowd."""
    usual = 1.0 / (_SPACING * np.sqrt(1.0 + (_Z / _SPREADING) ** 2))
    counts = np.bincount(_Z.searchsorted(quoted[np.abs(quoted) < _REACH]), minlength=_Z.size)
    width = _Z[1] - _Z[0]
    wanted = _KNOTS_PER_QUOTE * np.convolve(counts, _BLUR / _BLUR.sum(), mode="same") / width
    extra = np.maximum(np.minimum(wanted, 1.0 / _FINEST_SPACING) - usual, 0.0)
    density = usual + extra * _MOST_EXTRA_KNOTS / max(extra.sum() * width, _MOST_EXTRA_KNOTS)
    total = np.append(0.0, np.cumsum(density[1:] + density[:-1])) * width / 2.0
    return floats(np.interp(np.linspace(0.0, total[-1], int(total[-1]) + 2), total, _Z))


_USUAL_PLACES, _ONSET = _places(np.empty(0)), _onset(_Z)


def _rounded(x: Floats) -> Floats:
    """To the few decimals that keep each knot in its place."""
    room, gaps = x.copy(), np.abs(x[1:] - x[:-1])
    np.minimum(room[1:], gaps, out=room[1:])
    np.minimum(room[:-1], gaps, out=room[:-1])
    scale = 10.0 ** np.maximum(np.ceil(_KNOT_DIGITS - np.log10(room)), 0.0)
    return floats(np.rint(x * scale) / scale)


def lay_out(targets: Targets, slices: Slices, times: Floats, crowded: Bools, calendar: bool = True) -> Knots:
    """Knots at each of `times`, which include the expiries. `crowded` expiries get more of them."""
    essvi, quoted = floats(slices.at(times)), targets.k / np.sqrt(targets.variances(slices))
    stretches = _end_stretches(_stretches(targets, quoted, slices.t, times), essvi, calendar)
    listed, expiry = times.searchsorted(slices.t), np.full(times.size, -1)
    expiry[listed] = np.arange(listed.size)
    places, lowest = [_USUAL_PLACES] * times.size, np.full(times.size, -_QUOTED_REACH)
    highest, warps = -lowest, _warp(_Z, _ONSET, *stretches[:, listed, None])
    for index, (at, warp) in enumerate(zip(listed.tolist(), warps, strict=True)):
        own = floats(np.interp(quoted[targets.expiry(index)], warp, _Z))
        lowest[at], highest[at] = min(own[0], -_QUOTED_REACH), max(own[-1], _QUOTED_REACH)
        if crowded[index]:
            places[at] = _places(own)
    z, sizes = np.concatenate(places), np.array([part.size for part in places])
    k = _strikes(_warp(z, _onset(z), *stretches.repeat(sizes, axis=1)), *essvi.repeat(sizes, axis=1))
    remoteness = np.abs(z - z.clip(lowest.repeat(sizes), highest.repeat(sizes)))
    return Knots(times, essvi, expiry, np.append(0, sizes.cumsum()), z, _rounded(np.exp(k)), remoteness)
