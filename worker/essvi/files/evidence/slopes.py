"""How prices change with the strike, which shows their unit and tells calls from puts.

By put-call parity a call less its put falls by the discount factor for each unit of strike. Alone, a call
falls and a put rises, by no more than that.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from essvi.files.columns.groups import firsts
from essvi.model.arrays import Bools, Floats, Ints

_FEW_ROWS, _SMILES_SAMPLED = 2000, 12
"""A larger table is judged by some of its expiries, as a column has one unit throughout. Chosen so that
one odd expiry decides nothing, and the sorting costs little beside the reading."""
_LEAST_SLOPES = 3  # the fewest whose median ignores one bad price
_PAIRS_FOR_A_LINE = 12  # a judgement: so many do not fall on a line by chance
_ROUNDING = 0.006  # rounding a call and a put to cents leaves a standard deviation of 0.004
_CLOSE, _MOST = 0.25, 0.6
"""Parity holds if most slopes are this close to their median. Judgements, wide enough for stale trades."""


class Parity(NamedTuple):
    slope: float
    """The discount factor, if prices and strikes are in one unit."""
    forward: Floats
    """For some rows, the strike at which a call and a put would be worth the same."""
    rows: Ints
    is_tight: bool
    """True if the slope is known to a few percent."""


@dataclass(frozen=True)
class Smiles:
    """Some whole expiries of a table, by strike."""

    rows: Ints
    smile: Ints
    strike: Floats

    @classmethod
    def sample(cls, smile: Ints, strike: Floats) -> "Smiles":
        """`smile` is the same for the rows of one underlying and expiry."""
        known = strike > 0
        if len(smile) > _FEW_ROWS:
            known &= np.isin(smile, smile[:: len(smile) // _SMILES_SAMPLED])
        rows = np.flatnonzero(known)
        rows = rows[np.lexsort((strike[rows], smile[rows]))]
        return cls(rows, smile[rows], strike[rows])

    def _last_prices(self, price: Floats, among: Bools) -> Ints:
        """The places of one priced row for each smile and strike."""
        places = np.flatnonzero((price[self.rows] > 0) & among[self.rows])
        changes = (np.diff(self.smile[places]) != 0) | (np.diff(self.strike[places]) != 0)
        return places[np.append(changes, True)] if places.size else places

    def _slopes(self, places: Ints, values: Floats, reach: float) -> Floats:
        """From each place to the one that is `reach` of its smile further up, or the next."""
        starts = firsts(self.smile[places])
        sizes = np.diff(starts, append=places.size)
        further = np.arange(places.size) + np.repeat(np.maximum(reach * sizes, 1).astype(np.int64), sizes)
        low = np.flatnonzero(further < np.repeat(starts + sizes, sizes))
        high, strike = further[low], self.strike[places]
        return (values[high] - values[low]) / (strike[high] - strike[low])

    def slopes(self, price: Floats, among: Bools, reach: float = 0.25) -> Floats:
        """Of the prices of some rows. A wide reach evens out stale prices."""
        places = self._last_prices(price, among)
        return self._slopes(places, price[self.rows[places]], reach)

    def direction(self, price: Floats, among: Bools) -> float:
        """From −1 if the prices of some rows always fall with the strike, to 1 if they always rise."""
        signs = np.sign(self.slopes(price, among))
        return float(signs.sum() / max(np.count_nonzero(signs), _LEAST_SLOPES))

    def _pairs(self, price: Floats, is_call: Bools) -> tuple[Ints, Floats]:
        """The places of the calls that have a put, and each call less its put."""
        calls, puts = self._last_prices(price, is_call), self._last_prices(price, ~is_call)
        # NumPy orders complex numbers by their real part, and then by the other.
        keys = self.smile + 1j * self.strike
        _, of_call, of_put = np.intersect1d(keys[calls], keys[puts], assume_unique=True, return_indices=True)
        return calls[of_call], price[self.rows[calls[of_call]]] - price[self.rows[puts[of_put]]]

    def are_european(self, price: Floats, is_call: Bools, strike_scale: float) -> bool:
        """True if parity holds to the rounding of a cent, at a discount plainly below 1.

        Early exercise would bend that line by about the interest on the strike. Only prices from a European
        model are so exact: a market's mids never are.
        """
        places, gap = self._pairs(price, is_call)
        is_discounted = False
        for own in np.split(np.arange(places.size), firsts(self.smile[places])[1:]):
            if own.size >= _PAIRS_FOR_A_LINE:
                strike = self.strike[places[own]] / strike_scale
                centred = strike - strike.mean()
                discount = -(centred @ gap[own]) / (centred @ centred)
                error = np.std(gap[own] + discount * centred)
                if not error < min(_ROUNDING, 1e-4 * strike.mean()):
                    return False
                is_discounted |= bool((1 - discount) * np.ptp(strike) > 10 * max(error, _ROUNDING / 2))
        return is_discounted

    def parity(self, price: Floats, is_call: Bools) -> Parity | None:
        """None if too few strikes have a call and a put, or their differences lie on no line."""
        places, gap = self._pairs(price, is_call)
        if (slopes := self._slopes(places, gap, 0.5)).size < _LEAST_SLOPES:
            return None
        slope = float(np.median(slopes))
        if not slope or np.mean(np.abs(slopes / slope - 1) < _CLOSE) < _MOST:
            return None
        is_tight = slopes.size >= 2 * _LEAST_SLOPES and np.mean(np.abs(slopes / slope - 1) < 0.05) > 0.8
        return Parity(abs(slope), self.strike[places] - gap / slope, self.rows[places], bool(is_tight))
