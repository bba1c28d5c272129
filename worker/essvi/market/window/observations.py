"""A window's prices, each with the spot of its own moment, and one price chosen for each option."""

from dataclasses import dataclass

import numpy as np

from essvi.compiled import kernel
from essvi.market.screening.drop_reasons import Drop
from essvi.market.screening.face_faults import USUAL_MAX_SPREAD, face_faults, is_wide_market
from essvi.market.screening.split_leftovers import Listed, leftovers
from essvi.market.window.rows import ASK, BID, CALL_QUOTE, CALL_TRADE, EXPIRY, KIND, PUT_TRADE, STRIKE, TS
from essvi.model import black
from essvi.model.arrays import Bools, Floats, Ints
from essvi.model.slices import total_variance
from essvi.settings import MarketSettings
from essvi.times import YEAR, micros


class Observations:
    """One entry per quote or trade, by expiry, strike and right; an option's quote precedes its trades."""

    def __init__(
        self, rows: Floats, spot_ratio: Floats, as_of: int, market: MarketSettings, spot: float | None = None
    ) -> None:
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

        self.expiry_index, expiry_starts, self.option_starts = _groups(expiry, self.strike, self.is_call)
        self.expiries: Ints = expiry[expiry_starts].astype(np.int64)
        self.t: Floats = (self.expiries - as_of) / YEAR
        self.live: Bools = self.expiries - as_of >= max(micros(market.min_time_to_expiry), 1)
        """By expiry: whether it is far enough away to fit."""
        self.life_ratio: Floats = np.maximum(expiry - columns[TS], 1.0) / np.maximum(expiry - as_of, 1.0)
        """The time to expiry when the price was seen, over the time to expiry now."""

        self.fault = face_faults(self.bid, self.ask, self.live[self.expiry_index])
        """What is wrong with a price on its face."""
        spot = None if market.futures else spot
        self.old_level = self._drop_leftovers(spot) if spot and market.premium == "cash" else None
        """Where the quotes from before a split put the underlying, if there are any."""
        self.max_spread = market.max_spread or USUAL_MAX_SPREAD
        """Infinite in a market that has little but wide quotes."""
        if market.max_spread is None and is_wide_market(
            self.strike, self.is_call, self.bid, self.ask, self.fault, spot or np.nan
        ):
            self.max_spread = np.inf
        else:
            self.fault[(self.fault == 0) & (self.ask - self.bid > self.max_spread * self.mid)] = Drop.TOO_WIDE

    def _drop_leftovers(self, spot: float) -> float | None:
        strike, bid, ask = self.strike / spot, self.bid / spot, self.ask / spot
        listed = Listed(self.expiry_index, np.maximum(self.t, 1e-9), strike, self.is_call, bid, ask)
        if not (found := leftovers(listed)):
            return None
        self.fault[found[0] & (self.fault == 0)] = Drop.BEFORE_SPLIT
        return found[1] * spot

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
def _groups(expiry: Floats, strike: Floats, is_call: Bools) -> tuple[Ints, Ints, Ints]:
    """Each row's place among the expiries; where each expiry starts; and the bounds of the options."""
    size, expiries, options = expiry.size, 0, 0
    index, expiry_starts = np.empty(size, np.int64), np.empty(size, np.int64)
    option_starts = np.empty(size + 1, np.int64)
    for n in range(size):
        new_expiry = n == 0 or expiry[n] != expiry[n - 1]
        if new_expiry:
            expiry_starts[expiries], expiries = n, expiries + 1
        if new_expiry or strike[n] != strike[n - 1] or is_call[n] != is_call[n - 1]:
            option_starts[options], options = n, options + 1
        index[n] = expiries - 1
    option_starts[options] = size
    return index, expiry_starts[:expiries], option_starts[: options + 1]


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
