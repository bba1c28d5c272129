"""The scanned events that can go into a window together, because none of them makes anything happen."""

from typing import NamedTuple

import numpy as np

from essvi.compiled import inline_kernel, kernel
from essvi.market.window.rows import COLUMNS, EXPIRY, KIND, SPOT, TS, OptionIndex, holds
from essvi.market.wire.events import Spot, Trade
from essvi.market.wire.scanner_tables import ROOT, SPOT_TICK, TYPE, TYPES, UNREAD
from essvi.model.arrays import Floats, Ints

DAYS_A_ROOT = 100_000
"""A date under a root is known by its days from 1970, which are fewer than this, plus this for each root
that comes before its own."""
NO_ROOTS: Floats = np.zeros(1)

_PRICES, _NEW_OPTIONS, _SPOTS = range(3)


class Run(NamedTuple):
    size: int
    newest: int
    counts: list[int]
    """By place in `TYPES`."""

    @property
    def trades(self) -> int:
        return self.counts[TYPES.index(Trade)]

    @property
    def spots(self) -> int:
        return self.counts[TYPES.index(Spot)]


@inline_kernel
def _copy(rows: Floats, n: int, into: Floats, place: int) -> int:
    for column in range(COLUMNS):
        into[place, column] = rows[n, column]
    return place + 1


@inline_kernel
def _expiry(rows: Floats, n: int, roots: Floats, dates: Floats) -> float:
    """Row n's expiry as an instant; 0 if its root or its date is not among those given."""
    root = 0
    while root < roots.size and roots[root] != rows[n, ROOT]:
        root += 1
    if root == roots.size or rows[n, EXPIRY] > 0.0:
        return float(rows[n, EXPIRY]) if root < roots.size else 0.0
    wanted, low, high = root * DAYS_A_ROOT - rows[n, EXPIRY], 0, dates.shape[1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if dates[0, middle] < wanted else (low, middle)
    known = -rows[n, EXPIRY] < DAYS_A_ROOT and low < dates.shape[1] and dates[0, low] == wanted
    return float(dates[1, low]) if known else 0.0


@kernel
def _sort_out(
    rows: Floats,
    earliest: int,
    latest: int,
    roots: Floats,
    dates: Floats,
    table: OptionIndex,
    held: Floats,
    piles: Floats,
    counts: Ints,
) -> tuple[int, int, int, int]:
    prices = unknown = spots = newest = 0
    for n in range(len(rows)):
        if rows[n, KIND] == UNREAD or not earliest <= rows[n, TS] < latest:
            break
        if rows[n, KIND] == SPOT_TICK:
            spots = _copy(rows, n, piles[_SPOTS], spots)
        else:
            expiry = _expiry(rows, n, roots, dates)
            if expiry == 0.0:
                break
            rows[n, EXPIRY] = expiry
            prices = _copy(rows, n, piles[_PRICES], prices)
            if not holds(table, held, rows, n):
                unknown = _copy(rows, n, piles[_NEW_OPTIONS], unknown)
        counts[int(rows[n, TYPE])] += 1
        newest = max(newest, int(rows[n, TS]))
    return prices, unknown, spots, newest


def next_run(
    rows: Floats,
    earliest: int,
    latest: int,
    dates: Floats,
    table: OptionIndex,
    held: Floats,
    roots: Floats = NO_ROOTS,
) -> tuple[Run, Floats, Floats, list[tuple[float, float]]]:
    """The run, its option prices, those of them whose option is not `held`, and its spots by time.

    It ends before a root that is not in `roots`, or a date that is not in the first row of `dates`.
    """
    piles, counts = np.empty((3, len(rows), COLUMNS)), np.zeros(len(TYPES), np.int64)
    prices, unknown, spots, newest = _sort_out(
        rows, earliest, latest, roots, dates, table, held, piles, counts
    )
    ticks = [(row[TS], row[SPOT]) for row in piles[_SPOTS, :spots].tolist()]
    run = Run(prices + spots, newest, counts.tolist())
    return run, piles[_PRICES, :prices], piles[_NEW_OPTIONS, :unknown], ticks
