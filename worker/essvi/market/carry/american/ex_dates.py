"""Noticing an ex-date that falls on an expiry, as SPY's do every quarter.

Calls in the money are then exercised the evening before, so they are calls on the forward with the dividend
still in it. If the premiums do not allow for that, C − P exceeds parity by the dividend times the call's
delta, and the forward comes out too high by most of the dividend.
"""

import math

import numpy as np

from essvi.compiled import kernel
from essvi.market.carry.american.path import Expiries
from essvi.market.carry.dividends import BORROW_DRIFT, QUARTER, SIGNIFICANT, Dividends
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
"""Far enough for the next ex-date. On SPY's later expiries, errors of the rates pass for dividends."""
_MOST_OF_IT = 0.6
"""Of a dividend. One that goes ex a week before a quarterly expiry shows less than this."""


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
def find_ex_dates(pairs: Pairs, expiries: Expiries, implied: Dividends, at_expiry: Floats) -> None:
    """Updates `at_expiry`, the dividend on each expiry. A new one must be most of one `implied` beside it."""
    t, last = expiries.t, -math.inf
    for i in range(t.size):
        before, after, largest = t[i - 1] if i else 0.0, t[min(i + 1, t.size - 1)], 0.0
        for n in range(implied.t.size):
            largest = max(largest, implied.amount[n] * (before < implied.t[n] <= after))
        if largest > 0.0 and expiries.trusted[i] and last + 0.5 * QUARTER < t[i] < _HORIZON:
            amount, error = _hidden(pairs, expiries, i)
            if at_expiry[i] > 0.0 and abs(amount) > max(error, 0.05 * at_expiry[i]):
                at_expiry[i] = max(at_expiry[i] + amount, 0.0)
            elif at_expiry[i] == 0.0 and amount > max(SIGNIFICANT * error, _MOST_OF_IT * largest):
                at_expiry[i] = amount
        last = t[i] if at_expiry[i] > 0.0 else last


@kernel
def on_expiries(t: Floats, at_expiry: Floats) -> Dividends:
    places = np.flatnonzero(at_expiry)
    return Dividends(np.maximum(t[places] - _SINCE_MIDNIGHT, 0.5 * t[places]), at_expiry[places])
