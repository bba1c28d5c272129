"""A seeded simulated market whose true surface, forwards and discounts are known at every instant."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import chain
from math import ceil

import numpy as np
from numpy.typing import ArrayLike

from essvi.errors import InputError
from essvi.market.wire.events import MarketEvent, Quote, Spot, Trade
from essvi.model import black
from essvi.model.american import EarlyExercise
from essvi.model.arrays import Bools, Floats, Ints, floats
from essvi.model.carry import Carry
from essvi.model.slices import Slices, total_variance
from essvi.times import DAY, MINUTE, SECOND, YEAR, micros, to_text

CLOSE = micros(datetime.fromisoformat("2026-03-04T21:00:00Z"))
"""An ordinary Wednesday's close in New York."""

_BATCH = 4096
"""Events made at once: enough that NumPy's overhead is small beside them."""
_CURVATURE = 1.1
"""ψ over √θ at the short end, about that of SPX."""


@dataclass(frozen=True)
class SimulatedMarket:
    """Instants and durations are microseconds; vols are fractions (0.01 is one vol point).

    The true smile is fixed in log-moneyness and depends on the time left to expiry alone.
    """

    underlying: str = "SIM"
    seed: int = 0
    close: int = CLOSE
    """Events lie in [close − duration, close)."""
    duration: int = 20 * MINUTE
    expiry_days: tuple[float, ...] = (7, 14, 30, 58, 91, 182, 364)
    """Days from the close to each expiry, increasing."""
    strikes: int = 21
    """Strikes an expiry, each with a call and a put."""
    events_per_second: float = 20.0
    """Quotes and trades together. Each option has its turn before any has another."""
    trade_share: float = 0.03
    level: float = 4000.0
    """The first spot."""
    spot_vol: float = 0.2
    """Of the spot's random walk, a year."""
    drift: float = 0.0
    """The spot's log return every ten minutes, on top of the walk."""
    spot_every: int = SECOND
    """The spot moves, and a `spot` event says so, at this interval."""
    rate: float = 0.04
    dividend_yield: float = 0.015
    """With `dividends`, this is the borrow."""
    dividends: tuple[tuple[int, float], ...] = ()
    """The instant at which each goes ex, after the close and increasing, and its cash amount."""
    american: bool = False
    """Whether quotes and trades hold the early-exercise premium, as it stands at the close."""
    vol: float = 0.2
    """At the money in the long run; the short end is a sixth lower."""
    rho: float = -0.7
    """In the long run; the short end is a little less skewed."""
    spread: float = 0.004
    """Ask − bid in vol, and at least one tick. A bid that would not be positive is absent."""
    tick: float | None = None
    """Default: 0.05 at a level of 4000, and in proportion at others."""
    noise: float = 0.001
    """Standard deviation of a mid, in vol. At 0, mids and trades are the truth, not rounded to ticks."""

    def __post_init__(self) -> None:
        rules = {
            "expiry_days must be positive and increasing": len(self.expiry_days) > 0
            and np.all(np.diff(self.expiry_days, prepend=0.0) > 0),
            "duration, strikes, level and vol must be positive": (
                min(self.duration, self.strikes, self.level, self.vol) > 0
            ),
            "spot_every must be above 1 µs": self.spot_every > 1,
            "events_per_second, spread, tick and noise cannot be negative": (
                min(self.events_per_second, self.spread, self.tick or 0.0, self.noise) >= 0
            ),
            "rho must lie in [−0.9, 0.9]": abs(self.rho) <= 0.9,
        }
        for rule, holds in rules.items():
            if not holds:
                raise InputError(f"simulated market: {rule}")

    @property
    def start(self) -> int:
        return self.close - self.duration

    @cached_property
    def expiries(self) -> Ints:
        return self.close + np.round(floats(self.expiry_days) * DAY).astype(np.int64)

    @cached_property
    def strike_grid(self) -> Floats:
        """One row an expiry: round numbers, from three deviations below the forward to two above."""
        t = (self.expiries - self.close) / YEAR
        deviations = np.linspace(-3.0, 2.0, self.strikes) if self.strikes > 1 else np.zeros(1)
        k = np.minimum(np.sqrt(self.parameters(t)[0]), 1.0)[:, None] * deviations
        exact = self.level * np.exp((self.rate - self.dividend_yield) * t[:, None] + k)
        gaps = np.diff(exact, prepend=0.0).min(axis=1)
        return floats([row.round(ceil(-np.log10(gap / 2))) for row, gap in zip(exact, gaps, strict=True)])

    def parameters(self, t: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """The true (θ, ρ, ψ) at `t` years: θ/ψ and both wing slopes rise with t, and ψ²(1 + |ρ|) < 4θ."""
        theta = self.vol**2 * (floats(t) + 0.075 * np.expm1(-4.0 * floats(t)))
        rho = self.rho * (0.85 + 0.15 * theta / (theta + 0.01))
        return theta, rho, _CURVATURE * np.sqrt(theta / (1.0 + theta))

    def slices(self, instant: int) -> Slices:
        """The true surface at the listed expiries."""
        t = (self.expiries - instant) / YEAR
        return Slices(t, *self.parameters(t))

    def spot(self, instant: ArrayLike) -> Floats:
        """The last spot strictly before `instant`, which is what a surface as of then states."""
        step = (np.asarray(instant) - 1 - self.start) // self.spot_every
        return floats(self._spots[np.clip(step, 0, self._spots.size - 1)])

    def forward(self, expiry: ArrayLike, instant: ArrayLike) -> Floats:
        growth, left = self.rate - self.dividend_yield, self.spot(instant)
        for ex, amount in self.dividends:
            left = left - amount * np.exp(-growth * _years(ex, instant)) * (np.asarray(expiry) >= ex)
        return left * np.exp(growth * _years(expiry, instant))

    def discount(self, expiry: ArrayLike, instant: ArrayLike) -> Floats:
        return floats(np.exp(-self.rate * _years(expiry, instant)))

    def implied_vol(self, strike: ArrayLike, expiry: ArrayLike, instant: ArrayLike) -> Floats:
        t, k = _years(expiry, instant), np.log(floats(strike) / self.forward(expiry, instant))
        return floats(np.sqrt(total_variance(k, *self.parameters(t)) / t))

    def price(self, strike: ArrayLike, expiry: ArrayLike, is_call: ArrayLike, instant: ArrayLike) -> Floats:
        """Of a European option."""
        variance = self.implied_vol(strike, expiry, instant) ** 2 * _years(expiry, instant)
        forward, discount = self.forward(expiry, instant), self.discount(expiry, instant)
        return black.price(forward, strike, variance, is_call, discount)

    def premium(self, strike: ArrayLike, expiry: ArrayLike, is_call: ArrayLike, instant: ArrayLike) -> Floats:
        """What an American option is worth beyond `price`."""
        forward = self.forward(expiry, instant)
        k = np.log(floats(strike) / forward)
        s = self.implied_vol(strike, expiry, instant) * np.sqrt(_years(expiry, instant))
        share = self._early_exercise.premium(k, s, _years(expiry, self.close), is_call)
        return share * forward * self.discount(expiry, instant)

    @cached_property
    def _early_exercise(self) -> EarlyExercise:
        t, (ex, amounts) = _years(self.expiries, self.close), floats(self.dividends).reshape(-1, 2).T
        forward, discount = self.forward(self.expiries, self.close), self.discount(self.expiries, self.close)
        carry = Carry(float(self.spot(self.close)), t, forward, discount, _years(ex, self.close), amounts)
        return EarlyExercise(carry, np.append(0.0, t), np.append(0.0, self.parameters(t)[0]))

    def events(self) -> Iterator[MarketEvent]:
        """Spots, quotes and trades in order of `ts`, an integer in µs. Every call gives the same ones."""
        return chain.from_iterable(self.batches())

    def batches(self) -> Iterator[list[MarketEvent]]:
        """The same events, a few thousand at a time."""
        random = np.random.default_rng([self.seed, 1])
        turns = random.permutation(2 * self.strike_grid.size)
        per_step = self.events_per_second * self.spot_every / SECOND
        stride = max(1, int(_BATCH / (per_step + 1.0)))
        for first in range(0, self._spots.size, stride):
            steps = np.arange(first, min(first + stride, self._spots.size))
            moves = self.start + steps * self.spot_every
            serial = np.arange(round(first * per_step), round((steps[-1] + 1) * per_step))
            # No price shares its timestamp with a move of the spot, so its spot is never in doubt.
            ts = np.sort(random.choice(moves, serial.size) + random.integers(1, self.spot_every, serial.size))
            ts = ts[ts < self.close]
            spots = zip(moves.tolist(), self._spots[steps].tolist(), strict=True)
            events: list[MarketEvent] = [Spot(self.underlying, at, price) for at, price in spots]
            events += self._option_events(ts, turns[serial[: ts.size] % turns.size], random)
            yield [events[i] for i in np.argsort(np.append(moves, ts), kind="stable").tolist()]

    @cached_property
    def _spots(self) -> Floats:
        shocks = np.random.default_rng([self.seed, 0]).standard_normal(ceil(self.duration / self.spot_every))
        returns = self.spot_vol * np.sqrt(self.spot_every / YEAR) * shocks
        returns += self.drift * self.spot_every / (10 * MINUTE)
        return floats(self.level * np.exp(np.cumsum(returns) - returns[0]))

    def _option_events(self, ts: Ints, options: Ints, random: np.random.Generator) -> list[MarketEvent]:
        row, strike, is_call = options // (2 * self.strikes), self.strike_grid.flat[options // 2], options % 2
        bid, ask, traded = self._prices(ts, self.expiries[row], strike, is_call == 1, random)
        is_trade = (random.random(ts.size) < self.trade_share) & (traded > 0)
        name, expiries = self.underlying, [to_text(expiry) for expiry in self.expiries.tolist()]
        columns = (column.tolist() for column in (ts, row, strike, is_call, bid, ask, traded, is_trade))
        return [
            Trade(name, at, expiries[i], struck, "PC"[call], price)
            if trade
            else Quote(name, at, expiries[i], struck, "PC"[call], low if low > 0 else None, high)
            for at, i, struck, call, low, high, price, trade in zip(*columns, strict=True)
        ]

    def _prices(
        self, ts: Ints, expiry: Ints, strike: Floats, is_call: Bools, random: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """The bid, the ask, and the price at which a trade would be done."""
        forward, root_t = self.forward(expiry, ts), np.sqrt(_years(expiry, ts))
        k, unit = np.log(strike / forward), self.discount(expiry, ts) * forward
        s = (self.implied_vol(strike, expiry, ts) + self.noise * random.standard_normal(ts.size)) * root_t
        mid = unit * black.normalised_price(k, s, is_call)
        if self.american:
            mid += self.premium(strike, expiry, is_call, ts)
        tick = self.level / 80_000 if self.tick is None else self.tick
        half = 0.5 * np.maximum(self.spread * unit * root_t * black.normalised_vega(k, s), tick)
        traded = mid + half * random.uniform(-1.0, 1.0, ts.size) if self.noise else mid
        if not (self.noise and tick):
            return mid - half, mid + half, traded
        digits = 6 + ceil(-np.log10(tick))
        bid, ask, traded = (
            np.round(np.round(x / tick) * tick, digits) for x in (mid - half, mid + half, traded)
        )
        return bid, ask, traded


def _years(expiry: ArrayLike, instant: ArrayLike) -> Floats:
    return floats((np.asarray(expiry) - np.asarray(instant)) / YEAR)
