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
    delta: Values
    """∂price/∂spot, with every forward in proportion to the spot."""
    forward_delta: Values
    """∂price/∂forward, undiscounted."""
    gamma: Values
    """∂delta/∂spot."""
    vega: Values
    """∂price/∂vol, for a parallel shift of the smile."""
    theta: Values
    """∂price/∂(time passed), at the same spot, zero rate, dividend yield and vols."""
    rho: Values
    """∂price/∂(continuous zero rate), which moves the forward too."""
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


def greeks(point: Point, is_call: Bools, shape: Shape) -> Greeks:
    """Greeks when the smile `shape` moves with the forward. Those of a flat shape are sticky-strike."""
    k, t, spot, forward, discount = point
    s, sign, unit = np.sqrt(shape.w), np.where(is_call, 1.0, -1.0), discount * forward
    d1 = -k / s + 0.5 * s
    d2, bell, skew = d1 - s, black.normal_density(d1), 0.5 * shape.slope / s
    price = unit * black.normalised_price(k, s, is_call)
    forward_delta = sign * ndtr(sign * d1) - bell * skew
    cash_delta, vega = unit * forward_delta, unit * bell * np.sqrt(t)
    decay = np.log(discount) * price + np.log(forward / spot) * cash_delta + 0.5 * unit * bell * s
    values = {
        "price": price,
        "vol": s / np.sqrt(t),
        "delta": cash_delta / spot,
        "forward_delta": forward_delta,
        "gamma": unit * bell * shape.g / (s * spot**2),
        "vega": vega,
        "theta": -decay / t,
        "rho": t * (cash_delta - price),
        "vanna": -vega * d2 * (1.0 + d1 * skew) / (s * spot),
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
