"""Each option's implied vol, and the faults that show in it or in its place on the smile."""

from typing import NamedTuple

import numpy as np

from essvi.compiled import deviation, inline_kernel, kernel, time_value
from essvi.market.screening.drop_reasons import Drop
from essvi.model.arrays import Bools, Floats, Ints

_LARGEST_VOL = 20.0
"""2,000%: chosen to be above any vol that is traded, even hours before an announcement."""
_LEAST_VALUE = 1e-12
"""A time value below this share of the forward is rounding error."""
_LARGEST_LOG = 700.0
"""Beyond this log moneyness, its exponential overflows."""
_ENOUGH_IN_A_WING = 3
"""A slice has three parameters, so fewer options on one side of the money leave that side loose."""
_DEEP = 2.0
"""Standard deviations in the money, from where a price says more about the forward than about the vol."""
_TICK_RUN, _TICK_SHARE = 3, 0.2
"""So many bids at an expiry's lowest price are the tick, if that is under this share of its highest bid.
Two can be equal by chance, and the share spares an expiry whose few prices are all alike."""
_IN_THE_MONEY, _OUT_OF_BOUNDS = int(Drop.IN_THE_MONEY), int(Drop.OUT_OF_BOUNDS)
_TOO_WIDE, _MINIMUM_TICK = int(Drop.TOO_WIDE), int(Drop.MINIMUM_TICK)


class OptionColumns(NamedTuple):
    """One entry per option, as in `Screened`. The kernels write to the columns from `bid` on."""

    t: Floats
    strike: Floats
    is_call: Bools
    forward: Floats
    discount: Floats
    life_ratio: Floats
    bid: Floats
    ask: Floats
    deviation: Floats
    width: Floats
    reason: Ints


@inline_kernel
def _imply(sheet: OptionColumns, n: int, max_spread: float, deepest: float) -> int:
    """Fills in an option's vol and, if it is sound, decays its price to now. Returns its `Drop`."""
    strike, forward, discount = sheet.strike[n], sheet.forward[n], sheet.discount[n]
    intrinsic = discount * max(forward - strike if sheet.is_call[n] else strike - forward, 0.0)
    value, spread = 0.5 * (sheet.bid[n] + sheet.ask[n]) - intrinsic, sheet.ask[n] - sheet.bid[n]
    unit, k = forward * discount, np.log(strike / forward)
    if not (value / unit > _LEAST_VALUE and abs(k) < _LARGEST_LOG):
        return _OUT_OF_BOUNDS
    s = deviation(k, value / unit) / np.sqrt(sheet.life_ratio[n])
    now, vega = time_value(k, strike / forward, s)
    decay = now * unit / value
    sheet.deviation[n], sheet.width[n] = s, 0.5 * spread * decay / np.maximum(vega * s * unit, 1e-300)
    if not (s < _LARGEST_VOL * np.sqrt(abs(sheet.t[n])) and decay > 0.0):
        return _OUT_OF_BOUNDS
    if abs(k) > deepest * s:
        return _IN_THE_MONEY
    if spread > max_spread * value:
        return _TOO_WIDE
    sheet.bid[n] = max(intrinsic + (sheet.bid[n] - intrinsic) * decay, 0.0)
    sheet.ask[n] = max(intrinsic + (sheet.ask[n] - intrinsic) * decay, 0.0)
    return 0


@kernel
def admit(sheet: OptionColumns, index: Ints, above: Bools, max_spread: float, european: bool) -> None:
    """Keeps the sound options out of the money; for European ones, a bare wing takes the other right's.

    `index` is each option's expiry, and `above` whether it is struck at or above the forward.
    """
    reason, size = sheet.reason, index.size
    in_a_wing, spare = np.zeros((index[-1] + 1, 2), np.int64), np.zeros(size, np.bool_)
    for n in range(size):
        if reason[n] == 0:
            spare[n] = above[n] != sheet.is_call[n]
            reason[n] = _IN_THE_MONEY if spare[n] else _imply(sheet, n, max_spread, np.inf)
            in_a_wing[index[n], int(above[n])] += reason[n] == 0
    for n in range(size if european else 0):
        if spare[n] and in_a_wing[index[n], int(above[n])] < _ENOUGH_IN_A_WING:
            twin = n - 1 if sheet.is_call[n] else n + 1
            paired = 0 <= twin < size and sheet.strike[twin] == sheet.strike[n] and index[twin] == index[n]
            if not (paired and reason[twin] == 0):
                reason[n] = _imply(sheet, n, max_spread, _DEEP)


@kernel
def drop_minimum_ticks(index: Ints, bid: Floats, reason: Ints) -> None:
    """A run of wing options all bid at the smallest price shows the tick size, not the smile."""
    begin = 0
    while begin < index.size:
        end, lowest, highest, run = begin, np.inf, 0.0, 0
        while end < index.size and index[end] == index[begin]:
            if reason[end] == 0:
                run = 1 if bid[end] < lowest else run + int(bid[end] == lowest)
                lowest, highest = min(lowest, bid[end]), max(highest, bid[end])
            end += 1
        for n in range(begin, end if run >= _TICK_RUN and lowest < _TICK_SHARE * highest else begin):
            if reason[n] == 0 and bid[n] == lowest:
                reason[n] = _MINIMUM_TICK
        begin = end
