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
    """A published eSSVI surface. Get one from `from_json`, `fit_chain` or a client."""

    def __init__(self, document: SurfaceDocument) -> None:
        check_document(document)
        self.slices = slices_of(document)
        smile = EssviSmile(self.slices, document.futures)
        super().__init__(document, smile)
        self._tabulate(smile)
        self._freeze()

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Unknown fields are ignored. Raises `NewerSchemaError` or `MalformedSurfaceError`."""
        return cls(read_document(text))

    def to_json(self) -> str:
        """The document, as `from_json` reads it."""
        return self.document.model_dump_json()

    @cached_property
    def refined(self) -> "RefinedSurface | None":
        """The same methods on the refined surface, if one was published."""
        from essvi.refined.pricing.surface import RefinedSurface

        return None if self.document.refined is None else RefinedSurface(self.document)

    # These two override `Pricer`'s only to be faster.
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

    def _tabulate(self, smile: EssviSmile) -> None:
        """Between the expiries, ex-dates, opens, closes and announcements, everything is linear in time."""
        carry, clock = self._carry, self._curves.clock
        self._knots, levels, rates = carry.knots, smile.levels, smile.rates
        curves = [
            carry.forwards,
            carry.forward_rates,
            carry.discounts,
            carry.discount_rates,
            carry.elasticities,
        ]
        if clock is not None:
            self._knots = Knots(times := np.union1d(carry.knots.times, clock.knots.times))
            curves = [column[carry.knots.locate(times)[0]] for column in curves]
            curves[0], curves[2] = carry.forward(times), carry.discount(times)
            levels, rates = smile.parameters(clock(times))
            rates = rates * clock.pace(times)
        elif carry.ex_t.size:
            levels, rates = smile.parameters(carry.knots.times)
        self._table = np.vstack([*curves[:2], levels, rates])
        """By knot: the forward and the rate of its logarithm, then θ, ψ and ρψ, then their rates."""
        self._times: list[float] = self._knots.times.tolist()
        self._rows: list[list[float]] = self._table.T.tolist()
        self._carry_rows: list[list[float]] = floats(curves[2:]).T.tolist()
        """By knot: the discount, the rate of its logarithm, and the forward's elasticity."""

    def _scalar_vol(self, strike: Values, t: Values, spot: Values) -> float | None:
        """None unless the arguments are plain valid numbers: the array path reads or refuses the rest."""
        if not (
            type(strike) in _SCALARS and type(t) in _SCALARS and 0.0 < strike < inf and INSTANT < t < LONGEST
        ):
            return None
        index = bisect_right(self._times, t) - 1
        if spot is not None:
            if not (self.spot and type(spot) in _SCALARS and 0.0 < spot < inf):
                return None
            strike /= _forward_ratio(spot / self.spot, self._carry_rows[index][2])
        if self._conflicts is not None:
            self._conflicts.warn(floats(t))
        forward, carry, theta, psi, chi, theta_rate, psi_rate, chi_rate = self._rows[index]
        elapsed = t - self._times[index]
        k = log(strike / forward) - carry * elapsed
        psi += psi_rate * elapsed
        chi += chi_rate * elapsed
        m = theta + theta_rate * elapsed + chi * k
        return sqrt(0.5 * (m + sqrt(m * m + (psi * psi - chi * chi) * k * k)) / t)

    def _scalar_price(self, strike: Values, t: Values, spot: Values, vol: float, is_call: bool) -> float:
        index = bisect_right(self._times, t) - 1
        elapsed, row = t - self._times[index], self._rows[index]
        discount, rate, elasticity = self._carry_rows[index]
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
