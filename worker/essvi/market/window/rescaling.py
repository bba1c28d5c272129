"""The spot of the calibration instant, and of each price and `forward` event before it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from essvi.market.carry.dividends import Dividends
from essvi.market.window.contents import View
from essvi.market.window.futures import rescale_by_futures
from essvi.market.window.rows import ASK, BID, CALL_QUOTE, EXPIRY, KIND, SPOT, STRIKE, TS
from essvi.market.window.spots import Ticks
from essvi.model.arrays import Floats, Ints, floats
from essvi.model.carry import forward_ratio
from essvi.settings import MarketSettings
from essvi.times import YEAR, micros

_WORTH_CHECKING = 0.01
"""A last tick that moves by less is taken on trust: an index seldom moves as much between two ticks."""


@dataclass(frozen=True, eq=False)
class Rescaling:
    spot: float | None
    """The last good spot."""
    age: float
    """How far it lags the last option price, in microseconds."""
    ratio: Floats
    """For each row of the view, the forward at its own moment over the forward now."""
    ticks: Ticks
    bad_ticks: int
    last_refused: float | None
    """The last tick, if it was set aside."""
    reach: float = np.inf
    """An older tick is not an event's spot, if there is a later one: a split may lie between."""
    dividends: Dividends | None = None
    futures: dict[int, float] | None = None
    """If each expiry has its own future: the last price of those that `forward` events give."""

    def given(self, view: View, expiries: Ints) -> tuple[Floats, Floats]:
        """By expiry, the forward at `spot` and the discount that `forward` events give; else NaN."""
        forward, discount = np.full(expiries.size, np.nan), np.full(expiries.size, np.nan)
        places = [n for n, expiry in enumerate(expiries.tolist()) if expiry in view.carries]
        if places:
            ts, level, factor, own = floats([view.carries[expiry] for expiry in expiries[places].tolist()]).T
            then = np.where(own > 0.0, own, self.ticks.at(ts, self.reach))
            if self.futures is not None:
                level = floats([self.futures[expiry] for expiry in expiries[places].tolist()])
            elif self.spot:
                elasticity = _elasticity(self.dividends, then, expiries[places] - view.as_of)
                level = level * forward_ratio(self.spot / then, elasticity)
            forward[places] = level
            discount[places] = np.where(factor > 0.0, factor, np.nan)
        return forward, discount


def _elasticity(dividends: Dividends | None, spot: ArrayLike, life: ArrayLike) -> Floats:
    """`Carry.elasticity` before there is a fit, at `life` microseconds. The dividends are not discounted."""
    if dividends is None:
        return floats(1.0)
    paid = np.append(0.0, np.cumsum(dividends.amount))[dividends.t.searchsorted(floats(life) / YEAR, "right")]
    return floats(1.0 / np.maximum(1.0 - paid / floats(spot), 0.01))


def rescale(view: View, market: MarketSettings, dividends: Dividends | None = None) -> Rescaling:
    """`dividends` are the cash ones that are given, which do not move with the spot."""
    if market.futures:
        ticks = view.ticks.without_spikes(micros(market.window), market.max_spot_move)
        ratio, futures, age, bad = rescale_by_futures(view, market)
        return Rescaling(
            float(ticks.price[-1]) if ticks.ts.size else None, age, ratio, ticks, bad, None, futures=futures
        )
    by_spot = _by_spot(view, market)
    if dividends is None or by_spot.spot is None:
        return by_spot
    elasticity = _elasticity(dividends, by_spot.spot, view.rows[:, EXPIRY] - view.as_of)
    return replace(by_spot, ratio=forward_ratio(by_spot.ratio, elasticity), dividends=dividends)


def _by_spot(view: View, market: MarketSettings) -> Rescaling:
    reach, rows = micros(market.window), view.rows
    ticks = every = view.ticks.without_spikes(reach, market.max_spot_move)
    bad = view.ticks.ts.size - ticks.ts.size
    carried = np.concatenate(
        (
            rows[rows[:, SPOT] > 0.0][:, [TS, SPOT]],
            floats([(carry.ts, carry.spot) for carry in view.carries.values() if carry.spot]).reshape(-1, 2),
        )
    )
    if carried.size:
        every = ticks.merged(*carried.T).without_spikes(reach, market.max_spot_move)
    if not every.ts.size:
        return Rescaling(None, 0.0, np.ones(len(rows)), ticks, 0, None)
    refused = None
    if _last_is_bad(every, rows, reach, market):
        refused, earlier = float(every.price[-1]), ticks.ts < every.ts[-1]
        ticks, every = Ticks(ticks.ts[earlier], ticks.price[earlier]), Ticks(every.ts[:-1], every.price[:-1])
    ticks = ticks if ticks.ts.size else every
    spot, own = float(every.price[-1]), rows[:, SPOT]
    then = np.where((own > 0.0) & (own != (refused or 0.0)), own, ticks.at(rows[:, TS], reach))
    ratio = then / spot if market.rescale else np.ones(len(rows))
    return Rescaling(
        spot, float(rows[:, TS].max() - every.ts[-1]), ratio, ticks, bad + bool(refused), refused, reach
    )


def _last_is_bad(ticks: Ticks, rows: Floats, reach: int, market: MarketSettings) -> bool:
    """No later tick can vouch for the last one, so the options priced since then decide, if there are any."""
    if ticks.ts.size < 2 or ticks.ts[-1] - ticks.ts[-2] > reach:
        return False
    before, last = ticks.price[-2:]
    move = abs(np.log(last / before))
    if move < min(_WORTH_CHECKING, market.max_spot_move):
        return False
    level = _front_forward(rows[rows[:, TS] >= ticks.ts[-1]], market.premium == "coin")
    if level is None:
        return bool(move > market.max_spot_move)
    return bool(abs(np.log(level / last)) > 2.0 * abs(np.log(level / before)))


def _front_forward(rows: Floats, coin: bool) -> float | None:
    """A rough parity forward of the first expiry that has three pairs."""
    rows = rows[(rows[:, BID] > 0.0) & (rows[:, ASK] >= rows[:, BID])]
    put, call = rows[:-1], rows[1:]
    paired = (put[:, KIND] < CALL_QUOTE) & (call[:, KIND] >= CALL_QUOTE)
    paired &= (put[:, STRIKE] == call[:, STRIKE]) & (put[:, EXPIRY] == call[:, EXPIRY])
    put, call = put[paired], call[paired]
    expiries, counts = np.unique(put[:, EXPIRY], return_counts=True)
    if not np.any(counts >= 3):
        return None
    front = put[:, EXPIRY] == expiries[counts >= 3][0]
    difference, strike = 0.5 * (call - put)[front][:, [BID, ASK]].sum(axis=1), put[front, STRIKE]
    level = float(np.median(strike / np.maximum(1.0 - difference, 1e-9) if coin else strike + difference))
    return level if level > 0.0 else None
