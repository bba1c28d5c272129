"""Rescaling where each expiry has its own underlying future."""

import numpy as np

from essvi.market.window.contents import View
from essvi.market.window.rows import EXPIRY, SPOT, TS
from essvi.market.window.spots import Ticks
from essvi.model.arrays import Floats, floats
from essvi.settings import MarketSettings
from essvi.times import micros

_NO_TICKS = Ticks(np.empty(0), np.empty(0))


def rescale_by_futures(view: View, market: MarketSettings) -> tuple[Floats, dict[int, float], float, int]:
    """Each row's future then over now; the last price of each future that has `forward` events; how far
    the stalest future lags its options, in microseconds; and the number of bad ticks.

    A future's prices are its expiry's `forward` events, or else the `spot` that its options carry. A single
    `forward` event says nothing of a move, so it gives the level and the options' own field the moves.
    """
    reach, rows = micros(market.window), view.rows
    ratio, last, age, bad = np.ones(len(rows)), {}, 0.0, 0
    expiries, starts = np.unique(rows[:, EXPIRY].astype(np.int64), return_index=True)
    for expiry, begin, end in zip(expiries.tolist(), starts, [*starts[1:], len(rows)], strict=True):
        ts, carried = rows[begin:end, TS], rows[begin:end, SPOT]
        events = floats([(event.ts, event.forward) for event in view.forwards.get(expiry, ())]).reshape(-1, 2)
        by_events = len(events) > 1 or not carried.any()
        every = _NO_TICKS.merged(*(events.T if by_events else (ts[carried > 0.0], carried[carried > 0.0])))
        if not every.ts.size:
            continue
        ticks = every.without_spikes(reach, market.max_spot_move)
        now, bad = float(ticks.price[-1]), bad + every.ts.size - ticks.ts.size
        if market.rescale:
            ratio[begin:end] = ticks.at(ts, reach) / now
        if len(events):
            last[expiry] = now if by_events else float(events[0, 1] * now / ticks.at(events[:, 0], reach)[0])
        age = max(age, float(ts.max() - ticks.ts[-1]))
    return ratio, last, age, bad
