"""Option prices as rows of one array, and the rule for which rows are worth keeping."""

import struct

import numpy as np
from numpy.typing import NDArray

from essvi.compiled import inline_kernel, kernel
from essvi.model.arrays import Floats, Ints

EXPIRY, STRIKE, KIND, TS, BID, ASK, SPOT = range(7)
"""Instants are microseconds, which a float holds exactly. An absent side or spot is 0."""
COLUMNS = 7
KINDS = 4
PUT_QUOTE, PUT_TRADE, CALL_QUOTE, CALL_TRADE = range(KINDS)
TRADES_KEPT = 15
"""Of one option. Its price is their median, so this is odd; a judgement between robustness and staleness."""

pack = struct.Struct(f"{COLUMNS}d").pack

OptionIndex = NDArray[np.int32]
_SCRAMBLE = 0x5851F42D4C957F2D
"""The multiplier of Knuth's MMIX generator. Any large odd number with well-mixed bits would hash as well."""


@inline_kernel
def _compare_values(rows: Floats, a: int, b: int) -> float:
    """Orders rows of one time by value and never by arrival, so that reordering changes nothing."""
    a_withdraws, b_withdraws = rows[a, BID] + rows[a, ASK] == 0.0, rows[b, BID] + rows[b, ASK] == 0.0
    if a_withdraws != b_withdraws:
        return 1.0 if a_withdraws else -1.0
    for column in (BID, ASK, SPOT):
        if rows[a, column] != rows[b, column]:
            return float(rows[a, column] - rows[b, column])
    return 0.0


@inline_kernel
def _same_option(some: Floats, n: int, others: Floats, other: int) -> bool:
    same = some[n, STRIKE] == others[other, STRIKE] and some[n, EXPIRY] == others[other, EXPIRY]
    return bool(same and (some[n, KIND] >= CALL_QUOTE) == (others[other, KIND] >= CALL_QUOTE))


@inline_kernel
def _slot(table: OptionIndex, held: Floats, rows: Floats, n: int) -> int:
    """Where the table has row n's option, or else would put it."""
    expiry, strike = np.float64(rows[n, EXPIRY]).view(np.int64), np.float64(rows[n, STRIKE]).view(np.int64)
    mixed = (expiry * _SCRAMBLE + strike) * _SCRAMBLE
    slot = ((mixed ^ mixed >> 32) + (rows[n, KIND] >= CALL_QUOTE)) * _SCRAMBLE >> 32 & table.size - 1
    while table[slot] >= 0 and not _same_option(rows, n, held, table[slot]):
        slot = slot + 1 & table.size - 1
    return int(slot)


@kernel
def _index(rows: Floats, table: OptionIndex, firsts: Ints) -> None:
    slot = 0
    for n in range(len(rows)):
        if not (n and _same_option(rows, n, rows, n - 1)):
            slot = _slot(table, rows, rows, n)
        if table[slot] < 0:
            table[slot] = n
        firsts[n] = table[slot]


def index(rows: Floats) -> tuple[OptionIndex, Ints]:
    """A hash table of the options among some rows, and for each row the first with the same option."""
    table = np.full(1 << (3 * len(rows) // 2).bit_length(), -1, np.int32)
    firsts = np.empty(len(rows), np.int64)
    _index(rows, table, firsts)
    return table, firsts


@inline_kernel
def holds(table: OptionIndex, held: Floats, rows: Floats, n: int) -> bool:
    """Whether row n's option is among the rows `held`, whose `index` the table is."""
    return bool(table[_slot(table, held, rows, n)] >= 0)


@kernel
def _by_option(firsts: Ints, options: Ints) -> Ints:
    """A counting sort of the rows. `options` are the values in `firsts`, in the order wanted."""
    places, total = np.zeros(firsts.size, np.int64), 0
    for first in firsts:
        places[first] += 1
    for first in options:
        places[first], total = total, total + places[first]
    order = np.empty(firsts.size, np.int64)
    for n, first in enumerate(firsts):
        order[places[first]] = n
        places[first] += 1
    return order


@kernel
def _survivors(rows: Floats, order: Ints, horizon: float, cut: float) -> Ints:
    kept, count = np.empty(order.size, np.int64), 0
    newest, held = np.empty((KINDS, TRADES_KEPT + 1), np.int64), np.zeros(KINDS, np.int64)
    for place in range(order.size):
        n = order[place]
        ts, kind = rows[n, TS], int(rows[n, KIND])
        if ts >= cut:
            kept[count] = n
            count += 1
        elif ts >= horizon:
            rank, lead = held[kind], 1.0
            while rank > 0:
                other = newest[kind, rank - 1]
                lead = ts - rows[other, TS] if ts != rows[other, TS] else _compare_values(rows, n, other)
                if lead <= 0.0:
                    break
                rank -= 1
            if lead != 0.0:
                for later in range(held[kind], rank, -1):
                    newest[kind, later] = newest[kind, later - 1]
                newest[kind, rank] = n
                held[kind] = min(held[kind] + 1, TRADES_KEPT if kind in (PUT_TRADE, CALL_TRADE) else 1)
        following = order[min(place + 1, order.size - 1)]
        if (
            following == n
            or rows[following, STRIKE] != rows[n, STRIKE]
            or rows[following, EXPIRY] != rows[n, EXPIRY]
        ):
            for kind in range(KINDS):
                for rank in range(held[kind]):
                    kept[count] = newest[kind, rank]
                    count += 1
                held[kind] = 0
    return kept[:count]


def compact(compacted: Floats, added: Floats, horizon: int, cut: int) -> Floats:
    """Of the rows in [horizon, cut): each option's last quote and last distinct trades. Later rows all stay.

    The result runs by expiry and strike; before the cut, then by kind and from the newest.
    """
    rows, order = compacted, np.arange(len(compacted))
    if len(added):
        rows = np.concatenate((compacted, added))
        _, firsts = index(rows)
        options = np.flatnonzero(firsts == np.arange(len(rows)))
        order = _by_option(firsts, options[np.lexsort((rows[options, STRIKE], rows[options, EXPIRY]))])
    return rows.take(_survivors(rows, order, float(horizon), float(cut)), axis=0)
