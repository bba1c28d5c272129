"""Columns of names that are not what their headings suggest."""

import re
from dataclasses import replace

import numpy as np

from essvi.files.cells.descriptions import FUTURE, describe_option, described_columns
from essvi.files.cells.symbols import parse_symbol
from essvi.files.columns.groups import group
from essvi.files.columns.layout import Layout
from essvi.files.formats.table import Column, is_blank

_NAMES_SAMPLED = 50  # so that a few underlyings with one option decide nothing
_LEAST_NAMES = 4
"""Fewer names with a strike each may be underlyings with one option each."""


def settle_names(layout: Layout, asked: str | None) -> None:
    """Corrects `layout.columns`. `asked` is the value of --underlying."""
    columns = layout.columns
    symbol = columns.get("symbol")
    if symbol and not any(map(parse_symbol, symbol.sample())) and any(map(describe_option, symbol.sample())):
        del columns["symbol"]
        for role, column in described_columns(symbol).items():
            if role not in layout.chosen:
                columns.setdefault(role, column)
    if "underlying" in columns and "underlying" not in layout.chosen and "strike" in columns:
        candidates = [columns.pop("underlying"), *layout.rivals.get("underlying", ())]
        for column in reversed(candidates):
            if not _names_contracts(column, columns["strike"]):
                columns["underlying"] = column
    if (names := columns.get("underlying")) and asked not in names.values and _names_futures(names):
        columns.setdefault("future", names)
        columns["underlying"] = replace(names, values=[_product(cell) for cell in names.values])


def _names_contracts(names: Column, strikes: Column) -> bool:
    """An underlying has many strikes, and the code of an option has one."""
    if len(names.values) < _LEAST_NAMES:
        return False
    name = names.identities()
    sampled = np.unique(name[:: len(name) // _NAMES_SAMPLED + 1])
    rows = np.isin(name, sampled)
    pairs = group(name[rows], strikes.identities()[rows]).max() + 1
    return bool(sampled.size >= _LEAST_NAMES and pairs < 1.2 * sampled.size)  # a few codes may be misspelt


def _names_futures(names: Column) -> bool:
    """One code with a year of one digit is no proof: USIM5 is a share."""
    found = [FUTURE.fullmatch(str(cell)) for cell in names.values if not is_blank(cell)]
    codes = [code for code in found if code]
    if not codes or len(codes) < len(found):
        return False
    products, contracts = {code[2] for code in codes}, {(code[2], code[3]) for code in codes}
    return len(contracts) > len(products) or all(
        code[1] or re.fullmatch(r"[1-3]\d", code[4]) for code in codes
    )


def _product(cell: object) -> object:
    return code[2] if (code := FUTURE.fullmatch(str(cell))) else cell
