"""Which option each row is about: from its own columns, else from its symbol."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from essvi.errors import InputError
from essvi.files.cells.rights import right_of
from essvi.files.cells.symbols import Series, Venue, parse_symbols
from essvi.files.columns.layout import keyword
from essvi.files.columns.roles import plain
from essvi.files.columns.row_checks import RowChecks
from essvi.files.formats.table import Codes, Column, encode
from essvi.model.arrays import Bools, Floats, Ints

_EPOCH = date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Symbols:
    """A column of symbols: row i is of `series[codes[i]]`."""

    column: Column
    series: list[Series | None]
    codes: Codes
    strike: Floats

    @classmethod
    def read(cls, column: Column) -> "Symbols":
        series, codes, strikes = parse_symbols(column.values)
        return cls(column, series, codes[column.codes], strikes[column.codes])

    def each(self, read: Callable[[Series], int]) -> Ints:
        """−1 where a row has no symbol."""
        return np.array([read(series) if series else -1 for series in self.series], np.int64)[self.codes]

    @property
    def days(self) -> Ints:
        return self.each(lambda series: series.expiry.toordinal() - _EPOCH)

    @cached_property
    def roots(self) -> Column:
        roots, places = encode((series and series.root for series in self.series), len(self.series))
        return Column(self.column.name, roots, places[self.codes])


def venue_of(checks: RowChecks, symbols: Symbols | None) -> Venue | None:
    if symbols and (venues := [series.venue for series in symbols.series if series and series.venue]):
        return max(set(venues), key=venues.count)
    rights = checks.columns["right"].sample() if "right" in checks.columns else []
    return "india" if rights and all(keyword(cell) in ("ce", "pe", "xx") for cell in rights) else None


def strikes_of(checks: RowChecks, symbols: Symbols | None, header: str) -> Floats:
    if "strike" not in checks.columns:
        if symbols is None:
            raise InputError(
                f"no column holds strikes or option symbols; give --column strike=NAME ({header})"
            )
        checks.reject(
            (symbols.strike < 1e-9) | (symbols.strike > 1e12), symbols.column, "has an absurd strike"
        )
        return symbols.strike
    strike = checks.required("strike")
    is_optionmetrics = "expiry" in checks.columns and plain(checks.columns["expiry"].name) == "exdate"
    known = strike[checks.keep]  # an extract may have too few rows for the prices to show it
    if (
        is_optionmetrics
        and not checks.scales
        and known.size
        and known.min() >= 500
        and not (known % 10).any()
    ):
        checks.notes.assume("strikes are in thousandths, as OptionMetrics writes them (--strike-scale)")
        checks.scales["strike"] = 1000
        return strike / 1000
    return strike


def peek_rights(checks: RowChecks, symbols: Symbols | None) -> Bools | None:
    """True for a call, with no row rejected; None if the file does not say."""
    if column := checks.columns.get("right"):
        return column.where(lambda cell: right_of(cell) == "C")
    return symbols.each(lambda series: series.is_call) == 1 if symbols else None


def rights_of(checks: RowChecks, symbols: Symbols | None) -> Bools | None:
    """The same, with the rows rejected that are neither or contradict their symbol."""
    is_call = peek_rights(checks, symbols)
    if column := checks.columns.get("right"):
        checks.reject(~column.where(right_of), column, "is neither a call nor a put")
        if symbols:
            stated = symbols.each(lambda series: series.is_call)
            checks.reject(
                (stated >= 0) & (stated != is_call), symbols.column, "disagrees with the row on call or put"
            )
    return is_call
