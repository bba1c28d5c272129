"""Taking the early-exercise premium off American quotes.

Parity holds again once both premiums are off. But a premium depends on the forwards, on the rate and on
the vol, which are read from prices with the premium off. So all of them are refined in rounds.
"""

import math
from typing import NamedTuple

import numpy as np

from essvi.compiled import deviation, kernel
from essvi.market.carry import parity
from essvi.market.carry.dividends import Dividends, present_value
from essvi.market.carry.exercise_path import Expiries, exercise_path
from essvi.market.carry.lattice import Path, premiums
from essvi.market.carry.parity import SOLID_PAIRS, USABLE_ERROR, Pairs
from essvi.market.robust import median, weighted_median
from essvi.model.arrays import Bools, Floats, Ints

REACH = 1.0
"""Straddles either side of the forward, for parity: half that of European pairs, as premiums grow beyond."""
_MOST_ROUNDS = 12
"""A bound. A round leaves a tenth to a half of the error, and most chains settle in four."""
_SETTLED = 4e-5
"""A change in ln(forward) that is not worth another round: it moves a premium by about 0.1 bp."""
_WITHIN_NOISE = 0.1
"""Of its standard error, a change in a forward or a rate that is not worth another round either."""
EXERCISED = 0.6
"""From this `Estimate.exercised` on, a price moves with the vol too little to tell it."""
_WILD = (0.1, 1.0)
"""A forward is wild if further from the others than this share, and this much more a year. No borrow is."""
_SMILE_RANGE = (0.5, 3.0)
"""The vol in a premium is kept within these multiples of the vol at the money; real smiles are."""
_ANY_VOL = 0.3
"""For an expiry with no usable price at all, where it decides nothing."""
_DEEP = 2.0
"""Deviations in the money at which a call has almost no time value."""
RATE_PRIOR = 0.03
"""How far the rate is expected to lie from the carry, which is short of it by the dividend yield."""
_RATE_GAIN = 2.0
"""About half of a wrong rate shows in the slope of parity; the premiums absorb the rest."""
_RATE_CURVATURE = 0.003
"""How far a real curve lies from one flat rate."""


class Quotes(NamedTuple):
    """Every option of a window; expiry i has `starts[i]:starts[i + 1]`."""

    starts: Ints
    strike: Floats
    is_call: Bools
    bid: Floats
    ask: Floats
    ratio: Floats
    """The forward when the price was seen, over the forward now."""
    sound: Bools
    puts: Ints
    """For each pair, the place of its put, which its call follows."""


class Terms(NamedTuple):
    """What is given. By expiry, NaN where nothing is; the spot too."""

    t: Floats
    forward: Floats
    interest: Floats
    """−ln(discount). All NaN if the rate is to be fitted."""
    spot: float
    dividends: Dividends
    imply_dividends: bool
    futures: bool


class Estimate(NamedTuple):
    """The state of the rounds, from which later ones can go on. The kernels write to it."""

    premium: Floats
    """By option, in cash."""
    exercised: Floats
    """By option: the premium, over itself plus the price above intrinsic. 1 means exercise now."""
    deviation: Floats
    variance: Floats
    """By expiry, at the money."""
    basis: Floats
    """By expiry: the log forward, growth, interest and dividends that its premiums were made from."""
    rate: Floats
    """The fitted rate and its error."""


def new_estimate(options: int, expiries: int) -> Estimate:
    premium, exercised, deviations = np.zeros((3, options))
    unknown = np.full((expiries, 4), np.nan)
    return Estimate(premium, exercised, deviations, np.zeros(expiries), unknown, np.full(2, np.nan))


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
def _imply(quotes: Quotes, i: int, t: float, forward: float, discount: float, state: Estimate) -> None:
    """One expiry's deviations: each strike takes that of the nearest option out of the money."""
    begin, end, s = quotes.starts[i], quotes.starts[i + 1], state.deviation
    found, nearest = np.empty(end - begin, np.int64), 0
    for either_right in (False, True):
        count = 0
        for n in range(begin, end):
            own = forward * quotes.ratio[n]
            intrinsic = max(own - quotes.strike[n] if quotes.is_call[n] else quotes.strike[n] - own, 0.0)
            if quotes.sound[n] and (either_right or intrinsic == 0.0):
                value = (0.5 * (quotes.bid[n] + quotes.ask[n]) - state.premium[n]) / discount - intrinsic
                s[n] = deviation(math.log(quotes.strike[n] / own), value / own)
                if s[n] > 0.0:
                    nearest = count if quotes.strike[n] < forward else nearest
                    found[count], count = n, count + 1
        if count:
            break
    level = median(s[found[max(nearest - 1, 0) : min(nearest + 3, count)]]) if count else _ANY_VOL * t**0.5
    state.variance[i], place = level * level, 0
    known = s[found[:count]]
    for n in range(begin, end):
        while place + 1 < count and (
            quotes.strike[found[place + 1]] + quotes.strike[found[place]] < 2.0 * quotes.strike[n]
        ):
            place += 1
        s[n] = min(max(known[place], _SMILE_RANGE[0] * level), _SMILE_RANGE[1] * level) if count else level


@kernel
def _price(quotes: Quotes, i: int, forward: float, path: Path, last: int, state: Estimate) -> float:
    """One expiry's premiums, as at the path's `last` time. Returns the largest change out of the money."""
    begin, end, change = quotes.starts[i], quotes.starts[i + 1], 0.0
    places, k, s = np.empty(end - begin, np.int64), np.empty(end - begin), np.empty(end - begin)
    discount, spot = math.exp(-path.interest[last]), math.exp(path.growth[0])
    for is_call in (False, True):
        count = 0
        for n in range(begin, end):
            if quotes.is_call[n] == is_call and quotes.bid[n] > 0.0:
                places[count], s[count] = n, state.deviation[n]
                k[count], count = math.log(quotes.strike[n] / (forward * quotes.ratio[n])), count + 1
        for place, share in enumerate(premiums(path, last, is_call, k[:count], s[:count])):
            n, sign = places[place], 1.0 if is_call else -1.0
            premium = share * discount * forward * quotes.ratio[n]
            if sign * k[place] > 0.0:
                change = max(change, abs(premium - state.premium[n]) / forward)
            intrinsic = max(sign * (spot * quotes.ratio[n] - quotes.strike[n]), 0.0)
            over = max(0.5 * (quotes.bid[n] + quotes.ask[n]) - intrinsic, 0.0)
            is_stale = quotes.ask[n] < intrinsic
            state.premium[n], state.exercised[n] = (
                premium,
                1.0 if is_stale else premium / (premium + over + 1e-300),
            )
    return change


@kernel
def _spot_by_calls(quotes: Quotes, expiries: Expiries) -> float:
    """The log spot that the first expiry's deep calls imply; NaN if it has none."""
    i = int(np.argmax(expiries.trusted))
    deep = expiries.forward[i] * math.exp(-_DEEP * math.sqrt(expiries.variance[i]))
    size, count = quotes.starts[i + 1] - quotes.starts[i], 0
    spots, weights = np.empty(size), np.empty(size)
    for n in range(quotes.starts[i], quotes.starts[i + 1]):
        if quotes.is_call[n] and quotes.sound[n] and quotes.strike[n] < deep:
            level = 0.5 * (quotes.bid[n] + quotes.ask[n]) + quotes.strike[n] * math.exp(-expiries.interest[i])
            spots[count] = math.log(level / quotes.ratio[n])
            weights[count], count = (quotes.ask[n] - quotes.bid[n] + 1e-4 * level) ** -2.0, count + 1
    return weighted_median(spots[:count], weights[:count]) if count else math.nan


@kernel
def _fit_rate(pairs: Pairs, terms: Terms, expiries: Expiries, rate: Floats, by_slopes: bool) -> None:
    """One flat rate: from the slopes of parity, and from the carry, since dividends are not negative."""
    size, moment, spread = terms.t.size, 0.0, 0.0
    rates, precision = np.zeros(size + 1), np.zeros(size + 1)
    slope, error = parity.slopes(pairs)
    for i in range(size):
        t = terms.t[i]
        if expiries.trusted[i] and terms.spot > 0.0 and not terms.futures:
            left = max(
                terms.spot - present_value(terms.dividends, t, expiries.interest[i]), 0.01 * terms.spot
            )
            moment, spread = moment + t * math.log(expiries.forward[i] / left), spread + t * t
        if by_slopes and expiries.trusted[i] and slope[i] > 0.0 and error[i] < np.inf:
            rates[i] = rate[0] + _RATE_GAIN * (-math.log(slope[i]) / t - rate[0])
            precision[i] = 1.0 / ((_RATE_GAIN * error[i] / (slope[i] * t)) ** 2 + _RATE_CURVATURE**2)
    # Over a few days a late spot outweighs any carry; a month's worth of nothing shrinks that away.
    rates[size], precision[size] = min(max(moment / (spread + 1.0 / 144.0), 0.0), 0.2), RATE_PRIOR**-2
    best, total = weighted_median(rates, precision), 0.0
    for _ in range(3):
        total = moment = 0.0
        for i in range(size + 1):
            weight = precision[i] / (1.0 + 0.2 * precision[i] * (rates[i] - best) ** 2)
            total, moment = total + weight, moment + weight * rates[i]
        best = moment / total
    rate[1] = min(math.hypot(total**-0.5, _RATE_CURVATURE), RATE_PRIOR)
    if not abs(best - rate[0]) < _WITHIN_NOISE * rate[1]:
        rate[0] = min(max(best, -0.1), 1.0)


@kernel
def _on_its_future(expiries: Expiries, i: int) -> Path:
    """A future does not drift, and no other expiry tells how its variance accrues."""
    table = np.zeros((4, 2))
    table[0, 1], table[2, 1], table[3, 1] = expiries.t[i], expiries.interest[i], 1.0
    table[1, :] = math.log(expiries.forward[i])
    return Path(table[0], table[1], table[2], table[3], table[0, :0], table[0, :0])


@kernel
def _round(
    quotes: Quotes, terms: Terms, expiries: Expiries, state: Estimate
) -> tuple[bool, float, Dividends]:
    """New premiums for the expiries whose carry or vols have moved. Returns whether there were any."""
    size, basis, moved = terms.t.size, state.basis, False
    tolerance = np.maximum(_WITHIN_NOISE * np.minimum(expiries.error, 0.01), _SETTLED)
    for i in range(size):
        if expiries.trusted[i] and not abs(math.log(expiries.forward[i]) - basis[i, 0]) < tolerance[i]:
            _imply(quotes, i, terms.t[i], expiries.forward[i], math.exp(-expiries.interest[i]), state)
    by_calls = _spot_by_calls(quotes, expiries)
    path, dividends = exercise_path(expiries, terms.spot, by_calls, terms.dividends, terms.imply_dividends)
    for i in range(size):
        if terms.futures and not expiries.trusted[i]:
            continue
        own, last = (_on_its_future(expiries, i), 1) if terms.futures else (path, i + 1)
        dropped = 0.0
        for n in range(own.drop.size):
            dropped += own.drop[n] * (own.ex_t[n] <= terms.t[i])
        now = (own.growth[last] - dropped, own.growth[last] - own.growth[0], own.interest[last], dropped)
        is_settled = True
        for n in range(len(now)):
            is_settled &= abs(now[n] - basis[i, n]) < tolerance[i]
        if not is_settled:
            forward, moved = math.exp(now[0]), True
            if not expiries.trusted[i]:
                _imply(quotes, i, terms.t[i], forward, math.exp(-expiries.interest[i]), state)
            change = _price(quotes, i, forward, own, last, state)
            for n in range(len(now)):
                basis[i, n] = now[n]
            if change > tolerance[i] / 0.2:  # the vols were too high by it, and a fifth of that comes back
                basis[i, 0] = math.nan
    return moved, math.exp(path.growth[0]), dividends


@kernel
def settle(quotes: Quotes, raw: Pairs, terms: Terms, state: Estimate) -> tuple[Pairs, float, Dividends]:
    """Brings `state` to rest. Returns the pairs as European ones, the quotes' spot and the dividends."""
    fits_rate, spot, dividends = math.isnan(terms.interest[0]), terms.spot, terms.dividends
    pairs = _european_pairs(quotes, raw, state)
    if fits_rate and math.isnan(state.rate[0]):
        _fit_rate(pairs, terms, _expiries(pairs, terms, 0.0 * terms.t, state.variance), state.rate, False)
    for _ in range(_MOST_ROUNDS):
        interest = state.rate[0] * terms.t if fits_rate else terms.interest
        expiries = _expiries(pairs, terms, interest, state.variance)
        if not expiries.trusted.any():
            break
        moved, spot, dividends = _round(quotes, terms, expiries, state)
        if not moved:
            break
        pairs = _european_pairs(quotes, raw, state)
        if fits_rate:
            _fit_rate(pairs, terms, expiries, state.rate, True)
    return pairs, spot, dividends
