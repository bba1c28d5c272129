"""A window's prices, each with the spot of its own moment, and one price chosen for each option."""

from dataclasses import dataclass

import numpy as np

from essvi.compiled import kernel
from essvi.market.screening.drop_reasons import Drop
from essvi.market.window.rows import ASK, BID, CALL_QUOTE, CALL_TRADE, EXPIRY, KIND, PUT_TRADE, STRIKE, TS
from essvi.model import black
from essvi.model.arrays import Bools, Floats, Ints
from essvi.model.slices import total_variance
from essvi.settings import MarketSettings
from essvi.times import YEAR, micros


class Observations:
    """One entry per quote or trade, by expiry, strike and right; an option's quote precedes its trades."""

    def __init__(self, rows: Floats, spot_ratio: Floats, as_of: int, market: MarketSettings) -> None:
        columns = np.ascontiguousarray(rows.T)
        expiry, kind = columns[EXPIRY], columns[KIND]
        self.strike: Floats = columns[STRIKE]
        self.bid: Floats = columns[BID]
        self.ask: Floats = columns[ASK]
        self.mid: Floats = 0.5 * (self.bid + self.ask)
        self.is_call: Bools = kind >= CALL_QUOTE
        self.is_trade: Bools = (kind == PUT_TRADE) | (kind == CALL_TRADE)
        self.spot_ratio = spot_ratio
        """The spot when the price was seen, over the spot now."""

        new_expiry = np.append(True, expiry[1:] != expiry[:-1])
        self.expiries: Ints = expiry[new_expiry].astype(np.int64)
        self.t: Floats = (self.expiries - as_of) / YEAR
        self.live: Bools = self.expiries - as_of >= max(micros(market.min_time_to_expiry), 1)
        """By expiry: whether it is far enough away to fit."""
        self.expiry_index: Ints = np.cumsum(new_expiry) - 1
        self.life_ratio: Floats = np.maximum(expiry - columns[TS], 1.0) / np.maximum(expiry - as_of, 1.0)
        """The time to expiry when the price was seen, over the time to expiry now."""

        new_option = new_expiry.copy()
        new_option[1:] |= (self.strike[1:] != self.strike[:-1]) | (self.is_call[1:] != self.is_call[:-1])
        self.option_starts: Ints = np.append(np.flatnonzero(new_option), expiry.size)

        self.fault: Ints = np.zeros(expiry.size, np.int64)
        """What is wrong with a price on its face."""
        self.fault[self.ask - self.bid > market.max_spread * self.mid] = Drop.TOO_WIDE
        self.fault[self.bid > self.ask] = Drop.CROSSED
        self.fault[(self.bid == 0) | (self.ask == 0)] = Drop.ONE_SIDED
        self.fault[self.mid == 0] = Drop.WITHDRAWN
        self.fault[~self.live[self.expiry_index]] = Drop.NEAR_EXPIRY

    def shifts(self, forward: Floats, discount: Floats, smile: Floats, coin: bool) -> Floats:
        """What each price that `choose` might pick would gain by being seen now; 0 for the others.

        `forward` and `discount` are by expiry, as are the rows of `smile`: θ, ρ and ψ.
        """
        first = self.option_starts[:-1]
        wanted = np.repeat(self.is_trade[first] | (self.fault[first] != 0), np.diff(self.option_starts))
        wanted[first] = True
        rows, shift = wanted.nonzero()[0], np.zeros(wanted.size)
        index, ratio = self.expiry_index[rows], self.spot_ratio[rows]
        k, own = np.log(self.strike[rows] / forward[index]), smile.take(index, axis=1)
        k_then, is_call = k - np.log(ratio), self.is_call[rows]
        now = black.normalised_price(k, np.sqrt(total_variance(k, *own)), is_call)
        s_then = np.sqrt(total_variance(k_then, *own) * self.life_ratio[rows])
        then = black.normalised_price(k_then, s_then, is_call)
        shift[rows] = now - then if coin else (forward * discount)[index] * (now - then * ratio)
        return shift

    def choose(self, shift: Floats) -> "Options":
        """One price an option. `shift` is what each price would gain by being seen now."""
        rows = _choose(self.option_starts, self.fault, self.is_trade, self.mid + shift)
        columns = (self.expiry_index, self.strike, self.is_call, self.is_trade, self.bid, self.ask)
        extras = (self.spot_ratio, self.life_ratio, shift, self.fault)
        return Options(*(column[rows] for column in (*columns, *extras)))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Options:
    """One entry per option, by expiry and strike, a put before its call."""

    expiry_index: Ints
    strike: Floats
    is_call: Bools
    is_trade: Bools
    bid: Floats
    ask: Floats
    spot_ratio: Floats
    life_ratio: Floats
    shift: Floats
    fault: Ints


@kernel
def _choose(starts: Ints, fault: Ints, is_trade: Bools, value: Floats) -> Ints:
    """The option's quote if it is sound; else its median trade, the newer of two; else the faulty quote.

    The median is one real trade, so it keeps the spot of its own moment.
    """
    chosen = starts[:-1].copy()
    for option in range(chosen.size):
        begin, end = starts[option], starts[option + 1]
        if not is_trade[begin]:
            if fault[begin] == 0:
                continue
            begin += 1
        least = end
        for n in range(begin, end):
            below = above = 0
            for other in range(begin, end):
                below += value[other] < value[n]
                above += value[other] > value[n]
            if max(below, above) < least:
                chosen[option], least = n, max(below, above)
    return chosen
