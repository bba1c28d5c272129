"""The spot of the calibration instant, and of each price and `forward` event before it."""

from dataclasses import dataclass

import numpy as np

from essvi.market.window.contents import View
from essvi.market.window.rows import ASK, BID, CALL_QUOTE, EXPIRY, KIND, SPOT, STRIKE, TS
from essvi.market.window.spots import Ticks
from essvi.model.arrays import Floats, Ints, floats
from essvi.settings import MarketSettings
from essvi.times import micros

_WORTH_CHECKING = 0.01


@dataclass(frozen=True, eq=False)
class Rescaling:
    spot: float | None
    """The last good spot."""
    age: float
    """How far it lags the last option price, in microseconds."""
    ratio: Floats
    """For each row of the view, its spot over `spot`."""
    ticks: Ticks
    bad_ticks: int
    last_refused: float | None
    """The last tick, if it was set aside."""

    def given(self, view: View, expiries: Ints) -> tuple[Floats, Floats]:
        """By expiry, the forward at `spot` and the discount that `forward` events give; else NaN."""
        forward, discount = np.full(expiries.size, np.nan), np.full(expiries.size, np.nan)
        places = [n for n, expiry in enumerate(expiries.tolist()) if expiry in view.carries]
        if places:
            ts, level, factor, own = floats([view.carries[expiry] for expiry in expiries[places].tolist()]).T
            then = np.where(own > 0.0, own, self.ticks.at(ts))
            forward[places] = level * (self.spot / then if self.spot else 1.0)
            discount[places] = np.where(factor > 0.0, factor, np.nan)
        return forward, discount


def rescale(view: View, market: MarketSettings) -> Rescaling:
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
        spot, float(rows[:, TS].max() - every.ts[-1]), ratio, ticks, bad + bool(refused), refused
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
