"""Option prices as rows of one array, and the rule for which rows are worth keeping."""

import struct

import numpy as np

from essvi.compiled import kernel
from essvi.model.arrays import Floats, Ints

EXPIRY, STRIKE, KIND, TS, BID, ASK, SPOT = range(7)
"""Instants are microseconds, which a float holds exactly. An absent side or spot is 0."""
COLUMNS = 7
PUT_QUOTE, PUT_TRADE, CALL_QUOTE, CALL_TRADE = range(4)
TRADES_KEPT = 15

pack = struct.Struct(f"{COLUMNS}d").pack


@kernel
def _is_later(rows: Floats, a: int, b: int) -> bool:
    """Orders rows by time, then by value and never by arrival, so that reordering changes nothing."""
    if rows[a, TS] != rows[b, TS]:
        return bool(rows[a, TS] > rows[b, TS])
    a_withdraws, b_withdraws = rows[a, BID] + rows[a, ASK] == 0.0, rows[b, BID] + rows[b, ASK] == 0.0
    if a_withdraws != b_withdraws:
        return bool(a_withdraws)
    for column in (BID, ASK, SPOT):
        if rows[a, column] != rows[b, column]:
            return bool(rows[a, column] > rows[b, column])
    return False


@kernel
def _survivors(rows: Floats, order: Ints, horizon: float, cut: float) -> Ints:
    kept, count, begin = np.empty(order.size, np.int64), 0, 0
    while begin < order.size:
        end, head, kinds = begin, order[begin], 0
        while end < order.size and (
            rows[order[end], STRIKE] == rows[head, STRIKE] and rows[order[end], EXPIRY] == rows[head, EXPIRY]
        ):
            kinds |= 1 << int(rows[order[end], KIND])
            if rows[order[end], TS] >= cut:
                kept[count] = order[end]
                count += 1
            end += 1
        for kind in (PUT_QUOTE, PUT_TRADE, CALL_QUOTE, CALL_TRADE):
            wanted = TRADES_KEPT if kind in (PUT_TRADE, CALL_TRADE) else 1
            taken = -1
            for _ in range(wanted if kinds >> kind & 1 else 0):
                best = -1
                for n in order[begin:end]:
                    eligible = rows[n, KIND] == kind and horizon <= rows[n, TS] < cut
                    if eligible and (taken < 0 or _is_later(rows, taken, n)):
                        best = n if best < 0 or _is_later(rows, n, best) else best
                if best < 0:
                    break
                kept[count] = taken = best
                count += 1
        begin = end
    return kept[:count]


def compact(rows: Floats, horizon: int, cut: int) -> Floats:
    """Of the rows in [horizon, cut): each option's last quote and last distinct trades. Later rows all stay.

    The result runs by expiry and strike; before the cut, then by kind and from the newest.
    """
    order = np.lexsort((rows[:, STRIKE], rows[:, EXPIRY]))
    return rows[_survivors(rows, order, float(horizon), float(cut))]
