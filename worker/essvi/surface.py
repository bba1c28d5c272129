"""Pricing from a published surface."""

from datetime import datetime
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from essvi.document import SurfaceDocument
from essvi.model import black
from essvi.model.arrays import Floats, floats
from essvi.model.slices import Slices
from essvi.times import YEAR, micros


class Surface:
    """Vols, prices, forwards and discounts at any strike, maturity and spot."""

    def __init__(self, document: SurfaceDocument) -> None:
        self.document = document
        rows = [(s.t, s.theta, s.rho, s.psi, s.forward, s.discount) for s in document.slices]
        t, theta, rho, psi, forward, discount = floats(rows).T.copy()
        self.slices = Slices(t, theta, rho, psi)
        self._knots = np.append(0.0, t)
        self._log_forward = np.log(np.append(document.spot or forward[0], forward))
        self._log_discount = np.log(np.append(1.0, discount))

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        return cls(SurfaceDocument.model_validate_json(text))

    def _years(self, t: ArrayLike | datetime) -> Floats:
        return floats(micros(t - self.document.as_of) / YEAR if isinstance(t, datetime) else t)

    def _curve(self, logs: Floats, t: Floats) -> Floats:
        """Log-linear between maturities; beyond the last, at the average rate up to it."""
        beyond = (logs[-1] - logs[0]) * np.maximum(t / self._knots[-1] - 1.0, 0.0)
        return floats(np.exp(np.interp(t, self._knots, logs) + beyond))

    def forward(self, t: ArrayLike | datetime, spot: ArrayLike | None = None) -> Floats:
        scale = 1.0 if spot is None else floats(spot) / floats(self.document.spot or np.nan)
        return self._curve(self._log_forward, self._years(t)) * scale

    def discount(self, t: ArrayLike | datetime) -> Floats:
        return self._curve(self._log_discount, self._years(t))

    def implied_vol(
        self, strike: ArrayLike, t: ArrayLike | datetime, spot: ArrayLike | None = None
    ) -> Floats:
        t = self._years(t)
        return np.sqrt(self.slices.total_variance(np.log(floats(strike) / self.forward(t, spot)), t) / t)

    def price(
        self, strike: ArrayLike, t: ArrayLike | datetime, right: str, spot: ArrayLike | None = None
    ) -> Floats:
        t = self._years(t)
        variance = self.implied_vol(strike, t, spot) ** 2 * t
        return black.price(self.forward(t, spot), strike, variance, right == "C", self.discount(t))
