"""What a model must supply for `Pricer` to derive the rest.

Arguments are float arrays that broadcast against each other: `k` is ln(strike / forward) and `t` is in
years, above 0. Prices are in units of the discounted forward. Derivatives in `t` hold `k` fixed, and at
a slice's own maturity they are those of the interval that starts there.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from essvi.model import black
from essvi.model.arrays import Bools, Floats, floats
from essvi.model.clock import Clock
from essvi.pricing.immutable import Immutable


class Shape(NamedTuple):
    """The total variance around one point."""

    w: Floats
    slope: Floats
    """∂w/∂k."""
    g: Floats
    """Durrleman's factor: the density over that of a flat smile at the same `w`."""
    growth: Floats
    """∂w/∂t."""


class Smile(Immutable, ABC):
    """A model stated in total implied variance."""

    reach = 1e6
    """The largest |k| at which the model can be evaluated. Far enough for a variance swap to converge."""

    @abstractmethod
    def total_variance(self, k: Floats, t: Floats) -> Floats: ...

    @abstractmethod
    def shape(self, k: Floats, t: Floats) -> Shape: ...

    def price(self, k: Floats, t: Floats, is_call: Bools) -> Floats:
        return black.normalised_price(k, np.sqrt(self.total_variance(k, t)), is_call)

    def density(self, k: Floats, t: Floats) -> Floats:
        """The density of ln(S_t / forward)."""
        shape = self.shape(k, t)
        return shape.g * _flat_density(k, np.sqrt(shape.w))

    def local_variance(self, k: Floats, t: Floats) -> Floats:
        shape = self.shape(k, t)
        return shape.growth / shape.g


class ClockedSmile(Smile):
    """A model in variance time, as one in calendar time."""

    def __init__(self, smile: Smile, clock: Clock) -> None:
        self._smile, self._clock, self.reach = smile, clock, smile.reach
        self._freeze()

    def total_variance(self, k: Floats, t: Floats) -> Floats:
        return self._smile.total_variance(k, self._clock(t))

    def shape(self, k: Floats, t: Floats) -> Shape:
        shape = self._smile.shape(k, self._clock(t))
        return shape._replace(growth=shape.growth * self._clock.pace(t))

    def price(self, k: Floats, t: Floats, is_call: Bools) -> Floats:
        return self._smile.price(k, self._clock(t), is_call)

    def density(self, k: Floats, t: Floats) -> Floats:
        return self._smile.density(k, self._clock(t))


class PriceShape(NamedTuple):
    """The distribution around one point."""

    tail: Floats
    """The probability of ending above `k` where k ≥ 0, and below it where k < 0."""
    density: Floats
    """Of ln(S_t / forward)."""
    growth: Floats
    """∂price/∂t."""


class PriceSmile(Smile):
    """A model stated in prices. Its variance is implied from them, so they must not underflow to 0."""

    reach = 500.0  # exp(k) must stay a float, with room to multiply

    @abstractmethod
    def time_value(self, k: Floats, t: Floats) -> Floats:
        """The price of the call where k ≥ 0, and of the put where k < 0."""

    @abstractmethod
    def price_shape(self, k: Floats, t: Floats) -> PriceShape: ...

    def total_variance(self, k: Floats, t: Floats) -> Floats:
        return black.implied_deviation(k, self.time_value(k, t), k >= 0.0) ** 2

    def shape(self, k: Floats, t: Floats) -> Shape:
        w, local = self.total_variance(k, t), self.price_shape(k, t)
        s, sign = np.sqrt(w), np.where(k >= 0.0, 1.0, -1.0)
        flat = _flat_density(k, s)
        slope = 2.0 * sign * (ndtr(sign * (-k / s - 0.5 * s)) - local.tail) / flat
        return Shape(w, slope, local.density / flat, 2.0 * local.growth / (np.exp(k) * flat))

    def price(self, k: Floats, t: Floats, is_call: Bools) -> Floats:
        return floats(self.time_value(k, t) + np.maximum(np.where(is_call, -1.0, 1.0) * np.expm1(k), 0.0))

    def density(self, k: Floats, t: Floats) -> Floats:
        return self.price_shape(k, t).density


def _flat_density(k: Floats, s: Floats) -> Floats:
    return black.normal_density(k / s + 0.5 * s) / s
