"""Which of a table's columns hold the prices to fit."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from essvi.errors import InputError
from essvi.files.columns.row_checks import RowChecks
from essvi.model.arrays import Floats
from essvi.text import quoted

Kind = Literal["quote", "mark", "trade"]
"""A mark is one price that stands for the market, such as a mid or a settlement."""

_FEW_QUOTES = 0.1


@dataclass(frozen=True)
class Prices:
    """NaN where there is none. For marks and trades, bid and ask are the same."""

    kind: Kind
    bid: Floats
    ask: Floats
    are_vols: bool = False


def prices_of(checks: RowChecks, header: str) -> Prices:
    """Quotes if there are any: a last trade beside them is of another moment, and is left out."""
    columns = checks.columns
    if {"bid", "ask"} <= set(columns):
        bid, ask = checks.peek("bid"), checks.peek("ask")
        quotes = int(np.count_nonzero((bid > 0) & (ask > 0)))
        if quotes >= _FEW_QUOTES * checks.size or not _better_filled(checks, quotes):
            return Prices("quote", checks.checked("bid", bid), checks.checked("ask", ask))
        checks.notes.assume("almost no option has a bid and an ask, as happens while the market is shut")
    elif lone := [role for role in ("bid", "ask") if role in columns]:
        other = "ask" if lone == ["bid"] else "bid"
        raise InputError(f"no column holds the {other}; give --column {other}=NAME ({header})")
    is_tape = "price" in columns and ("trade_id" in columns or "mark" not in columns)
    if is_tape or "mark" in columns:
        role = "price" if is_tape else "mark"
        checks.notes.assume(
            f"prices are those of the column {quoted(columns[role].name)} (--column {role}=NAME)"
        )
        price = checks.positive(role)
        if is_tape and "size" in columns and "traded_at" not in columns:
            price = _traded(price, checks)
        return Prices("trade" if is_tape else "mark", price, price)
    if {"bid_vol", "ask_vol"} <= set(columns):
        return Prices("quote", checks.positive("bid_vol"), checks.positive("ask_vol"), are_vols=True)
    if "vol" in columns:
        vol = checks.positive("vol")
        return Prices("mark", vol, vol, are_vols=True)
    raise InputError(
        f"no column holds prices; give --column bid=NAME --column ask=NAME, or --column price=NAME ({header})"
    )


def _better_filled(checks: RowChecks, quotes: int) -> bool:
    return any(np.count_nonzero(checks.peek(role) > 0) * _FEW_QUOTES > quotes for role in ("mark", "price"))


def _traded(price: Floats, checks: RowChecks) -> Floats:
    """With no volume, a last price is that of some earlier day."""
    volume = checks.peek("size")
    idle = (price > 0) & ~(volume > 0)
    if not idle.any() or not (volume > 0).any():
        return price
    checks.notes.assume(f"last prices with no volume are stale; left out {np.count_nonzero(idle):,}")
    return np.where(idle, np.nan, price)
