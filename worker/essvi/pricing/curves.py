"""What a document says of maturity: its carry, its clock and its variance at the money."""

from functools import cached_property

import numpy as np

from essvi.document import ClockDocument, SurfaceDocument
from essvi.model.arrays import Floats, floats
from essvi.model.carry import Carry, forward_ratio
from essvi.model.clock import Clock
from essvi.model.slices import Slices
from essvi.pricing.greeks import Motion
from essvi.pricing.immutable import Immutable
from essvi.times import DAY, YEAR, micros


def slices_of(document: SurfaceDocument) -> Slices:
    """With read-only arrays."""
    columns = floats([(s.t, s.theta, s.rho, s.psi) for s in document.slices]).T.copy()
    columns.setflags(write=False)
    return Slices(*columns)


def sessions_clock(clock: ClockDocument | None, as_of: int) -> Clock:
    """Clock days from the instant `as_of`, with no announcement; calendar days if there is no `clock`."""
    if clock is None:
        return Clock.calendar()
    runs = [(micros(run.open) - as_of, micros(run.close) - as_of, run.weight) for run in clock.sessions]
    days = [np.flatnonzero(np.frombuffer(run.days.encode(), np.uint8) == ord("1")) for run in clock.sessions]
    opens, closes, weights = np.repeat(floats(runs), [each.size for each in days], axis=0).T
    later = np.concatenate(days) * DAY
    return Clock.trading(
        (opens + later) / YEAR, (closes + later) / YEAR, weights, clock.night, clock.closed_day
    )


def _clock(document: SurfaceDocument) -> Clock | None:
    as_of = micros(document.as_of)
    # A microsecond late, so that an option which expires at that very instant does not hold it.
    steps = [((micros(a.at) + 1 - as_of) / YEAR, a.step) for a in document.announcements if a.at and a.step]
    if not steps and document.clock is None:
        return None
    clock = sessions_clock(document.clock, as_of)
    return clock.with_steps(*floats(steps).T) if steps else clock


class Curves(Immutable):
    """Time for discounting is years from `as_of`. Time for variance is `variance_time` of that."""

    def __init__(self, document: SurfaceDocument) -> None:
        self._futures, self._implied_spot = document.futures, document.implied_spot
        self._t, self._theta, self._forwards, self._discounts = floats(
            [(s.t, s.theta, s.forward, s.discount) for s in document.slices]
        ).T
        self._ex_t, self._amounts = (
            floats(sorted((d.t, d.amount) for d in document.dividends)).reshape(-1, 2).T
        )
        self.carry = self._carry_from(document.spot or document.slices[0].forward)
        """Forwards start from the spot, or else from the first forward."""
        self._days = days = _clock(document)
        self.clock = days and days.through(self._t, self._t, average_beyond=document.futures)
        """The document's clock, stretched to read each slice's `t` at its expiry. None on the calendar."""
        self.is_plain = not (days or self._futures or self._implied_spot or self._ex_t.size)
        """Whether `motion` is that of Black and Scholes."""
        self._freeze()

    def _carry_from(self, spot: float) -> Carry:
        return Carry(spot, self._t, self._forwards, self._discounts, self._ex_t, self._amounts)

    @cached_property
    def exercise_carry(self) -> Carry:
        """The drift of what an option is exercised into. A future has none, and a stale spot is not one."""
        if self._futures:
            return Carry(1.0, self._t, np.ones(self._t.size), self._discounts)
        return self.carry if self._implied_spot is None else self._carry_from(self._implied_spot)

    def variance_time(self, t: Floats) -> Floats:
        """θ, ψ and ρψ are linear in it between the expiries, where it equals `t`."""
        return t if self.clock is None else self.clock(t)

    @cached_property
    def _accrued(self) -> Clock:
        """A multiple of the variance by variance time. Each future's accrues as the clock runs."""
        days = self._days or Clock.calendar()
        return Clock.calendar().through(
            self._t, days(self._t) if self._futures else self._theta, self._futures
        )

    def share_between(self, early: Floats, late: Floats) -> Floats:
        """Of the variance up to one variance time, the share that has accrued by an earlier one."""
        return self._accrued(early) / self._accrued(late)

    def share_accrued(self, by: Floats, t: Floats) -> Floats:
        """The same for times in years."""
        return self.share_between(self.variance_time(by), self.variance_time(t))

    def accrual(self, until: float) -> tuple[Floats, Floats]:
        """Times from 0 to beyond `until`, and a multiple of the variance by then, linear between them."""
        knots = (self.clock or self._accrued).knots.times
        if self.clock is not None:  # it may jump
            knots = np.append(knots, np.nextafter(knots[1:], 0.0))
        times = np.union1d(knots, [max(until, knots.max()) + 1.0])
        return times, np.maximum.accumulate(self._accrued(self.variance_time(times)))

    def motion(self, t: Floats, spot_ratio: Floats) -> Motion:
        """Each date keeps its zero rate and its yield, and each dividend its cash. `t` is above 0."""
        carry = self.exercise_carry
        elasticity, duration = carry.elasticity(t), t
        growth = np.log(carry.forward(t) * elasticity / carry.spot) / t
        if carry.ex_t.size:
            # A higher rate also makes each dividend worth less today.
            worth = np.diff(-1.0 / carry.elasticities, prepend=-1.0)
            dated = np.cumsum(worth * carry.knots.times).take(carry.knots.locate(t)[0])
            elasticity = elasticity * spot_ratio / forward_ratio(spot_ratio, elasticity)
            duration = t + dated * elasticity / spot_ratio
        ahead = np.minimum(t, DAY / YEAR)
        decay = 1.0 / t if self.clock is None else self.share_accrued(ahead, t) / ahead
        return Motion(elasticity, 0.0 * t if self._futures else duration, growth * elasticity, decay)

    def moved_carry(self, t: float, passed: float, shift: float) -> Carry:
        """`exercise_carry` by that `motion`, exact at `t`. No dividend has gone ex as time `passed`."""
        carry, dates = self.exercise_carry, np.union1d(self._t[self._t > 2.0 * passed], [t])
        motion, left = self.motion(dates, floats(1.0)), dates - passed
        forward = carry.forward(dates) * np.exp(motion.duration * shift - motion.roll * passed)
        discount = carry.discount(dates) ** (left / dates) * np.exp(-shift * left)
        return Carry(
            carry.spot, left, forward, discount, carry.ex_t - passed, self._amounts[: carry.ex_t.size]
        )
