"""What is wrong with a price on its face, before any forward is known."""

import numpy as np

from essvi.compiled import kernel
from essvi.market.screening.drop_reasons import Drop
from essvi.model.arrays import Bools, Floats, Ints

USUAL_MAX_SPREAD = 1.0
"""Of the time value, if `max_spread` is unset. The ask is then three times the bid."""
_ENOUGH_TIGHT = 8
"""Fewer do not fix the shape of even one slice: the solver's own measure of a thin one."""
_WITHDRAWN, _ONE_SIDED, _CROSSED = int(Drop.WITHDRAWN), int(Drop.ONE_SIDED), int(Drop.CROSSED)
_NEAR_EXPIRY = int(Drop.NEAR_EXPIRY)


@kernel
def face_faults(bid: Floats, ask: Floats, is_live: Bools) -> Ints:
    """Each price's `Drop`; 0 if it has two sides and its expiry is far enough away."""
    fault = np.zeros(bid.size, np.int64)
    for n in range(bid.size):
        if not is_live[n]:
            fault[n] = _NEAR_EXPIRY
        elif bid[n] == 0.0 or ask[n] == 0.0:
            fault[n] = _WITHDRAWN if bid[n] == ask[n] else _ONE_SIDED
        elif bid[n] > ask[n]:
            fault[n] = _CROSSED
    return fault


@kernel
def is_wide_market(
    strike: Floats, is_call: Bools, bid: Floats, ask: Floats, fault: Ints, spot: float
) -> bool:
    """Whether the tight prices out of the money are too few to do without the wide ones.

    With a `spot` of NaN, every price counts as out of the money.
    """
    tight = wide = 0
    for n in range(bid.size):
        if fault[n] == 0 and not (strike[n] < spot if is_call[n] else strike[n] > spot):
            is_wide = ask[n] - bid[n] > USUAL_MAX_SPREAD * 0.5 * (bid[n] + ask[n])
            tight, wide = tight + (not is_wide), wide + is_wide
    return tight < max(wide, _ENOUGH_TIGHT)
