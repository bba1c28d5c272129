"""Taking the early-exercise premium off American quotes.

Parity holds again once both premiums are off. But a premium depends on the forwards, on the rate and on
the vol, which are read from prices with the premium off. So all of them are refined in rounds.
"""

import math

import numpy as np

from essvi.compiled import inline_kernel, kernel
from essvi.market.carry import parity
from essvi.market.carry.american.ex_dates import find_ex_dates, on_expiries
from essvi.market.carry.american.lattice import Path
from essvi.market.carry.american.path import Expiries, exercise_path
from essvi.market.carry.american.premiums import Estimate, Quotes, Terms, imply_vols, price_premiums
from essvi.market.carry.american.rate import fit_rate
from essvi.market.carry.dividends import Dividends, present_value
from essvi.market.carry.parity import SOLID_PAIRS, USABLE_ERROR, Pairs
from essvi.market.robust import weighted_median
from essvi.model.arrays import Floats

REACH = 1.0
"""Straddles either side of the forward, for parity: half that of European pairs, as premiums grow beyond."""
_MOST_ROUNDS = 16
"""A bound. A round leaves a tenth to a half of the error, and most chains settle in four."""
_SETTLED = 5e-5
"""A change in ln(forward) that is not worth another round, which would move it by a third as much."""
_PATIENT_ROUNDS, _IMPATIENCE = 5, 1.5
"""After these, the tolerance grows by this factor a round: what still moves is a quote going in and out.
A state that has settled before is given one such round."""
_STRONG_CARRY = 0.05
"""At this much carry to an expiry, a change in its forward comes back about half through the premiums."""
_STRONG_DIVIDEND = 0.03
"""The same for a dividend just before the expiry, in deviations: its calls hardly follow its forward."""
_MOST_STRIDE = 4.0
"""Times a round's own correction. With a borrow of 25%, a round corrects about a quarter of the error."""
_WITHIN_NOISE = 0.1
"""Of its standard error, a change in a forward that is not worth another round either."""
_COMES_BACK = 0.25
"""Of a change in a premium, about what comes back through the vol that it changes."""
EXERCISED = 0.6
"""From this `Estimate.exercised` on, a price moves with the vol too little to tell it."""
_WILD = (0.1, 1.0)
"""A forward is wild if further from the others than this share, and this much more a year. No borrow is."""
_DEEP = 2.0
"""Deviations in the money at which a call has almost no time value."""


@kernel
def _european_pairs(quotes: Quotes, raw: Pairs, state: Estimate) -> Pairs:
    """A pair counts for less as one of its options nears exercise, where its price ignores the forward."""
    table, starts, count = np.empty((4, raw.strike.size)), np.zeros(raw.starts.size, np.int64), 0
    strike, difference, straddle, noise = table[0], table[1], table[2], table[3]
    for i in range(starts.size - 1):
        for n in range(raw.starts[i], raw.starts[i + 1]):
            put, call = quotes.puts[n], quotes.puts[n] + 1
            exercised = max(state.exercised[put], state.exercised[call])
            if exercised < EXERCISED:
                strike[count], noise[count] = raw.strike[n], raw.noise[n] / (1.0 - exercised) ** 2
                difference[count] = raw.difference[n] - state.premium[call] + state.premium[put]
                straddle[count] = raw.straddle[n] - state.premium[call] - state.premium[put]
                count += 1
        starts[i + 1] = count
    return Pairs(starts, strike[:count], difference[:count], straddle[:count], noise[:count])


@kernel
def _expiries(pairs: Pairs, terms: Terms, interest: Floats, variance: Floats) -> Expiries:
    """Those with enough pairs are trusted, or else those with any; or else the spot gives every forward."""
    size = terms.t.size
    forward, error, straddle = parity.forwards(pairs, np.exp(-interest), False, REACH)
    standing, spots, trusted = np.zeros(size, np.int64), np.empty(size), np.zeros(size, np.bool_)
    for i in range(size):
        is_solid = (
            pairs.starts[i + 1] - pairs.starts[i] >= SOLID_PAIRS and error[i] < USABLE_ERROR * straddle[i]
        )
        standing[i], error[i] = 2 if is_solid else int(forward[i] > 0.0), error[i] / forward[i]
        if terms.forward[i] > 0.0:
            standing[i], forward[i], error[i] = 2, terms.forward[i], 0.0
        elif standing[i] == 0:
            left = terms.spot - present_value(terms.dividends, terms.t[i], interest[i])
            forward[i], error[i] = max(left, 0.01 * terms.spot) * math.exp(interest[i]), 1.0
    best, count = standing.max(), 0
    for i in range(size):
        if standing[i] == best:
            spots[count], count = math.log(forward[i]) - interest[i], count + 1
    centre = np.sort(spots[:count])[count // 2]
    for i in range(size):
        is_near = abs(math.log(forward[i]) - interest[i] - centre) < _WILD[0] + _WILD[1] * terms.t[i]
        trusted[i] = standing[i] > 0 if terms.futures else standing[i] == best and is_near
    return Expiries(terms.t, forward, error, interest, variance, trusted)


@kernel
def _spot_by_calls(quotes: Quotes, expiries: Expiries) -> float:
    """The log spot that the first expiry's deep calls imply; NaN if it has none."""
    i = int(np.argmax(expiries.trusted))
    deep = expiries.forward[i] * math.exp(-_DEEP * math.sqrt(expiries.variance[i]))
    size, count = quotes.starts[i + 1] - quotes.starts[i], 0
    spots, weights = np.empty(size), np.empty(size)
    for n in range(quotes.starts[i], quotes.starts[i + 1]):
        if quotes.is_call[n] and quotes.sound[n] and quotes.strike[n] < deep:
            has_put = n > quotes.starts[i] and quotes.strike[n - 1] == quotes.strike[n]
            put = 0.5 * (quotes.bid[n - 1] + quotes.ask[n - 1]) if has_put else 0.0
            # It holds anything from none of its put's value to all of it.
            level = 0.5 * (quotes.bid[n] + quotes.ask[n] - put) + quotes.strike[n] * math.exp(
                -expiries.interest[i]
            )
            spots[count] = math.log(level / quotes.ratio[n])
            weights[count], count = (quotes.ask[n] - quotes.bid[n] + put + 1e-4 * level) ** -2.0, count + 1
    return weighted_median(spots[:count], weights[:count]) if count else math.nan


@kernel
def _on_its_future(expiries: Expiries, i: int) -> Path:
    """A future does not drift, and no other expiry tells how its variance accrues."""
    table = np.zeros((4, 2))
    table[0, 1], table[2, 1], table[3, 1] = expiries.t[i], expiries.interest[i], 1.0
    table[1, :] = math.log(expiries.forward[i])
    return Path(table[0], table[1], table[2], table[3], table[0, :0], table[0, :0])


@kernel
def _tolerances(
    expiries: Expiries, given: Dividends, variance: Floats, roughness: float
) -> tuple[Floats, Floats]:
    """By expiry, the error allowed in ln(forward); and the change in it that shows an error as large."""
    size, first = expiries.t.size, expiries.forward[np.argmax(expiries.trusted)]
    allowed, change = np.empty(size), np.empty(size)
    for i in range(size):
        carry = abs(math.log(expiries.forward[i] / first)) if expiries.trusted[i] else 0.0
        noise = _WITHIN_NOISE * min(expiries.error[i], 0.01) / (1.0 + carry / _STRONG_CARRY) ** 2
        allowed[i] = change[i] = max(roughness * _SETTLED, noise)
        for n in range(given.t.size):
            if (expiries.t[i - 1] if i else 0.0) < given.t[n] <= expiries.t[i] and variance[i] > 0.0:
                change[i] /= 1.0 + given.amount[n] / (_STRONG_DIVIDEND * first * math.sqrt(variance[i]))
    return allowed, change


@inline_kernel
def _basis(path: Path, last: int) -> tuple[float, float, float, float]:
    """What an expiry's premiums depend on: its log forward, growth, interest and dividends.

    Few options are exercised early in their life, so the growth and the dividends of then count for less.
    """
    dropped = late = 0.0
    for n in range(path.drop.size):
        if path.ex_t[n] <= path.t[last]:
            dropped, late = dropped + path.drop[n], late + path.drop[n] * path.ex_t[n] / path.t[last]
    return path.growth[last] - dropped, path.growth[last] - path.growth[last // 2], path.interest[last], late


@kernel
def _round(
    quotes: Quotes, terms: Terms, expiries: Expiries, state: Estimate, roughness: float, slack: float
) -> tuple[bool, float, Dividends]:
    """New premiums for the expiries whose carry or vols have moved. Returns whether there were any.

    `roughness` multiplies the error allowed in a premium, and `slack` the move that is let pass.
    """
    size, basis, moved = terms.t.size, state.basis, False
    allowed, tolerance = _tolerances(expiries, terms.dividends, state.variance, roughness)
    tolerance *= slack
    for i in range(size):
        if expiries.trusted[i] and not abs(math.log(expiries.forward[i]) - basis[i, 0]) < tolerance[i]:
            imply_vols(quotes, i, terms.t[i], expiries.forward[i], math.exp(-expiries.interest[i]), state)
    by_calls = _spot_by_calls(quotes, expiries)
    known = on_expiries(terms.t, state.at_expiry) if terms.imply_dividends else terms.dividends
    path, dividends = exercise_path(expiries, terms.spot, by_calls, known, terms.imply_dividends)
    for i in range(size):
        if terms.futures and not expiries.trusted[i]:
            continue
        own, last = (_on_its_future(expiries, i), 1) if terms.futures else (path, i + 1)
        now = _basis(own, last)
        is_settled = True
        for n in range(len(now)):
            is_settled &= abs(now[n] - basis[i, n]) < tolerance[i]
        if not is_settled:
            forward, moved = math.exp(now[0]), True
            if not expiries.trusted[i]:
                imply_vols(quotes, i, terms.t[i], forward, math.exp(-expiries.interest[i]), state)
            change = price_premiums(quotes, i, forward, own, last, allowed[i] / _SETTLED, state)
            for n in range(len(now)):
                basis[i, n] = now[n]
            if _COMES_BACK * change > tolerance[i]:
                basis[i, 0] = math.nan
    return moved, math.exp(path.growth[0]), dividends


@kernel
def _stride(expiries: Expiries, trail: Floats, strides: Floats) -> None:
    """Moves each forward on to where the secant of its last two corrections says that they end.

    A row of `trail` holds the log forward of the last round, that of the one before, and its correction.
    """
    for i in range(expiries.t.size):
        if expiries.trusted[i]:
            last, before, correction = trail[i, 0], trail[i, 1], math.log(expiries.forward[i]) - trail[i, 0]
            if abs(last - before) > _SETTLED:
                strides[i] = min(max((last - before) / (trail[i, 2] - correction), 1.0), _MOST_STRIDE)
            if strides[i] > 1.0 and not math.isnan(last):
                expiries.forward[i] = math.exp(last + strides[i] * correction)
            trail[i, 0], trail[i, 1], trail[i, 2] = math.log(expiries.forward[i]), last, correction


@kernel
def settle(
    quotes: Quotes, raw: Pairs, terms: Terms, state: Estimate, roughness: float
) -> tuple[Pairs, float, Dividends]:
    """Brings `state` to rest. Returns the pairs as European ones, the quotes' spot and the dividends."""
    fits_rate, spot, dividends = math.isnan(terms.interest[0]), terms.spot, terms.dividends
    pairs = _european_pairs(quotes, raw, state)
    is_warm = bool(state.variance.any())
    if fits_rate:
        interest = (state.rate[0] if is_warm else 0.0) * terms.t
        expiries = _expiries(pairs, terms, interest, state.variance)
        fit_rate(pairs, expiries, terms.spot, terms.dividends, state.rate, is_warm)
    trail, patient = np.full((terms.t.size, 3), np.nan), 1 if is_warm else _PATIENT_ROUNDS
    trail[:, 0] = state.basis[:, 0]
    for count in range(_MOST_ROUNDS):
        interest = state.rate[0] * terms.t if fits_rate else terms.interest
        expiries = _expiries(pairs, terms, interest, state.variance)
        if not expiries.trusted.any():
            break
        _stride(expiries, trail, state.stride)
        slack = _IMPATIENCE ** max(count - patient, 0)
        moved, spot, dividends = _round(quotes, terms, expiries, state, roughness, slack)
        if not moved:
            break
        pairs = _european_pairs(quotes, raw, state)
        if fits_rate:
            fit_rate(pairs, expiries, terms.spot, terms.dividends, state.rate, True)
    return pairs, spot, dividends


@kernel
def notice_ex_dates(quotes: Quotes, raw: Pairs, terms: Terms, state: Estimate) -> bool:
    """Whether a settled `state` has overlooked dividends on expiries. It then gains them, unsettled."""
    if not terms.imply_dividends:
        return False
    interest = state.rate[0] * terms.t if math.isnan(terms.interest[0]) else terms.interest
    pairs = _european_pairs(quotes, raw, state)
    expiries = _expiries(pairs, terms, interest, state.variance)
    return bool(expiries.trusted.any()) and find_ex_dates(pairs, expiries, state.at_expiry)
