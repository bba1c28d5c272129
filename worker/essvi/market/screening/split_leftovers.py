"""Quotes that a feed still lists from before a split.

They are struck and priced for the old share, so they form a second chain around another level, in the same
expiries as the true one. They obey parity among themselves, and can outnumber the true quotes.
"""

from typing import NamedTuple

import numpy as np

from essvi.compiled import kernel
from essvi.market.robust import median
from essvi.model import black
from essvi.model.arrays import Bools, Floats, Ints

_FAR = np.log(1.7)
"""The least distance of the old level from the spot: two for one, less what the share has gained since."""
_AGREEMENT = np.log(1.3)
"""Half of the pairs must be this near the old level. Leftovers froze on different days, so it is loose."""
_ENOUGH = 3
"""The pairs at the old level, and the quotes that contradict it: the fewest that are not one bad price."""
_LEAST_SHARE = 0.05
"""Of all pairs, the least at an old level that the share could have traded at: a few such are only stale."""
_BEYOND_TRADING = np.log(3.0)
"""A level this far away needs no such share. Both are judgements, made on one day of the US market."""
_STRADDLE = 0.8
"""A straddle at the money, over the level × vol × √t."""


class Listed(NamedTuple):
    """Prices by expiry and strike, a put before its call. Strikes and prices are over the spot."""

    expiry_index: Ints
    t: Floats
    """By expiry."""
    strike: Floats
    is_call: Bools
    bid: Floats
    ask: Floats


@kernel
def _pairs(listed: Listed) -> tuple[Ints, Floats, Floats, Bools]:
    """Each pair's expiry, its level by parity, its straddle, and whether that level is far from the spot.

    The distance must exceed the straddle, or one stale leg could explain it.
    """
    index, strike, bid, ask, most = (
        listed.expiry_index,
        listed.strike,
        listed.bid,
        listed.ask,
        listed.bid.size,
    )
    expiry, levels, straddles = np.empty(most, np.int64), np.empty(most), np.empty(most)
    distant, count = np.empty(most, np.bool_), 0
    for put in range(most - 1):
        call = put + 1
        paired = listed.is_call[call] > listed.is_call[put] and index[call] == index[put]
        if paired and strike[call] == strike[put] and min(bid[put], bid[call]) > 0.0:
            call_mid, put_mid = 0.5 * (bid[call] + ask[call]), 0.5 * (bid[put] + ask[put])
            level, straddle = strike[put] + call_mid - put_mid, call_mid + put_mid
            if level > 0.0:
                expiry[count], levels[count], straddles[count] = index[put], level, straddle
                distant[count] = straddle < abs(level - 1.0) and abs(np.log(level)) > _FAR
                count += 1
    return expiry[:count], levels[:count], straddles[:count], distant[:count]


def leftovers(listed: Listed) -> tuple[Bools, float] | None:
    """Which prices are of the old share, and its level over the spot; None if there is one chain only.

    If whole expiries lie far from the spot, the spot is wrong or each has its own future: no split.
    """
    expiries, levels, straddles, distant = _pairs(listed)
    if (count := np.count_nonzero(distant)) < _ENOUGH:
        return None
    old = median(np.log(levels[distant]))
    agreeing = distant & (np.abs(np.log(levels) - old) < _AGREEMENT)
    needed = max(_ENOUGH, 0.5 * count, _LEAST_SHARE * levels.size if abs(old) < _BEYOND_TRADING else 0.0)
    if abs(old) < _FAR or agreeing.sum() < needed:
        return None
    _, t, strike, is_call, bid, ask = listed
    between = np.exp(0.5 * old)
    if old > 0.0:
        only_at_the_spot = is_call & (strike + ask < between) & (strike + ask > 1.0 / between)
    else:
        only_at_the_spot = np.where(is_call, bid, strike - ask) > between
    only_at_the_spot &= (bid > 0.0) & (ask >= bid) & np.isin(listed.expiry_index, expiries[agreeing])
    if only_at_the_spot.sum() < _ENOUGH:
        return None
    # Each expiry's cheapest straddle is nearest the money. Today's pairs give the vol, if there are any.
    current, vols = np.abs(np.log(levels)) < _AGREEMENT, np.full(t.size, np.inf)
    used = current if current.any() else agreeing
    np.minimum.at(vols, expiries[used], (straddles / (_STRADDLE * levels * np.sqrt(t[expiries])))[used])
    # A call gains with the level and a put loses, so the price at a level between the two divides the chains.
    divide = black.price(between, strike, median(vols[vols < np.inf]) ** 2 * t[listed.expiry_index], is_call)
    of_the_higher = (0.5 * (bid + ask) > divide) == is_call
    return of_the_higher == (old > 0.0), float(np.exp(old))
