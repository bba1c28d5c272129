"""The scanned events that can go into a window together, because none of them makes anything happen."""

from typing import NamedTuple

import numpy as np

from essvi.compiled import inline_kernel, kernel
from essvi.market.window.rows import (
    CALL_TRADE,
    COLUMNS,
    EXPIRY,
    KIND,
    PUT_TRADE,
    SPOT,
    TS,
    OptionIndex,
    holds,
)
from essvi.market.wire.scanner import SPOT_TICK, UNREAD
from essvi.model.arrays import Floats


class Run(NamedTuple):
    size: int
    trades: int
    spots: int
    newest: int


@inline_kernel
def _copy(rows: Floats, n: int, into: Floats, place: int) -> int:
    for column in range(COLUMNS):
        into[place, column] = rows[n, column]
    return place + 1


@kernel
def _sort_out(
    rows: Floats, earliest: int, latest: int, dates: Floats, table: OptionIndex, held: Floats, piles: Floats
) -> tuple[int, int, int, int, int]:
    prices = unknown = spots = trades = newest = 0
    days, instants = dates[0], dates[1]
    for n in range(len(rows)):
        kind = rows[n, KIND]
        if kind == UNREAD or not earliest <= rows[n, TS] < latest:
            break
        if kind == SPOT_TICK:
            spots = _copy(rows, n, piles[2], spots)
        else:
            if rows[n, EXPIRY] < 0.0:
                place = np.searchsorted(days, -rows[n, EXPIRY])
                if place == days.size or days[place] != -rows[n, EXPIRY]:  # a date not seen yet
                    break
                rows[n, EXPIRY] = instants[place]
            prices, trades = _copy(rows, n, piles[0], prices), trades + (kind in (PUT_TRADE, CALL_TRADE))
            if not holds(table, held, rows, n):
                unknown = _copy(rows, n, piles[1], unknown)
        newest = max(newest, int(rows[n, TS]))
    return prices, unknown, spots, trades, newest


def next_run(
    rows: Floats, earliest: int, latest: int, dates: Floats, table: OptionIndex, held: Floats
) -> tuple[Run, Floats, Floats, list[tuple[float, float]]]:
    """The run, its option prices, those of them whose option is not `held`, and its spots by time."""
    piles = np.empty((3, *rows.shape))
    prices, unknown, spots, trades, newest = _sort_out(rows, earliest, latest, dates, table, held, piles)
    ticks = [(row[TS], row[SPOT]) for row in piles[2, :spots].tolist()]
    return Run(prices + spots, trades, spots, newest), piles[0, :prices], piles[1, :unknown], ticks
