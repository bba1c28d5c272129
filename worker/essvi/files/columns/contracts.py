"""Which option each row is about: from its own columns, else from its symbol."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np

from essvi.errors import InputError
from essvi.files.cells.numbers import is_number
from essvi.files.cells.symbols import Series, Venue, parse_symbols
from essvi.files.columns.layout import MORNINGS, RIGHTS, TRUTHS, keyword
from essvi.files.columns.roles import plain
from essvi.files.columns.row_checks import RowChecks
from essvi.files.formats.table import Codes, Column, constant, is_blank
from essvi.files.markets import MORNING_ROOTS, root_of, underlying_of
from essvi.model.arrays import Bools, Floats, Ints
from essvi.names import name_fault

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

    @property
    def roots(self) -> Column:
        roots = [series and series.root for series in self.series]
        return Column(self.column.name, roots, self.codes)


def read_venue(sieve: RowChecks, symbols: Symbols | None) -> Venue | None:
    if symbols and (venues := [series.venue for series in symbols.series if series]):
        return max(set(venues), key=venues.count)
    rights = sieve.columns["right"].sample() if "right" in sieve.columns else []
    return "india" if rights and all(keyword(cell) in ("ce", "pe", "xx") for cell in rights) else None


def read_strikes(sieve: RowChecks, symbols: Symbols | None, header: str) -> Floats:
    if "strike" not in sieve.columns:
        if symbols is None:
            raise InputError(
                f"no column holds strikes or option symbols; give --column strike=NAME ({header})"
            )
        sieve.reject(
            (symbols.strike < 1e-9) | (symbols.strike > 1e12), symbols.column, "has an absurd strike"
        )
        return symbols.strike
    strike = sieve.required("strike")
    if "expiry" in sieve.columns and plain(sieve.columns["expiry"].name) == "exdate":
        known = strike[sieve.keep]
        if known.size and known.min() >= 500 and not (known % 10).any():
            sieve.notes.assume("strikes are in thousandths, as OptionMetrics writes them")
            return strike / 1000
    return strike


def read_rights(sieve: RowChecks, symbols: Symbols | None) -> Bools | None:
    """True for a call; None if the file does not say."""
    if (column := sieve.columns.get("right")) is None:
        return symbols.each(lambda series: series.is_call) == 1 if symbols else None
    spellings = RIGHTS | TRUTHS if plain(column.name) == "iscall" else RIGHTS
    sides = np.array([spellings.get(keyword(cell), "") for cell in column.values])
    sieve.reject((sides == "")[column.codes], column, "is neither a call nor a put")
    is_call: Bools = (sides == "C")[column.codes]
    if symbols:
        stated = symbols.each(lambda series: series.is_call)
        sieve.reject(
            (stated >= 0) & (stated != is_call), symbols.column, "disagrees with the row on call or put"
        )
    return is_call


def read_mornings(sieve: RowChecks, symbols: Symbols | None) -> Bools:
    """Which rows settle on the opening prices."""
    column = sieve.columns.get("settlement")
    # Under the bare name, figures are settlement prices.
    if column and not (plain(column.name) == "settlement" and any(map(is_number, column.sample()))):
        return np.array([MORNINGS.get(keyword(cell), False) for cell in column.values])[column.codes]
    roots = _roots(sieve, symbols)
    return np.array([root_of(str(root)) in MORNING_ROOTS for root in roots.values])[roots.codes]


def _roots(sieve: RowChecks, symbols: Symbols | None) -> Column:
    if symbols:
        return symbols.roots
    if "root" in sieve.columns:
        return sieve.columns["root"]
    # A column of names is one of roots if it tells SPXW from SPX.
    names = sieve.columns.get("underlying")
    if names and any(root_of(str(name)) != underlying_of(str(name)) for name in names.values):
        return names
    return constant("root", "", sieve.size)


def read_names(sieve: RowChecks, symbols: Symbols | None) -> tuple[list[str], Ints] | None:
    """The underlyings, and each row's place among them; None if the file names none."""
    columns = sieve.columns
    column = symbols.roots if symbols else columns.get("underlying") or columns.get("root")
    if column is None:
        return None
    names = ["" if is_blank(cell) else underlying_of(str(cell)) for cell in column.values]
    faults = [name_fault(name) for name in names]
    bad = np.array(list(map(bool, faults)))[column.codes]
    sieve.reject(bad, column, lambda code: f"cannot be used: {faults[code]}")
    _leave_out_adjusted(sieve, _roots(sieve, symbols))
    seen: dict[str, tuple[int, str]] = {}
    codes = [seen.setdefault(name.casefold(), (len(seen), name))[0] for name in names]
    return [name for _, name in seen.values()], np.array(codes, np.int64)[column.codes]


def _leave_out_adjusted(sieve: RowChecks, column: Column) -> None:
    """After a split or a merger, AAPL1 delivers something other than AAPL does."""
    roots = [root_of(str(cell)) for cell in column.values]
    standard = set(roots)
    adjusted = [root[-1:].isdigit() and root[:-1] in standard for root in roots]
    if any(adjusted):
        names = sorted({root for root, is_adjusted in zip(roots, adjusted, strict=True) if is_adjusted})
        sieve.notes.assume(f"left out the adjusted contracts of {', '.join(names[:5])}")
        sieve.keep &= ~np.array(adjusted)[column.codes]
