"""One recalibration's input."""

from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np

from essvi.document import SurfaceDocument
from essvi.market.window.contents import View
from essvi.model.arrays import Floats, floats
from essvi.model.slices import Slices
from essvi.settings import MarketSettings
from essvi.times import YEAR, micros


@dataclass(frozen=True)
class Previous:
    """The last surface published, as a warm start."""

    as_of: int
    slices: list[tuple[float, float, float, float]]
    """t, θ, ρ and ψ."""

    @classmethod
    def of(cls, document: SurfaceDocument) -> Self:
        return cls(micros(document.as_of), [(s.t, s.theta, s.rho, s.psi) for s in document.slices])

    def aged(self, as_of: int, t: Floats) -> Slices:
        """The slices of the expiries now `t` away, each keeping its vol and its shape."""
        then = t + max(as_of - self.as_of, 0) / YEAR
        theta, rho, psi = Slices(*floats(self.slices).T).at(then)
        return Slices(t, theta * t / then, rho, psi * np.sqrt(t / then))


@dataclass(frozen=True, eq=False)
class Job:
    underlying: str
    trade_date: date
    final: bool
    market: MarketSettings
    view: View
    previous: Previous | None = None
    notes: tuple[str, ...] = ()
    """Assumptions to state in the surface."""
    refine_skipped: str | None = None
    """Why to leave out a refined layer that the settings ask for."""

    @property
    def refines(self) -> bool:
        asked = self.market.refine == "always" or (self.market.refine == "final" and self.final)
        return asked and self.refine_skipped is None

    def start(self, t: Floats) -> Slices | None:
        """The warm start for expiries now `t` away, if there is a previous surface."""
        return self.previous.aged(self.as_of, t) if self.previous else None

    @property
    def as_of(self) -> int:
        return self.view.as_of
