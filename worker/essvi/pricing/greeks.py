"""Sensitivities of a European option, in closed form."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from essvi.model import black
from essvi.model.arrays import Bools, Floats
from essvi.pricing.arguments import Values, result
from essvi.pricing.smile import Shape


@dataclass(frozen=True)
class Greeks:
    """Per unit of the underlying. Each is a plain derivative: per 1.00 of vol or rate, and per year."""

    price: Values
    vol: Values
    """The European implied vol."""
    delta: Values
    """∂price/∂spot, with cash dividends unchanged. On futures, the spot is the option's own future."""
    forward_delta: Values
    """∂price/∂forward, undiscounted."""
    gamma: Values
    """∂delta/∂spot."""
    vega: Values
    """∂price/∂vol, for a parallel shift of the smile."""
    theta: Values
    """∂price/∂(time passed), at the same spot, zero rate and dividend yield. Under a clock, at the pace of
    the next 24 hours."""
    rho: Values
    """∂price/∂(continuous zero rate), which moves the forward too, unless that is a future."""
    vanna: Values
    """∂delta/∂vol."""
    volga: Values
    """∂vega/∂vol."""


class Point(NamedTuple):
    """Where an option lies on a surface. The arrays broadcast."""

    k: Floats
    t: Floats
    spot: Floats
    forward: Floats
    discount: Floats


class Motion(NamedTuple):
    """How an option's forward and total variance respond to the spot, the rate and time."""

    elasticity: Floats
    """∂ ln forward / ∂ ln spot."""
    duration: Floats
    """∂ ln forward / ∂ rate."""
    roll: Floats
    """−∂ ln forward / ∂(time passed)."""
    decay: Floats
    """−∂ ln variance / ∂(time passed)."""

    @classmethod
    def plain(cls, point: Point) -> "Motion":
        """That of Black and Scholes."""
        return cls(np.ones(()), point.t, np.log(point.forward / point.spot) / point.t, 1.0 / point.t)


def greeks(point: Point, is_call: Bools, shape: Shape, motion: Motion | None = None) -> Greeks:
    """Greeks when the smile `shape` moves with the forward. Those of a flat shape are sticky-strike."""
    k, t, spot, forward, discount = point
    elasticity, duration, roll, decay = motion or Motion.plain(point)
    per_spot = elasticity / spot
    s, sign, unit = np.sqrt(shape.w), np.where(is_call, 1.0, -1.0), discount * forward
    d1 = -k / s + 0.5 * s
    d2, bell, skew = d1 - s, black.normal_density(d1), 0.5 * shape.slope / s
    price = unit * black.normalised_price(k, s, is_call)
    forward_delta = sign * ndtr(sign * d1) - bell * skew
    cash_delta, vega = unit * forward_delta, unit * bell * np.sqrt(t)
    values = {
        "price": price,
        "vol": s / np.sqrt(t),
        "delta": cash_delta * per_spot,
        "forward_delta": forward_delta,
        "gamma": unit * bell * shape.g * per_spot**2 / s,
        "vega": vega,
        "theta": -np.log(discount) / t * price - roll * cash_delta - 0.5 * unit * bell * s * decay,
        "rho": duration * cash_delta - t * price,
        "vanna": -vega * d2 * (1.0 + d1 * skew) * per_spot / s,
        "volga": vega * d1 * d2 * np.sqrt(t) / s,
    }
    return Greeks(**{name: result(value + np.zeros_like(price)) for name, value in values.items()})


def settled(live: Greeks, expired: Bools, point: Point, is_call: Bools) -> Greeks:
    """At expiry: the payoff, its slope (½ at the money), and no other sensitivity."""
    sign = np.where(is_call, 1.0, -1.0)
    delta = sign * np.heaviside(-sign * point.k, 0.5)
    payoff = point.forward * np.maximum(-sign * np.expm1(point.k), 0.0)
    kept = {"price": payoff, "vol": live.vol, "delta": delta, "forward_delta": delta}
    names = [field.name for field in fields(Greeks)]
    return Greeks(*(result(np.where(expired, kept.get(name, 0.0), getattr(live, name))) for name in names))
