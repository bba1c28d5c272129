"""Noticing an ex-date that falls on an expiry, as SPY's do every quarter.

Calls in the money are then exercised the evening before, so they are calls on the forward with the dividend
still in it. If the premiums do not allow for that, C − P exceeds parity by the dividend times the call's
delta, and the forward comes out too high by over half of it. So the forward seems to fall in two steps, one
on each side of the expiry.
"""

import math

import numpy as np

from essvi.compiled import kernel
from essvi.market.carry.american.path import Expiries, levels_of
from essvi.market.carry.dividends import BORROW_DRIFT, QUARTER, SIGNIFICANT, Dividends, fall, steady_borrow
from essvi.market.carry.parity import Pairs
from essvi.market.robust import fit_line
from essvi.model.arrays import Floats

_LEAST_PAIRS = 8
"""Enough for a robust line."""
_REACH = 2.0
"""Deviations from the forward within which the delta changes."""
_SINCE_MIDNIGHT = 0.6 / 365.0
"""From an expiry in the afternoon back to the start of its day."""
_HORIZON = 1.2 * QUARTER
"""Far enough for the next ex-date. On later expiries, errors of the rates pass for dividends."""
_LEAST_SHARE = 0.2
"""Of the fall around an expiry, how much must come after it, and how much its calls must show. On SPY both
are over a third, and with weekly expiries around it a quarter; the calls of other expiries show a sixth."""
_PLAIN_FALL, _PLAIN_HIDDEN = 6.0, 4.0
"""Standard errors in each. SPY's are over 9 and 4.4; at 3, one large name in 200 shows a false one."""
_OFF_BEAT = (-1.5 / 365.0, 7.5 / 365.0)
"""From thirteen weeks on: a holiday brings a third Friday a day forward, and a long quarter a week back."""


@kernel
def _hidden(pairs: Pairs, expiries: Expiries, i: int) -> tuple[float, float]:
    """The dividend that an expiry's calls hold beyond what their premiums allow for, and its error."""
    table, count = np.empty((3, pairs.starts[i + 1] - pairs.starts[i])), 0
    put_delta, excess, noise = table[0], table[1], table[2]
    forward, s = expiries.forward[i], math.sqrt(expiries.variance[i])
    for n in range(pairs.starts[i], pairs.starts[i + 1]):
        z = math.log(pairs.strike[n] / forward) / s
        if abs(z) < _REACH:
            parity = math.exp(-expiries.interest[i]) * (forward - pairs.strike[n])
            put_delta[count], noise[count] = 0.5 * math.erfc(-z / math.sqrt(2.0)), pairs.noise[n]
            excess[count], count = pairs.difference[n] - parity, count + 1
    if count < _LEAST_PAIRS:
        return 0.0, math.inf
    _, slope, _, error = fit_line(put_delta[:count], excess[:count], noise[:count], True)
    # A wrong rate tilts parity too, across the 2.5 deviations in which the delta goes from 0 to 1.
    return -slope, math.hypot(error, BORROW_DRIFT / SIGNIFICANT * expiries.t[i] * 2.5 * s * forward)


@kernel
def _next_ex_date(pairs: Pairs, expiries: Expiries) -> tuple[int, float]:
    """The first expiry that holds one, and the dividend; −1 if there is none."""
    own = np.flatnonzero(expiries.trusted)
    levels = levels_of(expiries, expiries.forward[own[0]], 1.0, Dividends(np.empty(0), np.empty(0)))
    borrow = steady_borrow(levels)
    for n in range(2, own.size):
        i, before, (after, error) = own[n - 1], fall(levels, n, borrow)[0], fall(levels, n + 1, borrow)
        if after > max(_PLAIN_FALL * error, _LEAST_SHARE * (before + after)) and expiries.t[i] < _HORIZON:
            amount = (max(before, 0.0) + after) * expiries.forward[i]
            hidden, doubt = _hidden(pairs, expiries, i)
            if hidden > max(_PLAIN_HIDDEN * doubt, _LEAST_SHARE * amount):
                return i, amount
    return -1, 0.0


@kernel
def find_ex_dates(pairs: Pairs, expiries: Expiries, at_expiry: Floats) -> bool:
    """Fills `at_expiry`, the dividend on each expiry, if there is a next one. It is taken to recur."""
    first, amount = _next_ex_date(pairs, expiries)
    if first >= 0:
        at_expiry[first], last = amount, expiries.t[first]
        for i in range(first + 1, at_expiry.size):
            quarters = round((expiries.t[i] - last) / QUARTER)
            if quarters and _OFF_BEAT[0] < expiries.t[i] - last - quarters * QUARTER < _OFF_BEAT[1]:
                at_expiry[i], last = amount, expiries.t[i]
    return first >= 0


@kernel
def on_expiries(t: Floats, at_expiry: Floats) -> Dividends:
    places = np.flatnonzero(at_expiry)
    return Dividends(np.maximum(t[places] - _SINCE_MIDNIGHT, 0.5 * t[places]), at_expiry[places])
