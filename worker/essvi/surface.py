"""Pricing from a published surface."""

from bisect import bisect_right
from functools import cached_property
from math import erfc, exp, inf, log, sqrt
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from essvi.document import SurfaceDocument
from essvi.model.arrays import Floats, floats
from essvi.model.slices import Slices
from essvi.pricing import arguments
from essvi.pricing.arguments import IS_CALL, LONGEST, Maturity, Values, result
from essvi.pricing.essvi_smile import EssviSmile, variance
from essvi.pricing.pricer import INSTANT, Pricer
from essvi.pricing.reading import check_document, read_document

if TYPE_CHECKING:
    from essvi.refined.pricing.surface import RefinedSurface

_SCALARS = frozenset({float, int, np.float64, np.int64})
_BLOCK = 8192  # Options whose temporaries fit in the processor's cache.


class Surface(Pricer):
    """A published eSSVI surface. See `Pricer` for the methods; the two overridden here are only faster."""

    def __init__(self, document: SurfaceDocument) -> None:
        check_document(document)
        self.slices = Slices(*floats([(s.t, s.theta, s.rho, s.psi) for s in document.slices]).T.copy())
        smile = EssviSmile(self.slices)
        super().__init__(document, smile)
        forward, discount = self._forward, self._discount
        self._table = np.vstack([forward.values, forward.rates, smile.levels, smile.rates])
        self._knots: list[float] = smile.knots.times.tolist()
        self._rows: list[list[float]] = self._table.T.tolist()
        self._discount_rows: list[list[float]] = np.column_stack([discount.values, discount.rates]).tolist()

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Unknown fields are ignored. Raises `NewerSchemaError` or `MalformedSurfaceError`."""
        return cls(read_document(text))

    def to_json(self) -> str:
        return self.document.model_dump_json()

    @cached_property
    def refined(self) -> "RefinedSurface | None":
        """The same methods on the refined surface, if one was published."""
        from essvi.refined.pricing.surface import RefinedSurface

        return None if self.document.refined is None else RefinedSurface(self.document)

    def implied_vol(self, strike: ArrayLike, t: Maturity, spot: ArrayLike | None = None) -> Values:
        vol = self._scalar_vol(strike, t, spot)
        return self._array_vol(strike, t, spot) if vol is None else vol

    def price(
        self, strike: ArrayLike, t: Maturity, right: ArrayLike, spot: ArrayLike | None = None
    ) -> Values:
        is_call = IS_CALL.get(right.lower()) if isinstance(right, str) else None
        if is_call is None or (vol := self._scalar_vol(strike, t, spot)) is None:
            return super().price(strike, t, right, spot)
        return self._scalar_price(strike, t, spot, vol, is_call)

    def _scalar_vol(self, strike: Values, t: Values, spot: Values) -> float | None:
        """None unless the arguments are plain valid numbers: the array path reads or refuses the rest."""
        if not (
            type(strike) in _SCALARS and type(t) in _SCALARS and 0.0 < strike < inf and INSTANT < t < LONGEST
        ):
            return None
        if spot is not None:
            if not (self.spot and type(spot) in _SCALARS and 0.0 < spot < inf):
                return None
            strike *= self.spot / spot
        index = bisect_right(self._knots, t) - 1
        forward, carry, theta, psi, chi, theta_rate, psi_rate, chi_rate = self._rows[index]
        elapsed = t - self._knots[index]
        k = log(strike / forward) - carry * elapsed
        psi += psi_rate * elapsed
        chi += chi_rate * elapsed
        m = theta + theta_rate * elapsed + chi * k
        return sqrt(0.5 * (m + sqrt(m * m + (psi * psi - chi * chi) * k * k)) / t)

    def _scalar_price(self, strike: Values, t: Values, spot: Values, vol: float, is_call: bool) -> float:
        index = bisect_right(self._knots, t) - 1
        elapsed, row = t - self._knots[index], self._rows[index]
        forward = row[0] * exp(row[1] * elapsed) * (1.0 if spot is None else spot / self.spot)
        discount, rate = self._discount_rows[index]
        s, sign = max(vol * sqrt(t), 1e-150), 1.0 if is_call else -1.0
        d1, to_erfc = log(forward / strike) / s + 0.5 * s, -sign * sqrt(0.5)
        value = 0.5 * sign * (forward * erfc(to_erfc * d1) - strike * erfc(to_erfc * (d1 - s)))
        return float(discount * exp(rate * elapsed) * max(0.0, value))

    def _array_vol(self, strike: ArrayLike, t: Maturity, spot: ArrayLike | None) -> Values:
        strike, t, scale = arguments.positive("strike", strike), self._years(t), self._spot_ratio(spot)
        shape = arguments.common_shape(strike=strike, t=t, spot=scale)
        if spot is not None:
            strike = strike / scale
        size = np.prod(shape)
        if size <= _BLOCK or 1 < t.size < size:
            return result(self._block_vol(strike, t))
        vols, strike, t = np.empty(size), np.broadcast_to(strike, shape).reshape(-1), t.reshape(-1)
        for start in range(0, size, _BLOCK):
            block = slice(start, start + _BLOCK)
            vols[block] = self._block_vol(strike[block], t[block] if t.size > 1 else t[0])
        return vols.reshape(shape)

    def _block_vol(self, strike: Floats, t: Floats) -> Floats:
        t = np.maximum(t, INSTANT)
        index, elapsed = self._forward.knots.locate(t)
        forward, carry, theta, psi, chi, theta_rate, psi_rate, chi_rate = self._table.take(index, axis=1)
        k = np.log(strike / forward) - carry * elapsed
        w = variance(k, theta + theta_rate * elapsed, psi + psi_rate * elapsed, chi + chi_rate * elapsed)
        return floats(np.sqrt(w / t))
