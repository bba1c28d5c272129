"""The forward and the discount factor at any time and spot.

Between expiries the underlying grows at one rate, and it drops by each cash dividend on its ex-date.
A cash dividend does not change with the spot, so the forward is linear in the spot but not proportional
to it. Every move of a forward to another spot goes through `forward_ratio`.
"""

import numpy as np
from numpy.typing import ArrayLike

from essvi.model.arrays import Floats, floats
from essvi.model.knots import Knots

_NEWTON_STEPS = 30  # a bound: a dividend of half the price takes six
_LEAST_SHARE = 0.01
"""Of a forward, what a dividend or a fall in the spot must leave. Chosen only to keep forwards positive."""


def forward_ratio(spot_ratio: ArrayLike, elasticity: ArrayLike = 1.0) -> Floats:
    """What a forward is multiplied by when the spot is. `elasticity` is `Carry.elasticity`."""
    ratio = floats(spot_ratio)
    return floats(np.maximum(ratio + (floats(elasticity) - 1.0) * (ratio - 1.0), _LEAST_SHARE * ratio))


def _growth_rate(start: float, end: float, span: float, left: Floats, amounts: Floats) -> float:
    """The rate that takes `start` to `end`, through dividends that go ex with `left` of the span to run."""
    rate = np.log((end + amounts.sum()) / start) / span
    for _ in range(_NEWTON_STEPS):
        grown = amounts * np.exp(rate * left)
        owed = end + grown.sum()
        miss = rate * span - np.log(owed / start)
        rate -= miss / (span - grown @ left / owed)
        if abs(miss) < 1e-14:
            break
    return float(rate)


class Carry:
    """Passes through the forward and the discount of each expiry `t`; beyond the last, average rates go on.

    Forwards and discounts are log-linear between `knots`: 0, the expiries and the ex-dates. The other
    attributes are by knot, and hold from that knot on. `ex_t` increases, and is above 0.
    """

    def __init__(
        self,
        spot: float,
        t: ArrayLike,
        forward: ArrayLike,
        discount: ArrayLike,
        ex_t: ArrayLike = (),
        amounts: ArrayLike = (),
    ) -> None:
        expiries, forwards = np.append(0.0, floats(t)), np.append(spot, floats(forward))
        spans, discounts = np.diff(expiries), np.append(1.0, floats(discount))
        self.spot, self.ex_t, amounts = spot, floats(ex_t), floats(amounts)
        growth, interest = (np.diff(np.log(x / x[0])) / spans for x in (forwards, discounts))
        paid_in = expiries.searchsorted(self.ex_t) - 1
        for n in set(paid_in.tolist()) - {spans.size}:
            own = paid_in == n
            left = expiries[n + 1] - self.ex_t[own]
            growth[n] = _growth_rate(forwards[n], forwards[n + 1], spans[n], left, amounts[own])
        growth, interest = (np.append(x, x @ spans / expiries[-1]) for x in (growth, interest))

        times = np.union1d(expiries, self.ex_t) if self.ex_t.size else expiries
        last = expiries.searchsorted(times, side="right") - 1
        self.knots = Knots(times)
        self.forward_rates: Floats = growth[last]
        self.discount_rates: Floats = interest[last]
        self.discounts: Floats = discounts[last] * np.exp(self.discount_rates * (times - expiries[last]))
        self.forwards: Floats = forwards[last]
        self.elasticities: Floats = np.ones(times.size)
        if self.ex_t.size:
            grown = np.exp(np.append(0.0, np.cumsum(self.forward_rates[:-1] * np.diff(times))))
            paid = np.cumsum(np.bincount(times.searchsorted(self.ex_t), amounts, times.size) / grown)
            self.elasticities = 1.0 / np.maximum(
                1.0 - paid / spot, _LEAST_SHARE / np.arange(1, paid.size + 1)
            )
            self.forwards = np.where(times == expiries[last], self.forwards, spot * grown / self.elasticities)

    def forward(self, t: ArrayLike, spot_ratio: ArrayLike = 1.0) -> Floats:
        """With the spot at `spot_ratio` times `spot`. On an ex-date's own instant the dividend is off."""
        index, elapsed = self.knots.locate(floats(t))
        level = self.forwards.take(index) * np.exp(self.forward_rates.take(index) * elapsed)
        moved = forward_ratio(spot_ratio, self.elasticities.take(index)) if self.ex_t.size else spot_ratio
        return floats(level * floats(moved))

    def discount(self, t: ArrayLike) -> Floats:
        index, elapsed = self.knots.locate(floats(t))
        return floats(self.discounts.take(index) * np.exp(self.discount_rates.take(index) * elapsed))

    def elasticity(self, t: ArrayLike) -> Floats:
        """∂ ln forward / ∂ ln spot: the spot, over the spot less what the dividends up to `t` are worth."""
        return floats(self.elasticities.take(self.knots.locate(floats(t))[0]))
