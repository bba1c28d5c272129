"""A fit's errors, measured against the precision of the market itself.

A price's tolerance is its half spread, or half a tick if it has none, plus what a good fit ordinarily misses
by. Every price of a fitted expiry is judged, also those left out: filters must not hide a market of noise.
"""

import math
from typing import NamedTuple

import numpy as np

from essvi.compiled import kernel, time_value
from essvi.market.screening.drop_reasons import Drop
from essvi.market.screening.filters import Screened
from essvi.model.arrays import Bools, Floats, Ints
from essvi.model.slices import Slices

_ORDINARY_MISFIT = 0.01
"""In units of forward × vol × √t; at the money, 2.5% of the vol. eSSVI misses a tight index market by a
third of that on average."""
_JUMP_MISFIT = 0.05
"""Of an announcement's move, in a slice that is all announcement. If the move is certain in size, an option
at the money is worth 0.1 of it more than under a normal law, and a fit splits that difference."""
_IS_JUDGED = np.isin(
    np.arange(len(Drop)),
    [Drop.KEPT, Drop.IN_THE_MONEY, Drop.OUT_OF_BOUNDS, Drop.TOO_WIDE, Drop.MINIMUM_TICK, Drop.OUTLIER],
)
"""By `Drop`: the prices that have two sides and are of today's contracts."""
_TICKS = np.outer(10.0 ** np.arange(2, -5, -1), [5.0, 1.0]).ravel()
"""The usual tick sizes, from the largest."""


class Misses(NamedTuple):
    """By option of the window; 0 for one that is not judged."""

    error: Floats
    """Model minus market, over the discounted forward."""
    tolerance: Floats
    """In the same unit."""
    delta: Floats
    """Roughly: that of Black's formula."""
    slice_index: Ints


class Errors(NamedTuple):
    """By slice. The first four are of the fitted options."""

    mean_bp: Floats
    mean_in_tolerances: Floats
    quotes: Floats
    """The options with a spread."""
    inside: Floats
    """Those that the model prices inside it."""
    judged: Floats
    """The prices, fitted or not."""
    missed: Floats
    """Those that the model misses by more than their tolerance."""


class _Columns(NamedTuple):
    expiry: Ints
    strike: Floats
    is_call: Bools
    forward: Floats
    discount: Floats
    bid: Floats
    ask: Floats
    reason: Ints


@kernel
def _tick(bid: Floats, ask: Floats) -> float:
    """The largest usual tick that every price with no spread is a multiple of; 0 if there is none."""
    for tick in _TICKS:
        divides = True
        for n in range(bid.size):
            if bid[n] == ask[n] and abs(bid[n] / tick - np.rint(bid[n] / tick)) > 1e-6:
                divides = False
                break
        if divides:
            return float(tick)
    return 0.0


@kernel
def _compare(
    prices: _Columns, expiries: Ints, smiles: Floats, jump: Floats, tick: float
) -> tuple[Misses, Errors]:
    """`smiles` has a row each for θ, ρ and ψ."""
    each, sums = np.zeros((3, prices.bid.size)), np.zeros((7, expiries.size))
    found = Misses(each[0], each[1], each[2], np.zeros(prices.bid.size, np.int64))
    errors, fitted, i = Errors(sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]), sums[6], 0
    for n in range(prices.bid.size):
        while i < expiries.size - 1 and expiries[i] < prices.expiry[n]:
            i += 1
        if expiries[i] != prices.expiry[n] or not _IS_JUDGED[prices.reason[n]]:
            continue
        theta, rho, psi, bid, ask = smiles[0, i], smiles[1, i], smiles[2, i], prices.bid[n], prices.ask[n]
        moneyness, unit = prices.strike[n] / prices.forward[n], prices.forward[n] * prices.discount[n]
        k, sign = math.log(moneyness), 1.0 if prices.is_call[n] else -1.0
        root = math.sqrt((psi * k + theta * rho) ** 2 + theta**2 * (1.0 - rho**2))
        s = math.sqrt(0.5 * (theta + rho * psi * k + root))
        model = unit * (time_value(k, moneyness, s)[0] + max(sign * (1.0 - moneyness), 0.0))
        error = (model - 0.5 * (bid + ask)) / unit
        tolerance = 0.5 * (ask - bid if ask > bid else tick) / unit + _ORDINARY_MISFIT * math.sqrt(theta)
        tolerance += _JUMP_MISFIT * jump[i] ** 1.5 / theta
        found.error[n], found.tolerance[n], found.slice_index[n] = error, tolerance, i
        found.delta[n] = 0.5 * sign * math.erfc(sign * (k / s - 0.5 * s) / math.sqrt(2.0))
        errors.judged[i] += 1.0
        errors.missed[i] += not abs(error) <= tolerance
        if prices.reason[n] == 0:
            fitted[i] += 1.0
            errors.mean_bp[i] += 1e4 * abs(error)
            errors.mean_in_tolerances[i] += abs(error) / tolerance
            errors.quotes[i] += bid < ask
            errors.inside[i] += bid < ask and bid <= model <= ask
    for i in range(expiries.size):
        errors.mean_bp[i] /= fitted[i]
        errors.mean_in_tolerances[i] /= fitted[i]
    return found, errors


def compare(
    screened: Screened, quoted: tuple[Floats, Floats], expiries: Ints, slices: Slices, jump: Floats
) -> tuple[Misses, Errors]:
    """`quoted` are the bids and asks as they came, and `jump` the variance of each slice's announcements."""
    columns = _Columns(*(getattr(screened, name) for name in _Columns._fields))
    return _compare(columns, expiries, np.array([slices.theta, slices.rho, slices.psi]), jump, _tick(*quoted))
