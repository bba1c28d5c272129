"""Which of a table's columns hold the prices to fit."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from essvi.errors import InputError
from essvi.files.columns.roles import plain
from essvi.files.columns.row_checks import RowChecks
from essvi.model.arrays import Bools, Floats
from essvi.text import quoted

Kind = Literal["quote", "mark", "trade"]
"""A mark is one price that stands for the market, such as a mid or a settlement."""

_FEW_QUOTES = 0.1
"""The share of two-sided rows below which a market is taken to be shut. A judgement: open ones have half."""


@dataclass(frozen=True)
class Prices:
    """NaN where there is none. For marks and trades, bid and ask are the same."""

    kind: Kind
    bid: Floats
    ask: Floats
    are_vols: bool = False


def price_roles(checks: RowChecks, header: str) -> tuple[str, ...]:
    """Quotes if there are any: a last trade beside them is of another moment, and is left out."""
    columns = checks.columns
    if {"bid", "ask"} <= set(columns):
        quotes = int(np.count_nonzero((checks.peek("bid") > 0) & (checks.peek("ask") > 0)))
        if quotes >= _FEW_QUOTES * checks.size or not _better_filled(checks, quotes):
            return "bid", "ask"
        checks.notes.assume("almost no option has a bid and an ask, as happens while the market is shut")
    elif lone := [role for role in ("bid", "ask") if role in columns]:
        other = "ask" if lone == ["bid"] else "bid"
        raise InputError(f"no column holds the {other}; give --column {other}=NAME ({header})")
    if "price" in columns and ("trade_id" in columns or "mark" not in columns):
        return ("price",)
    for roles in (("mark",), ("bid_vol", "ask_vol"), ("vol",)):
        if set(roles) <= set(columns):
            return roles
    raise InputError(
        "no column holds prices; give --column bid=NAME --column ask=NAME, --column price=NAME, "
        f"or --column vol=NAME for volatilities ({header})"
    )


def prices_of(checks: RowChecks, roles: tuple[str, ...]) -> Prices:
    if len(roles) == 2:
        return Prices("quote", checks.positive(roles[0]), checks.positive(roles[1]), roles[0] == "bid_vol")
    [role], columns = roles, checks.columns
    price = checks.positive(role)
    if role == "vol":
        return Prices("mark", price, price, are_vols=True)
    checks.notes.assume(f"prices are those of the column {quoted(columns[role].name)} (--column {role}=NAME)")
    if role == "price" and "size" in columns and "traded_at" not in columns:
        price = _traded(price, checks)
    return Prices("trade" if role == "price" else "mark", price, price)


def untraded_settlements(checks: RowChecks, roles: tuple[str, ...]) -> Bools | None:
    """The rows whose price is an exchange's estimate; None unless there are settlements and volumes."""
    if roles != ("mark",) or "size" not in checks.columns:
        return None
    return None if re.search("mid|mark", plain(checks.columns["mark"].name)) else ~(checks.peek("size") > 0)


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
