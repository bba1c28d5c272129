"""Option prices as rows of one array, and the rule for which rows are worth keeping."""

import struct

import numpy as np

from essvi.compiled import kernel
from essvi.model.arrays import Floats, Ints

EXPIRY, STRIKE, KIND, TS, BID, ASK, SPOT = range(7)
"""Instants are microseconds, which a float holds exactly. An absent side or spot is 0."""
COLUMNS = 7
KINDS = 4
PUT_QUOTE, PUT_TRADE, CALL_QUOTE, CALL_TRADE = range(KINDS)
TRADES_KEPT = 15

pack = struct.Struct(f"{COLUMNS}d").pack


@kernel
def _compare_values(rows: Floats, a: int, b: int) -> float:
    """Orders rows of one time by value and never by arrival, so that reordering changes nothing."""
    a_withdraws, b_withdraws = rows[a, BID] + rows[a, ASK] == 0.0, rows[b, BID] + rows[b, ASK] == 0.0
    if a_withdraws != b_withdraws:
        return 1.0 if a_withdraws else -1.0
    for column in (BID, ASK, SPOT):
        if rows[a, column] != rows[b, column]:
            return float(rows[a, column] - rows[b, column])
    return 0.0


@kernel
def _by_expiry(rows: Floats, order: Ints) -> Ints:
    """A stable counting sort: expiries are few, and this is several times faster than `np.lexsort`."""
    expiries, count = np.empty(order.size), 0
    for n in range(order.size):
        at = np.searchsorted(expiries[:count], rows[n, EXPIRY])
        if at == count or expiries[at] != rows[n, EXPIRY]:
            for later in range(count, at, -1):
                expiries[later] = expiries[later - 1]
            expiries[at], count = rows[n, EXPIRY], count + 1
    rank, starts = np.empty(order.size, np.int64), np.zeros(count + 1, np.int64)
    for n in range(order.size):
        rank[n] = np.searchsorted(expiries[:count], rows[n, EXPIRY])
        starts[rank[n] + 1] += 1
    for at in range(count):
        starts[at + 1] += starts[at]
    ordered = np.empty(order.size, np.int64)
    for n in order:
        ordered[starts[rank[n]]] = n
        starts[rank[n]] += 1
    return ordered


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
        order = _by_expiry(rows, np.argsort(rows[:, STRIKE].copy()))
    return rows.take(_survivors(rows, order, float(horizon), float(cut)), axis=0)
