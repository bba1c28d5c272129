"""American prices and Greeks: the European ones, and the premium for early exercise.

The premium's Greeks are differences between premiums in slightly moved markets.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from essvi.model.american import EarlyExercise
from essvi.model.arrays import Bools, Floats, floats
from essvi.model.carry import Carry, forward_ratio
from essvi.pricing.arguments import result
from essvi.pricing.curves import Curves
from essvi.pricing.greeks import Greeks, Motion, Point
from essvi.pricing.smile import Smile

_SPOT_STEP = 0.04
"""In deviations. A little more than the lattice's finest spacing, so that gamma does not see its nodes."""
_VOL_STEP = 0.03
"""As a share of the vol. About half the step between two lattices, for the same reason."""
_RATE_STEP, _TIME_STEP = 2e-4, 0.002
"""The second is a share of the maturity. Both are small enough for a difference on one side, which saves a
lattice; with a time step of a minute, the lattice's own noise was 3% of a one-year theta."""
_SPOT_STEPS = 1e-6, 0.02
"""The least and the most, as shares of the spot: above rounding, and a small move however high the vol."""
_NO_TIME_VALUE = 2e-5
"""In deviations of the forward. Deep in the money, interpolation between lattices leaves about 3e-6."""


@dataclass(frozen=True, eq=False)
class AmericanOptions:
    """Options on one surface. The arrays broadcast; `t` may be 0, unlike that of `point`."""

    curves: Curves
    smile: Smile
    point: Point
    t: Floats
    is_call: Bools
    spot_ratio: Floats
    sticky: str = "strike"

    @cached_property
    def deviation(self) -> Floats:
        """Each option's own implied vol × √t."""
        return np.sqrt(self.smile.total_variance(self.point.k, self.point.t))

    def price(self, european: Floats, strike: Floats) -> Floats:
        point, exercise = self.point, self._exercise(self.curves.exercise_carry)
        premium = exercise.premium(point.k, self.deviation, self.t, self.is_call, self.spot_ratio)
        return self._with_premium(european, point.discount * point.forward * premium, strike)[0]

    def greeks(self, european: Greeks, strike: Floats, motion: Motion) -> Greeks:
        point, ndim = self.point, np.ndim(european.price)
        # One step for each maturity, since with dividends each moved spot needs lattices of its own.
        spot_step = np.clip(
            _SPOT_STEP * np.sqrt(self.smile.total_variance(floats(0.0), point.t)), *_SPOT_STEPS
        )
        moves = floats([-1.0, 0.0, 1.0]).reshape(3, *[1] * ndim)
        premiums = self._premiums(1.0 + spot_step * moves[:, None], _VOL_STEP * moves, motion)
        ds, dv, premium = spot_step * point.spot, _VOL_STEP * european.vol, premiums[1, 1]
        delta = (premiums[2] - premiums[0]) / (2.0 * ds)
        to_forward = point.spot / (point.discount * point.forward * motion.elasticity)
        # No dividend may go ex within the step.
        time_step = np.minimum(_TIME_STEP * point.t, 0.5 * self.curves.carry.ex_t.min(initial=np.inf))
        added = {
            "delta": delta[1],
            "forward_delta": delta[1] * to_forward,
            "gamma": (premiums[2, 1] - 2.0 * premium + premiums[0, 1]) / ds**2,
            "vega": (premiums[1, 2] - premiums[1, 0]) / (2.0 * dv),
            "theta": (self._moved(motion, time_step, 0.0) - premium) / time_step,
            "rho": (self._moved(motion, 0.0 * time_step, _RATE_STEP) - premium) / _RATE_STEP,
            "vanna": (delta[2] - delta[0]) / (2.0 * dv),
            "volga": (premiums[1, 2] - 2.0 * premium + premiums[1, 0]) / dv**2,
        }
        price, now = self._with_premium(european.price, premium, strike)
        sign = np.where(self.is_call, 1.0, -1.0)
        exercised = {"delta": sign, "forward_delta": sign * to_forward}  # it is the underlying and cash
        values = {
            name: result(np.where(now, exercised.get(name, 0.0), getattr(european, name) + value))
            for name, value in added.items()
        }
        return Greeks(result(price), european.vol, **values)

    def _with_premium(self, european: Floats, premium: Floats, strike: Floats) -> tuple[Floats, Bools]:
        """The price, and whether the option is exercised at once."""
        payoff = np.where(self.is_call, 1.0, -1.0) * (self.point.spot - strike)
        noise = _NO_TIME_VALUE * self.deviation * self.point.forward
        now = (european < payoff) & (european + premium < payoff + noise)
        return np.where(now, payoff, european + premium), now

    def _deviation_at(self, k: Floats) -> Floats:
        """After a move of the forward has taken the options to `k`."""
        return (
            self.deviation if self.sticky == "strike" else np.sqrt(self.smile.total_variance(k, self.point.t))
        )

    def _exercise(self, carry: Carry, passed: float = 0.0) -> EarlyExercise:
        times, variances = self.curves.accrual(float(self.t.max(initial=0.0)))
        later = np.append(passed, times[times > passed])
        variances = np.interp(later, times, variances) if passed else variances
        return EarlyExercise(carry, later - passed, variances - variances[0])

    def _premiums(self, spot_move: Floats, vol_move: Floats, motion: Motion) -> Floats:
        """In money, with the spot times `spot_move` and a share `vol_move` of the vol added."""
        point, growth = self.point, forward_ratio(spot_move, motion.elasticity)
        k = point.k - np.log(growth)
        deviation = self._deviation_at(k) + vol_move * self.deviation
        exercise = self._exercise(self.curves.exercise_carry)
        premium = exercise.premium(k, deviation, self.t, self.is_call, self.spot_ratio * spot_move)
        return point.discount * point.forward * growth * premium

    def _moved(self, motion: Motion, passed: Floats, shift: float) -> Floats:
        """In money, after time has `passed`, by maturity, and with every zero rate higher by `shift`."""
        point, growth = self.point, np.exp(motion.duration * shift - motion.roll * passed)
        k, left = point.k - np.log(growth), np.maximum(self.t - passed, 0.0)
        deviation = self._deviation_at(k) * np.exp(-0.5 * motion.decay * passed)
        premium = np.zeros(())
        for t, step in set(zip(self.t[self.t > 0.0].tolist(), passed[self.t > 0.0].tolist(), strict=True)):
            exercise = self._exercise(self.curves.moved_carry(t, step, shift), step)
            premium = premium + exercise.premium(
                k, deviation, left * (self.t == t), self.is_call, self.spot_ratio
            )
        discount = point.discount ** (left / point.t) * np.exp(-shift * left)
        return floats(discount * point.forward * growth * premium)
