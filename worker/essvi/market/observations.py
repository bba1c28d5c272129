"""A window's prices, each with the spot of its own moment, and one price chosen for each option."""

from dataclasses import dataclass

import numpy as np

from essvi.compiled import kernel, time_value
from essvi.market.drops import Drop
from essvi.market.rows import ASK, BID, CALL_QUOTE, CALL_TRADE, EXPIRY, KIND, PUT_TRADE, STRIKE, TS
from essvi.model.arrays import Bools, Floats, Ints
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
        moneyness, is_call = self.strike[rows] / forward[index], self.is_call[rows]
        now = _smile_prices(moneyness, is_call, np.ones(rows.size), index, smile)
        then = _smile_prices(moneyness / ratio, is_call, self.life_ratio[rows], index, smile)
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
def _smile_prices(moneyness: Floats, is_call: Bools, life: Floats, index: Ints, smile: Floats) -> Floats:
    """Normalised eSSVI prices, with each total variance multiplied by `life`."""
    prices, value = np.empty(index.size), 0.0
    for n in range(index.size):
        if not (
            n and moneyness[n] == moneyness[n - 1] and life[n] == life[n - 1] and index[n] == index[n - 1]
        ):
            theta, rho, k = smile[0, index[n]], smile[1, index[n]], np.log(moneyness[n])
            x = smile[2, index[n]] * k
            w = 0.5 * (theta + rho * x + np.sqrt((x + theta * rho) ** 2 + theta**2 * (1.0 - rho**2)))
            value = max(time_value(k, moneyness[n], np.sqrt(max(w * life[n], 1e-300)))[0], 0.0)
        prices[n] = value + max(1.0 - moneyness[n] if is_call[n] else moneyness[n] - 1.0, 0.0)
    return prices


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
