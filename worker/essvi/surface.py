"""Pricing from a published surface."""

from bisect import bisect_right
from functools import cached_property
from math import exp, inf, log, sqrt
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from essvi.document import SurfaceDocument
from essvi.model.arrays import Floats, floats
from essvi.model.carry import forward_ratio
from essvi.model.knots import Knots
from essvi.model.scalar_black import time_value
from essvi.pricing import arguments
from essvi.pricing.arguments import IS_CALL, LONGEST, Maturity, Values, result
from essvi.pricing.curves import slices_of
from essvi.pricing.essvi_smile import EssviSmile, variance
from essvi.pricing.pricer import INSTANT, Exercise, Pricer
from essvi.pricing.reading import check_document, read_document

if TYPE_CHECKING:
    from essvi.refined.pricing.surface import RefinedSurface

_SCALARS = frozenset({float, int, np.float64, np.int64})
_BLOCK = 8192  # Options whose dozen temporaries, of 64 kB each, fit in a processor's second-level cache.
_NO_DEVIATION = 1e-150  # Stands in for 0, by which Black's formula would divide.


class Surface(Pricer):
    """A published eSSVI surface. See `Pricer` for the methods; the two overridden here are only faster."""

    def __init__(self, document: SurfaceDocument) -> None:
        check_document(document)
        self.slices = slices_of(document)
        self._essvi = EssviSmile(self.slices, document.futures)
        super().__init__(document, self._essvi)
        self._freeze()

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
        self,
        strike: ArrayLike,
        t: Maturity,
        right: ArrayLike,
        spot: ArrayLike | None = None,
        *,
        exercise: Exercise = "european",
    ) -> Values:
        is_call = IS_CALL.get(right.lower()) if isinstance(right, str) and exercise == "european" else None
        if is_call is None or (vol := self._scalar_vol(strike, t, spot)) is None:
            return super().price(strike, t, right, spot, exercise=exercise)
        return self._scalar_price(strike, t, spot, vol, is_call)

    @cached_property
    def _knots(self) -> Knots:
        """The expiries, ex-dates, opens, closes and announcements: between them everything is linear."""
        knots, clock = self._carry.knots, self._curves.clock
        return knots if clock is None else Knots(np.union1d(knots.times, clock.knots.times))

    @cached_property
    def _table(self) -> Floats:
        """By knot: the forward and the rate of its logarithm, then θ, ψ and ρψ, then their rates."""
        times, carry, clock = self._knots.times, self._carry, self._curves.clock
        levels, rates = self._essvi.parameters(self._curves.variance_time(times))
        growth = carry.forward_rates[carry.knots.locate(times)[0]]
        return np.vstack(
            [carry.forward(times), growth, levels, rates * (clock.pace(times) if clock else 1.0)]
        )

    @cached_property
    def _lists(self) -> tuple[list[float], list[list[float]], list[list[float]]]:
        """For one option at a time: the knots, `_table`, and the discount, its rate and the elasticity."""
        times, carry = self._knots.times, self._carry
        interest = carry.discount_rates[carry.knots.locate(times)[0]]
        others = np.column_stack([carry.discount(times), interest, carry.elasticity(times)])
        return times.tolist(), self._table.T.tolist(), others.tolist()

    def _scalar_vol(self, strike: Values, t: Values, spot: Values) -> float | None:
        """None unless the arguments are plain valid numbers: the array path reads or refuses the rest."""
        if not (
            type(strike) in _SCALARS and type(t) in _SCALARS and 0.0 < strike < inf and INSTANT < t < LONGEST
        ):
            return None
        knots, rows, others = self._lists
        index = bisect_right(knots, t) - 1
        if spot is not None:
            if not (self.spot and type(spot) in _SCALARS and 0.0 < spot < inf):
                return None
            strike /= _forward_ratio(spot / self.spot, others[index][2])
        if self._conflicts is not None:
            self._conflicts.warn(floats(t))
        forward, carry, theta, psi, chi, theta_rate, psi_rate, chi_rate = rows[index]
        elapsed = t - knots[index]
        k = log(strike / forward) - carry * elapsed
        psi += psi_rate * elapsed
        chi += chi_rate * elapsed
        m = theta + theta_rate * elapsed + chi * k
        return sqrt(0.5 * (m + sqrt(m * m + (psi * psi - chi * chi) * k * k)) / t)

    def _scalar_price(self, strike: Values, t: Values, spot: Values, vol: float, is_call: bool) -> float:
        knots, rows, others = self._lists
        index = bisect_right(knots, t) - 1
        elapsed, row, (discount, rate, elasticity) = t - knots[index], rows[index], others[index]
        forward = row[0] * exp(row[1] * elapsed)
        if spot is not None:
            forward *= _forward_ratio(spot / self.spot, elasticity)
        moneyness = strike / forward
        value = time_value(log(moneyness), moneyness, vol * sqrt(t) or _NO_DEVIATION)[0]
        intrinsic = forward - strike if is_call else strike - forward
        price = (forward * value if value > 0.0 else 0.0) + (intrinsic if intrinsic > 0.0 else 0.0)
        return float(discount * exp(rate * elapsed) * price)

    def _array_vol(self, strike: ArrayLike, t: Maturity, spot: ArrayLike | None) -> Values:
        strike, t, scale = arguments.positive("strike", strike), self._years(t), self._spot_ratio(spot)
        shape = arguments.common_shape(strike=strike, t=t, spot=scale)
        self._warn(t)
        if spot is not None:
            paying = self._carry.ex_t.size
            strike = strike / (forward_ratio(scale, self._carry.elasticity(t)) if paying else scale)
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
        index, elapsed = self._knots.locate(t)
        forward, carry, theta, psi, chi, theta_rate, psi_rate, chi_rate = self._table.take(index, axis=1)
        k = np.log(strike / forward) - carry * elapsed
        w = variance(k, theta + theta_rate * elapsed, psi + psi_rate * elapsed, chi + chi_rate * elapsed)
        return floats(np.sqrt(w / t))


def _forward_ratio(spot_ratio: float, elasticity: float) -> float:
    """Before the first dividend, it spares a scalar the microseconds that NumPy takes."""
    return spot_ratio if elasticity == 1.0 else float(forward_ratio(spot_ratio, elasticity))
