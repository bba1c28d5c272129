"""Whether a cell looks like what a role calls for."""

import re
from collections.abc import Callable
from contextlib import suppress

from essvi.files.cells.dates import parse_clock, parse_stamp
from essvi.files.cells.descriptions import describe_option
from essvi.files.cells.numbers import is_number, parse_number
from essvi.files.cells.partial_dates import parse_partial_date
from essvi.files.cells.rights import right_of
from essvi.files.cells.symbols import parse_symbol
from essvi.files.columns.roles import plain
from essvi.files.formats.table import Cell

EXERCISES = {
    **dict.fromkeys(("a", "american", "amer"), "american"),
    **dict.fromkeys(("e", "european", "euro"), "european"),
}
MORNINGS = {"a": True, "am": True, "1": True, "10": True, "p": False, "pm": False, "0": False, "00": False}
"""As keywords, in which 1.0 is 10."""
_OPTIONS_ON_FUTURES = ("fop", "oof", "optfut", "futureoption", "futuresoption")
"""The only kinds of instrument that the reader needs to be told of."""
_FIRST_DATE_NUMBER = 20_000
"""A larger time to expiry is a date: a spreadsheet's count of days reached 29,221 in 1980."""


def keyword(cell: Cell) -> str:
    return plain(str(cell)[:40])


def _is_date(cell: Cell) -> bool:
    return bool(parse_stamp(cell))


def _is_name(cell: Cell) -> bool:
    if not isinstance(cell, str) or is_number(cell) or parse_symbol(cell):
        return False
    return not re.search(r"\d{5}", cell) or bool(re.fullmatch(r"\d+\.[A-Z]+", cell))  # 510050.SH


_TESTS: dict[str, Callable[[Cell], object]] = {
    **dict.fromkeys(("ts", "traded_at"), _is_date),
    **dict.fromkeys(("underlying", "root", "future"), _is_name),
    "expiry": lambda cell: parse_partial_date(cell) or _is_date(cell),
    "time": parse_clock,
    "t": lambda cell: is_number(cell) and not parse_number(cell) > _FIRST_DATE_NUMBER,
    "right": right_of,
    "symbol": lambda cell: parse_symbol(cell) or describe_option(cell),
    "exercise": lambda cell: keyword(cell) in EXERCISES,
    "settlement": lambda cell: keyword(cell) in MORNINGS,
    "instrument": lambda cell: keyword(cell) in _OPTIONS_ON_FUTURES,
    "trade_id": lambda cell: True,
}
"""Every other role is a number."""


def looks_right(role: str, cell: Cell) -> bool:
    with suppress(ValueError):
        return bool(_TESTS.get(role, is_number)(cell))
    return False
