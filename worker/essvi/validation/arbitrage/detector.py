"""The six families of static arbitrage of Cohen, Reisinger and Wang, with no constraint matrix.

Prices are calls in units of the discounted forward, strikes are in units of the forward, and the
underlying is the call of strike 0 and price 1. Nearly every arbitrage sells one option and covers it
with others that expire no sooner. So rather than list the conditions, which are cubic in number, the
detector finds each option's cheapest cover: a running minimum for a spread, a lower convex hull for a
butterfly. That misses nothing, holds for bids and asks as it does for mids, and needs linear memory.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from essvi.errors import InputError
from essvi.model.arrays import Floats, Ints, floats

Family = Literal[
    "outright",
    "vertical spread",
    "vertical butterfly",
    "calendar spread",
    "calendar vertical spread",
    "calendar butterfly",
]
FAMILIES: tuple[Family, ...] = get_args(Family)

UNDERLYING = -1
"""The option index of a leg in the underlying."""

TOLERANCE = 1e-10
"""A millionth of a basis point of the forward: above rounding, and far below any tick."""


class PriceViolation(NamedTuple):
    """A portfolio that can never lose, and is paid `size` to hold."""

    family: Family
    options: tuple[int, ...]
    """Indices into the prices given, or `UNDERLYING`. The option at fault is first."""
    quantities: tuple[float, ...]
    """Negative for a leg that is sold."""
    size: float
    """In units of the discounted forward."""


def find_violations(
    t: ArrayLike,
    moneyness: ArrayLike,
    bid: ArrayLike,
    ask: ArrayLike | None = None,
    *,
    tolerance: float = TOLERANCE,
    calendar: bool = True,
) -> list[PriceViolation]:
    """Each option's worst violation in each family, the largest first.

    `moneyness` is strike / forward; `bid` and `ask` are call prices over the discounted forward, NaN
    for a side that is absent. With no `ask`, options are bought and sold at `bid`. Arrays broadcast,
    and indices refer to them flattened. Without `calendar`, as for options on different futures, each
    expiry is searched alone. Raises `InputError`.
    """
    given = (t, moneyness, bid, bid if ask is None else ask)
    try:
        t, x, bids, asks = (array.ravel() for array in np.broadcast_arrays(*map(floats, given)))
    except (TypeError, ValueError) as error:
        raise InputError(f"maturities, strikes and prices must be numbers of one shape ({error})") from None
    if not (np.isfinite(t) & np.isfinite(x) & (x > 0.0)).all():
        raise InputError("maturities must be finite, and strikes positive and finite")
    if np.isinf(bids).any() or np.isinf(asks).any() or (ask is None and np.isnan(bids).any()):
        raise InputError("a price is not a finite number")
    return sorted(_Book(x, bids, asks, tolerance).search(t, calendar), key=lambda violation: -violation.size)


def _running_argmin(values: Floats) -> Ints:
    """For each place, that of the least value up to it; the nearest among equals."""
    lowest = values == np.minimum.accumulate(values)
    return np.maximum.accumulate(np.where(lowest, np.arange(values.size), 0))


class _Book:
    """The prices, with the underlying appended so that `UNDERLYING` indexes it."""

    def __init__(self, x: Floats, bid: Floats, ask: Floats, tolerance: float) -> None:
        # Strikes that differ only by rounding are one strike.
        self.x = np.append(np.maximum(np.round(x, 13), 1e-13), 0.0)
        self.bid = np.append(np.where(np.isnan(bid), -np.inf, bid), 1.0)
        self.ask = np.append(np.where(np.isnan(ask), np.inf, ask), 1.0)
        self.tolerance = tolerance

    def search(self, t: Floats, calendar: bool) -> Iterator[PriceViolation]:
        """Go from the last expiry to the first, carrying what the later ones offer."""
        if not t.size:
            return
        order = np.lexsort((self.x[:-1], t))
        expiry = np.append(t, -np.inf)
        later = hull = np.array([UNDERLYING])
        for options in reversed(np.split(order, np.flatnonzero(np.diff(t[order])) + 1)):
            offers = self._cheapest(np.append(UNDERLYING, options))
            yield from self._bounds(options)
            yield from self._verticals(options, offers)
            yield from self._butterflies("vertical butterfly", *self._chords(options, self._hull(offers)))
            if not calendar:
                continue
            yield from self._calendars(options, later[1:])
            hull = self._hull(self._cheapest(np.append(offers, hull)))
            sold, left, right = self._chords(options, hull)
            mixed = np.maximum(expiry[left], expiry[right]) > expiry[sold]
            yield from self._butterflies("calendar butterfly", sold[mixed], left[mixed], right[mixed])
            later = self._cheapest(np.append(later, offers))

    def _cheapest(self, options: Ints) -> Ints:
        """The best offer at each strike, by strike; the first given among equals."""
        options = options[self.ask[options] < np.inf]
        options = options[np.argsort(self.x[options], kind="stable")]
        is_first = np.append(True, np.diff(self.x[options]) > 0.0)
        asks, strike = self.ask[options], np.cumsum(is_first) - 1
        best = np.flatnonzero(asks == np.minimum.reduceat(asks, np.flatnonzero(is_first))[strike])
        first: Ints = best[np.append(True, np.diff(strike[best]) > 0)]
        return options[first]

    def _hull(self, offers: Ints) -> Ints:
        """The corners of the lower convex hull, whose slopes are the isotonic regression of the slopes."""
        if offers.size < 3:
            return offers
        widths = np.diff(self.x[offers])
        corners: Ints = isotonic_regression(np.diff(self.ask[offers]) / widths, weights=widths).blocks
        return offers[corners]

    def _chords(self, options: Ints, hull: Ints) -> tuple[Ints, Ints, Ints]:
        """The options struck strictly between two corners of a hull, and those corners."""
        above = np.minimum(np.searchsorted(self.x[hull], self.x[options]), hull.size - 1)
        between = self.x[hull[above]] > self.x[options]
        return options[between], hull[above[between] - 1], hull[above[between]]

    def _bounds(self, options: Ints) -> Iterator[PriceViolation]:
        """Offers below zero, and below the forward's intrinsic value."""
        yield from self._found("outright", -self.ask[options], (options, 1.0))
        options = options[self.x[options] < 1.0]
        shortfall = 1.0 - self.x[options] - self.ask[options]
        yield from self._found("vertical spread", shortfall, (options, 1.0), (UNDERLYING, -1.0))

    def _verticals(self, options: Ints, offers: Ints) -> Iterator[PriceViolation]:
        """A call bid above a lower strike's offer, or by parity a put bid above a higher strike's."""
        strikes = self.x[offers]
        below = np.searchsorted(strikes, self.x[options], side="right") - 1
        yield from self._spreads("vertical spread", options, offers[_running_argmin(self.ask[offers])[below]])
        options, below = options[below < offers.size - 1], below[below < offers.size - 1]
        falling = offers[::-1]
        cover = falling[_running_argmin(self.ask[falling] + self.x[falling])][::-1][below + 1]
        excess = self.bid[options] - self.ask[cover] - (self.x[cover] - self.x[options])
        yield from self._found("vertical spread", excess, (options, -1.0), (cover, 1.0))

    def _calendars(self, options: Ints, later: Ints) -> Iterator[PriceViolation]:
        if not later.size:
            return
        place = np.searchsorted(self.x[later], self.x[options])
        nearest = later[np.minimum(place, later.size - 1)]
        same = self.x[nearest] == self.x[options]
        yield from self._spreads("calendar spread", options[same], nearest[same])
        cover = later[_running_argmin(self.ask[later])[place[place > 0] - 1]]
        yield from self._spreads("calendar vertical spread", options[place > 0], cover)

    def _spreads(self, family: Family, sold: Ints, bought: Ints) -> Iterator[PriceViolation]:
        return self._found(family, self.bid[sold] - self.ask[bought], (sold, -1.0), (bought, 1.0))

    def _butterflies(self, family: Family, sold: Ints, left: Ints, right: Ints) -> Iterator[PriceViolation]:
        share = (self.x[right] - self.x[sold]) / (self.x[right] - self.x[left])
        excess = self.bid[sold] - share * self.ask[left] - (1.0 - share) * self.ask[right]
        return self._found(family, excess, (sold, -1.0), (left, share), (right, 1.0 - share))

    def _found(
        self, family: Family, sizes: Floats, *legs: tuple[Ints | int, Floats | float]
    ) -> Iterator[PriceViolation]:
        broken = np.flatnonzero(sizes > self.tolerance)
        if broken.size:
            options, quantities = (
                zip(*(np.broadcast_to(leg, sizes.shape)[broken].tolist() for leg in part), strict=True)
                for part in zip(*legs, strict=True)
            )
            for row in zip(options, quantities, sizes[broken].tolist(), strict=True):
                yield PriceViolation(family, *row)
