"""Where the refined layer has its slices, and where each slice has its knots.

Strikes are measured in deviations, k / √w(k) under eSSVI. Knots are laid out in a coordinate z that is
the deviation near the money and is stretched in a wing where the market's tail is the fatter, so that
at a given z prices are about those of a normal tail.
"""

from dataclasses import dataclass

import numpy as np

from essvi.model import black
from essvi.model.arrays import Bools, Floats, floats
from essvi.model.slices import Slices, total_variance
from essvi.refined.fit.targets import Targets

STEP = 1.25
"""The largest ratio of θ between slices. Closer slices make mixing in price follow eSSVI's own path."""

_OUTER = 5  # slices added before the first expiry, and after the last
_REACH = 6.5  # in z
_QUOTED_REACH = 3.5  # the z out to which a wing's quotes may lie with no stretch
_LEEWAY = 0.5  # Nearer the money, a bid may lie this much further out in z than its own deviation.
_MOST_STRETCH = 5.0
_WIDEST = 30.0  # in k
_WIDENING = 1.001  # from each slice to the next
_SPACING = 0.16  # in z, at the money
_FINEST_SPACING = 0.025
_KNOTS_PER_QUOTE = 2.0
_MOST_EXTRA_KNOTS = 120
_Z = np.linspace(-_REACH, _REACH, 521)
_BLUR = np.exp(-0.5 * np.linspace(-3.0, 3.0, 37) ** 2)

Parameters = tuple[float, float, float]
"""θ, ρ and ψ."""


@dataclass(frozen=True, eq=False)
class Grid:
    """The knots of one slice."""

    t: float
    essvi: Parameters
    expiry: int | None
    """Its place among the basket's maturities, if it has options."""
    z: Floats
    moneyness: Floats
    remoteness: Floats
    """How far in z each knot lies beyond the outermost option, and beyond where options usually reach."""


def time_of(slices: Slices, theta: Floats) -> Floats:
    """When eSSVI reaches each θ."""
    times, thetas = np.append(0.0, slices.t), np.append(0.0, slices.theta)
    pace = (times[-1] - times[-2]) / (thetas[-1] - thetas[-2])
    return floats(np.interp(theta, thetas, times) + pace * np.maximum(theta - thetas[-1], 0.0))


def maturities(slices: Slices) -> Floats:
    """The expiries, with maturities added before, between and after them."""
    powers = STEP ** np.arange(1.0, _OUTER + 1)
    added = [slices.theta[0] / powers, slices.theta[-1] * powers]
    for low, high in zip(slices.theta[:-1], slices.theta[1:], strict=True):
        steps = int(np.ceil(np.log(high / low) / np.log(STEP)))
        added.append(low * (high / low) ** (np.arange(1, steps) / steps))
    return np.union1d(slices.t, time_of(slices, np.concatenate(added)))


def _deviations(k: Floats, essvi: Parameters) -> Floats:
    return k / np.sqrt(total_variance(k, *essvi))


def _strikes(deviations: Floats, theta: float, rho: float, psi: float) -> Floats:
    """The inverse of `_deviations`."""
    lean = 0.5 * psi * deviations
    return floats(deviations * (rho * lean + np.sqrt(theta + lean**2)))


def _stretches(targets: Targets, slices: Slices) -> Floats:
    """By expiry, for the left and the right wing: how many of eSSVI's deviations make one of the bids'."""
    k, expiry = targets.k, np.repeat(np.arange(slices.t.size), np.diff(targets.starts))
    bid = black.implied_deviation(k, targets.middle - targets.half * targets.is_quote, k >= 0.0)
    model = np.sqrt(total_variance(k, slices.theta[expiry], slices.rho[expiry], slices.psi[expiry]))
    own = np.nan_to_num(np.abs(k) / bid, nan=np.inf)
    needed = np.abs(k) / model / np.maximum(own, np.minimum(own + _LEEWAY, _QUOTED_REACH))
    stretches = np.ones((slices.t.size, 2))
    np.maximum.at(stretches, (expiry, (k >= 0.0).astype(np.int64)), np.minimum(needed, _MOST_STRETCH))
    return stretches


def _knots(quoted: Floats) -> Floats:
    """Closest at the money, and closer still where the `quoted` z crowd."""
    usual = 1.0 / (_SPACING * np.sqrt(1.0 + (_Z / 4.0) ** 2))
    counts = np.bincount(_Z.searchsorted(quoted[np.abs(quoted) < _REACH]), minlength=_Z.size)
    width = _Z[1] - _Z[0]
    wanted = _KNOTS_PER_QUOTE * np.convolve(counts, _BLUR / _BLUR.sum(), mode="same") / width
    extra = np.maximum(np.minimum(wanted, 1.0 / _FINEST_SPACING) - usual, 0.0)
    density = usual + extra * _MOST_EXTRA_KNOTS / max(extra.sum() * width, _MOST_EXTRA_KNOTS)
    total = np.append(0.0, np.cumsum(density[1:] + density[:-1])) * width / 2.0
    return floats(np.interp(np.linspace(0.0, total[-1], int(total[-1]) + 2), total, _Z))


def _rounded(x: Floats) -> Floats:
    """To the few decimals that keep each knot in its place."""
    scale = 10.0 ** np.maximum(np.ceil(4.0 - np.log10(np.minimum(np.gradient(x), x))), 0.0)
    return floats(np.round(x * scale) / scale)


def _warp(ends: Floats, essvi: Parameters) -> Floats:
    """The deviation at each of `_Z`, which is z at the money and reaches `ends` in k."""
    left, right = np.abs(_deviations(ends, essvi)) / _REACH
    stretch = np.where(_Z < 0.0, left, right)
    return floats(_Z * (1.0 + (stretch - 1.0) * np.where(stretch > 1.0, np.tanh((_Z / 2.5) ** 2), 1.0)))


def grids(targets: Targets, slices: Slices, times: Floats, crowded: Bools) -> list[Grid]:
    """A grid at each of `times`, each wider than the one before. `crowded` expiries get more knots."""
    expiries = {float(t): index for index, t in enumerate(slices.t)}
    stretches = [np.interp(times, slices.t, side) for side in _stretches(targets, slices).T]
    sides, ends, made = floats([-1.0, 1.0]), np.zeros(2), []
    for t, theta, rho, psi, *stretch in np.column_stack([times, *slices.at(times), *stretches]).tolist():
        essvi, expiry = (theta, rho, psi), expiries.get(t)
        own = np.minimum(np.abs(_strikes(_REACH * sides * stretch, *essvi)), _WIDEST)
        ends = np.maximum(own, ends * _WIDENING)
        warp = _warp(ends * sides, essvi)
        k = targets.k[slice(0) if expiry is None else targets.expiry(expiry)]
        quoted = floats(np.interp(_deviations(k, essvi), warp, _Z))
        z = _knots(quoted if expiry is not None and crowded[expiry] else quoted[:0])
        moneyness = _rounded(np.exp(_strikes(floats(np.interp(z, _Z, warp)), *essvi)))
        covered = np.clip(z, quoted.min(initial=-_QUOTED_REACH), quoted.max(initial=_QUOTED_REACH))
        made.append(Grid(t, essvi, expiry, z, moneyness, np.abs(z - covered)))
    return made
