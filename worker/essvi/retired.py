"""Released names that nothing here uses. `essvi.moves` leads their old paths to this module."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self

import numpy as np

from essvi.document import SurfaceDocument
from essvi.model.arrays import Floats, floats
from essvi.model.knots import Knots


@contextmanager
def hidden(package: str, wanted: bool = True) -> Iterator[None]:
    """Makes the package look as if it were not installed, unless it is already loaded."""
    if not wanted or package in sys.modules:
        yield
        return
    sys.modules[package] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        del sys.modules[package]


@dataclass(frozen=True, eq=False)
class Curve:
    """Log-linear between knots; beyond the last, at the average rate up to it."""

    knots: Knots
    values: Floats
    rates: Floats

    @classmethod
    def through(cls, knots: Knots, values: Floats) -> Self:
        logs = np.log(values / values[0])
        return cls(knots, values, knots.slopes(logs, logs[-1] / knots.times[-1]))

    def __call__(self, t: Floats) -> Floats:
        index, elapsed = self.knots.locate(t)
        return floats(self.values.take(index) * np.exp(self.rates.take(index) * elapsed))


def curves(document: SurfaceDocument) -> tuple[Curve, Curve]:
    """Forwards, which start from the spot or else from the first forward, and discount factors."""
    slices = document.slices
    knots = Knots(floats([0.0, *(s.t for s in slices)]))
    forwards = floats([document.spot or slices[0].forward, *(s.forward for s in slices)])
    discounts = floats([1.0, *(s.discount for s in slices)])
    return Curve.through(knots, forwards), Curve.through(knots, discounts)


def install() -> None:
    """Does nothing: each client of `essvi.service.kafka.clients` reads its own sockets in large pieces."""
