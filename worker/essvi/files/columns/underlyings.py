"""Each row's underlying and option root, and whether it settles in the morning."""

import re

import numpy as np
from numpy.typing import NDArray

from essvi.files.cells.numbers import is_number
from essvi.files.columns.contracts import Symbols
from essvi.files.columns.groups import distinct
from essvi.files.columns.layout import MORNINGS, keyword
from essvi.files.columns.roles import plain
from essvi.files.columns.row_checks import RowChecks
from essvi.files.formats.table import Cell, Column, constant, encode, is_blank
from essvi.files.markets import TICKER, known_name, root_of, underlying_of
from essvi.market.roots import MORNING_ROOTS
from essvi.model.arrays import Bools, Ints
from essvi.names import name_fault

Roots = NDArray[np.object_]
"""Each row's option root; "" where the file gives none."""


def _text(cell: Cell) -> str:
    """A word for "no value" is a ticker if it is short and in capitals: NA, NAN and NAT are all listed."""
    return "" if is_blank(cell) and not re.fullmatch("[A-Z]{1,3}", str(cell)) else str(cell)


def _root_column(checks: RowChecks, symbols: Symbols | None) -> Column:
    if symbols:
        return symbols.roots
    if "root" in checks.columns:
        return checks.columns["root"]
    # A column of names is one of roots if it tells SPXW from SPX.
    names = checks.columns.get("underlying")
    if names and any(root_of(str(name)) != underlying_of(str(name)) for name in names.values):
        return names
    return constant("root", "", checks.size)


def roots_of(checks: RowChecks, symbols: Symbols | None) -> Roots:
    column = _root_column(checks, symbols)
    return np.array([root_of(_text(cell)) for cell in column.values], object)[column.codes]


def mornings_of(checks: RowChecks, symbols: Symbols | None) -> Bools:
    """Which rows settle on the opening prices."""
    column = checks.columns.get("settlement")
    # Under the bare name, figures are settlement prices.
    if column and not (plain(column.name) == "settlement" and any(map(is_number, column.sample()))):
        return np.array([MORNINGS.get(keyword(cell), False) for cell in column.values])[column.codes]
    roots = _root_column(checks, symbols)
    return np.array([root_of(str(root)) in MORNING_ROOTS for root in roots.values])[roots.codes]


def names_of(checks: RowChecks, symbols: Symbols | None) -> tuple[list[str], Ints] | None:
    """The underlyings, and each row's place among them; None if the file names none."""
    stated = checks.columns.get("underlying")
    if symbols:
        column = _beside_symbols(stated, symbols) if stated else symbols.roots
    elif (found := stated or checks.columns.get("root")) is None:
        return None
    else:
        column = found
    names = [underlying_of(_text(cell)) for cell in column.values]
    faults = [name_fault(name) for name in names]
    bad = np.array(list(map(bool, faults)))[column.codes]
    checks.reject(bad, column, lambda code: f"cannot be used: {faults[code]}")
    if symbols or "root" in checks.columns:
        names = _with_numbered_roots_joined(names, column, checks)
    seen: dict[str, tuple[int, str]] = {}
    places = [seen.setdefault(name.casefold(), (len(seen), name))[0] for name in names]
    return [name for _, name in seen.values()], np.array(places, np.int64)[column.codes]


def _beside_symbols(stated: Column, symbols: Symbols) -> Column:
    """The stated name where it is a US ticker, whose root may be spelled otherwise or be a second one.

    Elsewhere such a column may hold a future, a currency or a description, and the root is the name.
    """
    roots = symbols.roots
    pairs, codes = distinct(stated.codes.astype(np.int64) * len(roots.values) + roots.codes)
    is_us = {series.root for series in symbols.series if series and series.venue == "us"}
    names = []
    for own, of_root in zip(*(part.tolist() for part in np.divmod(pairs, len(roots.values))), strict=True):
        name, root = root_of(_text(stated.values[own])), roots.values[of_root]
        is_suffixed = root != name and re.split(r"\W", name)[0] == root  # AAPL.O
        use_root = root not in is_us or is_suffixed or not TICKER.fullmatch(name)
        names.append(root if use_root or known_name(root) or known_name(name) else name)
    cells, places = encode(names, len(names))
    return Column(stated.name, cells, places[codes])


def _with_numbered_roots_joined(names: list[str], column: Column, checks: RowChecks) -> list[str]:
    """AAPL1 is a root of AAPL if both are there, unless their spots show two underlyings."""
    places = {name: code for code, name in enumerate(names)}
    if not (numbered := [name for name in names if name[-1:].isdigit() and name[:-1] in places]):
        return names
    spots = np.full(len(names), np.nan)
    spots[column.codes] = checks.peek("spot")
    joined = {n: n[:-1] for n in numbered if not abs(spots[places[n]] / spots[places[n[:-1]]] - 1) > 0.01}
    return [joined.get(name, name) for name in names]
