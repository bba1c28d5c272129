"""The Carr–Pelts–Tehranchi model.

Take a density ω = e^(−h) with h convex and piecewise quadratic, its distribution function Ω, and an
increasing τ(T). Over the discounted forward, a call is

    Ω(d + τ) − e^k Ω(d),   where h(d + τ) − h(d) = −k.

Every such surface is free of arbitrage, and h = z²/2 is Black–Scholes with τ = vol × √T. That d
maximises the expression, so a derivative in τ or in h may hold d fixed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx

from essvi.errors import InputError
from essvi.model import black
from essvi.model.arrays import Bools, Floats, Ints, floats


class CptShape:
    """The density. h′(0) = 0, and h″ is `curvatures[j]` between `nodes[j − 1]` and `nodes[j]`.

    Integrals run from a point outward, away from the mode at 0, which keeps both tails accurate.
    """

    def __init__(self, nodes: ArrayLike, curvatures: ArrayLike) -> None:
        self.nodes, self.curvatures = floats(nodes), floats(curvatures)
        if self.nodes.ndim != 1 or not np.isfinite(self.nodes).all() or (np.diff(self.nodes) <= 0.0).any():
            raise InputError("CPT: the nodes must be finite and increasing")
        positive = (self.curvatures > 0.0) & (self.curvatures < np.inf)
        if self.curvatures.shape != (self.nodes.size + 1,) or not positive.all():
            raise InputError("CPT: there must be one positive curvature more than there are nodes")
        left, right = self.nodes < 0.0, self.nodes > 0.0
        self._left = _Side(-self.nodes[left][::-1], self.curvatures[: left.sum() + 1][::-1])
        self._right = _Side(self.nodes[right], self.curvatures[-right.sum() - 1 :])
        self._mass = self._left.mass + self._right.mass
        self._knots = np.concatenate((-self._left.knots[:0:-1], self._right.knots))

    def exponent(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """h(z) − h(0), h′(z) and h″(z)."""
        results = np.empty((3, *z.shape))
        for side, which in ((self._left, z < 0.0), (self._right, ~(z < 0.0))):
            results[:, which] = side.exponent(np.abs(z[which]))[1:]
        return results[0], np.copysign(results[1], z), results[2]

    def density(self, z: Floats) -> Floats:
        return floats(np.exp(-self.exponent(z)[0]) / self._mass)

    def boundary(self, k: Floats, taus: Floats, which: Ints) -> Floats:
        """The d with h(d + τ) − h(d) = −k, for τ = taus[which].

        The left side rises with d and is quadratic between the points where d or d + τ meets a node,
        so the root is exact once its piece is known.
        """
        shifted = self._knots - taus[:, None]
        breaks = np.sort(np.hstack((np.broadcast_to(self._knots, shifted.shape), shifted)), axis=1)
        starts = np.hstack((breaks[:, :1], breaks))
        inner = np.hstack((breaks[:, :1] - 1.0, 0.5 * (breaks[:, 1:] + breaks[:, :-1]), breaks[:, -1:] + 1.0))
        level, slope, _ = np.subtract(self.exponent(starts + taus[:, None]), self.exponent(starts))
        bend = self.exponent(inner + taus[:, None])[2] - self.exponent(inner)[2]
        piece = which, np.count_nonzero(level[which, 1:] <= -k[:, None], axis=1)
        gap = -k - level[piece]
        root = np.sqrt(np.maximum(slope[piece] ** 2 + 2.0 * bend[piece] * gap, 0.0))
        return floats(starts[piece] + 2.0 * gap / (slope[piece] + root))

    def probability(self, z: Floats, below: Bools) -> Floats:
        """Ω(z) where `below`, and 1 − Ω(z) elsewhere."""
        tail = np.empty(z.shape)
        for side, which in ((self._left, z < 0.0), (self._right, ~(z < 0.0))):
            tail[which] = side.tail(np.abs(z[which])) / self._mass
        return np.where((z < 0.0) == below, tail, 1.0 - tail)

    def sensitivities(self, z: Floats) -> Floats:
        """The derivatives of Ω(z) in the curvatures: one row a point."""
        count = self.curvatures.size
        tails, whole = np.zeros((z.size, count)), np.zeros(count)
        tail = np.empty(z.size)
        for side, which, outward in (
            (self._left, z < 0.0, np.arange(self._left.knots.size)[::-1]),
            (self._right, ~(z < 0.0), np.arange(count - self._right.knots.size, count)),
        ):
            mass, derivatives = side.tail_derivatives(np.append(np.abs(z[which]), 0.0))
            tail[which], tails[np.ix_(which, outward)] = mass[:-1], derivatives[:-1]
            whole[outward] += derivatives[-1]
        sign = np.where(z < 0.0, 1.0, -1.0)[:, None]
        return floats(sign * (tails - np.outer(tail / self._mass, whole)) / self._mass)


class _Side:
    """e^(−h) on one side of its mode, in the distance u from it."""

    def __init__(self, nodes: Floats, curvatures: Floats) -> None:
        self.knots, self.curvatures = np.append(0.0, nodes), curvatures
        widths = np.diff(self.knots)
        self.slopes = np.append(0.0, np.cumsum(curvatures[:-1] * widths))
        self.levels = np.append(0.0, np.cumsum(0.5 * (self.slopes[:-1] + self.slopes[1:]) * widths))
        # Beyond each piece's end: the true moments, less those of that piece's parabola carried on.
        outer = (self.knots[1:], self.levels[1:], self.slopes[1:])
        jumps = _moments(*outer, curvatures[1:]) - _moments(*outer, curvatures[:-1])
        self.corrections = np.hstack((np.cumsum(jumps[:, ::-1], axis=1)[:, ::-1], np.zeros((3, 1))))
        self.at_knots = _moments(self.knots, self.levels, self.slopes, curvatures) + self.corrections
        self.mass = float(self.at_knots[0, 0])

    def exponent(self, u: Floats) -> tuple[Ints, Floats, Floats, Floats]:
        """The piece that holds each u, and h, h′ and h″ there."""
        piece = np.searchsorted(self.knots, u, side="right") - 1
        along, curvature, start = u - self.knots[piece], self.curvatures[piece], self.slopes[piece]
        slope = start + curvature * along
        return piece, self.levels[piece] + 0.5 * (start + slope) * along, slope, curvature

    def tail(self, u: Floats) -> Floats:
        piece, *parabola = self.exponent(u)
        return floats(_gaussian_tail(*parabola) + self.corrections[0, piece])

    def tail_derivatives(self, u: Floats) -> tuple[Floats, Floats]:
        """The tail, and its derivatives: curvature j adds ½(v − uⱼ)₊² − ½(v − uⱼ₊₁)₊² to h(v)."""
        piece, *parabola = self.exponent(u)
        moments = _moments(u, *parabola) + self.corrections[:, piece]
        square = np.array([0.5 * self.knots**2, -self.knots, np.full_like(self.knots, 0.5)])
        ramps = np.where(u[:, None] > self.knots, moments.T @ square, (self.at_knots * square).sum(axis=0))
        return moments[0], np.diff(ramps, axis=1, append=0.0)


def _gaussian_tail(level: Floats, slope: Floats, curvature: Floats) -> Floats:
    """∫ e^(−h) outward, for a parabola h with this value, slope and curvature at the start."""
    return floats(np.exp(-level) * np.sqrt(0.5 * np.pi / curvature) * erfcx(slope / np.sqrt(2.0 * curvature)))


def _moments(u: Floats, level: Floats, slope: Floats, curvature: Floats) -> Floats:
    """The same integral from u, of 1, v and v² times e^(−h(v)), by parts."""
    mass = _gaussian_tail(level, slope, curvature)
    first = (np.exp(-level) - slope * mass) / curvature
    second = (mass - slope * first) / curvature
    return np.array([mass, first + u * mass, second + u * (2.0 * first + u * mass)])


def price_at(shape: CptShape, k: Floats, d: Floats, tau: Floats, is_call: Bools) -> Floats:
    """The normalised price, given its exercise boundary d."""
    spread = shape.probability(d + tau, is_call) - np.exp(k) * shape.probability(d, is_call)
    return np.maximum(np.where(is_call, spread, -spread), 0.0)


@dataclass(frozen=True, eq=False)
class Cpt:
    """A surface: τ is linear between the maturities `t`, from τ(0) = 0, and keeps its last slope."""

    t: Floats
    tau: Floats
    shape: CptShape

    def __post_init__(self) -> None:
        knots, taus = self._knots
        if not (
            knots.size == taus.size > 1 and (np.diff(knots) > 0.0).all() and (np.diff(taus) >= 0.0).all()
        ):
            raise InputError("CPT: `t` and `tau` must be positive, increasing and of one length")

    @cached_property
    def _knots(self) -> tuple[Floats, Floats]:
        return np.append(0.0, self.t), np.append(0.0, self.tau)

    def normalised_price(self, k: ArrayLike, t: ArrayLike, is_call: ArrayLike) -> Floats:
        """The price over the discounted forward, at k = ln(strike / forward) and t > 0."""
        k, t, calls = np.broadcast_arrays(floats(k), floats(t), np.asarray(is_call, dtype=bool))
        if not (t > 0.0).all():
            raise InputError("CPT: maturities must be positive")
        times, which = np.unique(t.ravel(), return_inverse=True)
        knots, taus = self._knots
        last_slope = (taus[-1] - taus[-2]) / (knots[-1] - knots[-2])
        taus = np.interp(times, knots, taus) + last_slope * np.maximum(times - knots[-1], 0.0)
        d = self.shape.boundary(k.ravel(), taus, which)
        return price_at(self.shape, k.ravel(), d, taus[which], calls.ravel()).reshape(k.shape)

    def implied_vol(self, k: ArrayLike, t: ArrayLike) -> Floats:
        is_call = floats(k) >= 0.0
        return black.implied_deviation(k, self.normalised_price(k, t, is_call), is_call) / np.sqrt(floats(t))
