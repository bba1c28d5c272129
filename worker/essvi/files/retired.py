"""Released functions of the file reader, under the names and arguments that they had. See `essvi.moves`."""

from essvi.files.cells.date_columns import Times, at_time_of_day
from essvi.files.cells.symbols import Venue
from essvi.files.columns import contracts, underlyings
from essvi.files.columns.contracts import Symbols
from essvi.files.columns.prices import Prices, price_roles, prices_of
from essvi.files.columns.row_checks import RowChecks
from essvi.files.formats.table import Column
from essvi.model.arrays import Bools, Floats, Ints


def read_venue(sieve: RowChecks, symbols: Symbols | None) -> Venue | None:
    return contracts.venue_of(sieve, symbols)


def read_strikes(sieve: RowChecks, symbols: Symbols | None, header: str) -> Floats:
    return contracts.strikes_of(sieve, symbols, header)


def read_rights(sieve: RowChecks, symbols: Symbols | None) -> Bools | None:
    return contracts.rights_of(sieve, symbols)


def read_mornings(sieve: RowChecks, symbols: Symbols | None) -> Bools:
    return underlyings.mornings_of(sieve, symbols)


def read_names(sieve: RowChecks, symbols: Symbols | None) -> tuple[list[str], Ints] | None:
    return underlyings.names_of(sieve, symbols)


def read_prices(sieve: RowChecks, header: str) -> Prices:
    return prices_of(sieve, price_roles(sieve, header))


def with_time_of_day(dates: Times, column: Column, sieve: RowChecks) -> Times:
    return at_time_of_day(dates, column, sieve)
