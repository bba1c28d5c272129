"""Option symbols: OCC and its broker variants, Cboe's older form, Bloomberg, Deribit, OKX and NSE."""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from essvi.files.cells.months import ENGLISH_MONTHS
from essvi.files.formats.table import Cell, Cells, Codes, encode
from essvi.model.arrays import Floats

Venue = Literal["us", "crypto", "india"]


class Series(NamedTuple):
    """What a symbol says besides the strike."""

    root: str
    expiry: date
    is_call: bool
    venue: Venue | None
    """None if the form is used in many markets."""


Symbol = tuple[Series, float]

_ROOT = r"(?:O:|[.^$_+-])?(\d{0,4}[A-Z][A-Z0-9./-]{0,6}?)"
_STRIKE = r"(\d+(?:[.D]\d+)?)"
_DECIMAL = r"(\d+(?:\.\d+)?)"
_STRIKE_AND_RIGHT = rf"\$?{_DECIMAL} ?([CP])(?:ALL|UT)?"
_OCC_SERIES = re.compile(rf"{_ROOT} *(\d\d)(\d\d)(\d\d)([CP])")


@lru_cache(maxsize=4096)
def _date(year: str, month: str | int, day: str) -> date:
    number = month if isinstance(month, int) else ENGLISH_MONTHS.get(month.lower()) or int(month)
    return date(int(year) + 2000 * (len(year) == 2), number, int(day))


@lru_cache(maxsize=4096)
def occ_series(text: str) -> Series | None:
    """An OCC symbol without the eight digits of its strike."""
    if found := _OCC_SERIES.fullmatch(text):
        with suppress(ValueError):
            return Series(found[1], _date(found[2], found[3], found[4]), found[5] == "C", "us")
    return None


def _broker(root: str, year: str, month: str, day: str, right: str, strike: str) -> Symbol:
    return Series(root, _date(year, month, day), right == "C", "us"), float(strike)


def _spelled(root: str, month: str, day: str, year: str, strike: str, right: str) -> Symbol:
    return _broker(root, year, month, day, right, strike)


def _bloomberg(
    root: str, exchange: str | None, month: str, day: str, year: str, right: str, strike: str
) -> Symbol:
    return Series(root, _date(year, month, day), right == "C", "us" if exchange == "US" else None), float(
        strike
    )


def _day_first(root: str, day: str, month: str, year: str, strike: str, right: str) -> Symbol:
    return Series(root, _date(year, month, day), right == "C", None), float(strike)


def _month_first(root: str, month: str, day: str, year: str, strike: str, right: str) -> Symbol:
    return _day_first(root, day, month, year, strike, right)


def _year_first(root: str, year: str, month: str, day: str, strike: str, right: str) -> Symbol:
    return _broker(root, year, month, day, right, strike)


def _old_cboe(root: str, year: str, day: str, letter: str, strike: str) -> Symbol:
    is_put, month = divmod(ord(letter) - ord("A"), 12)
    return Series(root, _date(year, month + 1, day), not is_put, "us"), float(strike)


def _okx(root: str, year: str, month: str, day: str, strike: str, right: str) -> Symbol:
    return Series(root, _date(year, month, day), right == "C", "crypto"), float(strike.replace("D", "."))


def _deribit(root: str, day: str, month: str, year: str, strike: str, right: str) -> Symbol:
    return _okx(root, year, month, day, strike, right)


def _nse(root: str, day: str, month: str, year: str, right: str, strike: str) -> Symbol:
    return Series(root, _date(year, month, day), right == "C", "india"), float(strike)


_FORMS: list[tuple[re.Pattern[str], Callable[..., Symbol]]] = [
    (re.compile(pattern), build)
    for pattern, build in (
        # BTC-27FEB26-68000-P, XRP_USDC-27FEB26-1d5-C
        (rf"([A-Z0-9]+(?:_[A-Z]+)?)-(\d\d?)([A-Z]{{3}})(\d\d)-{_STRIKE}-([CP])(?:-USD[TC])?", _deribit),
        # BTC-USD-260227-68000-P, BTC-260227-68000-P
        (rf"([A-Z0-9]+)(?:-USD[A-Z_]*)?-(\d\d|\d{{4}})(\d\d)(\d\d)-{_STRIKE}-([CP])", _okx),
        # 11 Jan 1075.00 (SPXW1128A1075-E)
        (r"(?:.*\()?([A-Z]+\d??)(\d\d)(\d\d)([A-X])(\d+(?:\.\d+)?)(?:-[A-Z0-9])?\)?", _old_cboe),
        # .SPXW230317C4000, -AAPL230317C152.5
        (rf"{_ROOT}[ _]*(\d\d)(\d\d)(\d\d)([CP])(\d{{1,7}}(?:\.\d+)?)", _broker),
        # SPXW 03/17/2023 4000.00 C
        (rf"{_ROOT} (\d\d)/(\d\d)/(\d{{4}}) (\d+(?:\.\d+)?) ([CP])(?:ALL|UT)?", _spelled),
        # SPXW US 04/19/24 C5000 Index, SX5E 12/20/24 P4800 Index
        (
            rf"{_ROOT}(?: ([A-Z]{{2}}))? (\d\d?)/(\d\d?)/(\d\d) ([CP]){_DECIMAL}(?: EQUITY| INDEX)?",
            _bloomberg,
        ),
        # AAPL 19APR24 170 C, SPY 19 APR 2024 500 PUT
        (rf"{_ROOT} (\d\d?)[- ]?([A-Z]{{3}})[- ]?(\d\d|\d{{4}}) {_STRIKE_AND_RIGHT}", _day_first),
        # SPY Apr 19 2024 $500.00 Call, AAPL Apr19'24 170 PUT
        (rf"{_ROOT} ([A-Z]{{3}}) ?(\d\d?)[ ,']+(\d\d|\d{{4}}) {_STRIKE_AND_RIGHT}", _month_first),
        # SPY|20240419|500.00C, SPY 240419 500 C
        (rf"{_ROOT}[| ](\d\d|\d{{4}})(\d\d)(\d\d)[| ]{_STRIKE_AND_RIGHT}", _year_first),
        # OPTIDXNIFTY30-12-2025PE13000.00
        (r"OPT(?:IDX|STK)(.+?)(\d\d)-(\d\d)-(\d{4})([CP])E(\d+(?:\.\d+)?)", _nse),
    )
]


def parse_symbol(cell: Cell) -> Symbol | None:
    if not isinstance(cell, str) or len(cell) > 80:
        return None
    text = unicodedata.normalize("NFKC", cell).strip().upper()
    if text[-8:].isdecimal() and (series := occ_series(text[:-8])):
        return series, int(text[-8:]) / 1000
    for pattern, build in _FORMS:
        if found := pattern.fullmatch(text):
            with suppress(ValueError):
                return build(*found.groups())
    return None


def parse_symbols(cells: Cells) -> tuple[list[Series | None], Codes, Floats]:
    """The distinct series, and each cell's place among them and its strike; None and NaN for no symbol."""
    with suppress(TypeError, IndexError):  # most chains hold nothing but exact OCC symbols
        heads, codes = encode([cell[:-8] for cell in cells], len(cells))
        series = list(map(occ_series, heads))
        if all(series) and (digits := "".join([cell[-8:] for cell in cells]).encode()).isdigit():
            places = np.frombuffer(digits, np.uint8).reshape(-1, 8) - ord("0")
            return series, codes, places @ 10.0 ** np.arange(7, -1, -1) / 1000
    parsed = [parse_symbol(cell) or (None, np.nan) for cell in cells]
    return *encode([one for one, _ in parsed], len(cells)), np.array([strike for _, strike in parsed])
