"""What a DBN record's instrument id stands for: a symbol, and for options on futures a definition."""

import re
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

from essvi.errors import InputError
from essvi.files.cells.symbols import parse_symbol
from essvi.files.formats.dbn.records import NANOS_A_DAY, PRICE_UNIT, is_dbn, is_kind, read_records
from essvi.files.formats.source import Source
from essvi.times import EPOCH

_FUTURES_OPTION = re.compile(r"\S+ [CP]\d+")  # ESM4 P5230
_DELIVERY_MONTH = re.compile(r"(?<=.)[FGHJKMNQUVXZ]\d\d?$")


class FuturesOption(NamedTuple):
    """What a definition says of an option whose symbol does not give its expiry."""

    underlying: str
    """The product, such as ES."""
    future: str
    """The contract, such as ESM4."""
    expiry: int
    """Microseconds since the epoch."""
    strike: float
    right: str
    exercise: str | None
    """A or E."""


def needs_definition(symbol: str) -> bool:
    """CME's symbols give the month, and neither the day of expiry nor the strike's decimal point."""
    return bool(_FUTURES_OPTION.fullmatch(symbol))


class Instruments:
    """Ids are looked up by day, as OPRA gives them out anew each day."""

    def __init__(self) -> None:
        self.options: dict[str, FuturesOption] = {}
        """By symbol."""
        self._spans: dict[int, list[tuple[int, int, str]]] = {}

    def read_definitions(self, paths: Iterable[Path]) -> None:
        """Raises `InputError`."""
        for path in paths:
            try:
                with Source(path) as source:
                    if not is_dbn(source):
                        raise InputError("not a DBN file")
                    for record in read_records(source)[1]:
                        self.learn(record)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None

    def learn_mappings(self, metadata: Any) -> None:
        for asked, spans in metadata.mappings.items():
            for span in spans:
                # Either side may be the id: that depends on how the data was asked for.
                number, symbol = (
                    (span["symbol"], asked) if span["symbol"].isdecimal() else (asked, span["symbol"])
                )
                if number.isdecimal() and symbol and not symbol.isdecimal():
                    self._add(int(number), _day(span["start_date"]), _day(span["end_date"]), symbol)

    def learn(self, record: Any) -> bool:
        """Takes in a definition or a live session's mapping. False for any other record."""
        if is_kind(record, "SymbolMappingMsg"):
            self._add(record.instrument_id, 0, _day(date.max), record.stype_out_symbol)
            return True
        if not is_kind(record, "InstrumentDefMsg"):
            return False
        symbol, day, right = record.raw_symbol, record.ts_recv // NANOS_A_DAY, str(record.instrument_class)
        self._add(record.instrument_id, day, day + 1, symbol)
        if right in ("C", "P") and not parse_symbol(symbol):
            future, style = record.underlying, record.cfi[2:3]
            self.options[symbol] = FuturesOption(
                _DELIVERY_MONTH.sub("", future) if _DELIVERY_MONTH.search(future) else record.asset,
                future,
                record.expiration // 1000,
                record.strike_price / PRICE_UNIT,
                right,
                style if style in ("A", "E") else None,
            )
        return True

    def _add(self, number: int, first_day: int, end_day: int, symbol: str) -> None:
        self._spans.setdefault(number, []).append((first_day, end_day, symbol))

    def symbol(self, number: int, day: int) -> str | None:
        """On a day counted from 1970, in UTC."""
        spans = reversed(self._spans.get(number, ()))
        return next((symbol for first, end, symbol in spans if first <= day < end), None)

    def symbols(self) -> set[str]:
        return {symbol for spans in self._spans.values() for _, _, symbol in spans}

    def is_option(self, symbol: str) -> bool:
        return symbol in self.options or needs_definition(symbol) or parse_symbol(symbol) is not None


def _day(day: date) -> int:
    return (day - EPOCH.date()).days
