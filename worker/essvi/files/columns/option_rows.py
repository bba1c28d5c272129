"""A table's rows as arrays, before anything is known of their market's clock."""

from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from essvi.errors import InputError
from essvi.files.cells.date_columns import MISSING, DateColumn, Times, at_time_of_day, settle_order
from essvi.files.cells.numbers import decimal_marks
from essvi.files.cells.partial_dates import PartialDates, are_partial
from essvi.files.cells.rights import right_of
from essvi.files.cells.symbols import Venue
from essvi.files.columns import contracts, underlyings
from essvi.files.columns.contracts import Symbols
from essvi.files.columns.groups import taking
from essvi.files.columns.layout import EXERCISES, Layout, keyword
from essvi.files.columns.prices import Kind, price_roles, prices_of, untraded_settlements
from essvi.files.columns.roles import NUMERIC_ROLES, PRICE_ROLES, describe, plain
from essvi.files.columns.row_checks import RowChecks
from essvi.files.columns.stated_facts import supply_facts
from essvi.files.evidence.dates import settle_dates, unused_dates
from essvi.files.evidence.names import settle_names
from essvi.files.evidence.prices import weigh_prices
from essvi.files.formats.table import Column, Table, constant, is_blank
from essvi.files.formats.titles import is_from_the_us
from essvi.files.notes import Notes
from essvi.files.options import ChainOptions
from essvi.model.arrays import Bools, Floats, Ints
from essvi.text import counted
from essvi.times import DAY


@dataclass(frozen=True)
class OptionRows:
    """Arrays have one entry a row, NaN for no value. None stands for a column that the file lacks."""

    kind: Kind
    are_vols: bool
    venue: Venue | None
    names: list[str]
    name: Ints
    """The place in `names`, which is empty if the file names no underlying."""
    place: Ints
    strike: Floats
    is_call: Bools | None
    morning: Bools
    american: Bools | None
    bid: Floats
    ask: Floats
    size: Floats
    spot: Floats
    forward: Floats
    discount: Floats
    trade_id: Ints
    ts: Times | None
    traded_at: Times | None
    expiry: Times | None
    t: Floats | None
    days: Floats | None
    root: underlyings.Roots | None = None
    partial_expiry: PartialDates | None = None
    """In place of `expiry`, where the cells lack the day or the year."""
    untraded: Bools | None = None
    """For settlement prices, the contracts that had no volume."""
    in_coin: bool = False
    are_european: bool = False
    """True if the prices leave no room for early exercise."""
    on_futures: bool = False
    from_the_us: bool = False
    unused_dates: str = ""
    """Completes a message that asks for a quote time, if some column of dates has no role."""

    def __len__(self) -> int:
        return len(self.place)

    def select(self, which: Bools | Ints | slice) -> "OptionRows":
        return taking(self, which)


def read_rows(
    table: Table, layout: Layout, options: ChainOptions, file_name: str, notes: Notes
) -> OptionRows:
    """The rows that can be read; the others go to `notes`. Raises `InputError` if a column is lacking."""
    header, columns = describe(table.header), layout.columns
    settle_names(layout, options.underlying)
    settle_dates(layout, options, notes)
    supply_facts(layout, table, options, PurePath(file_name).name, notes)
    checks = RowChecks(layout, _decimal_marks(layout, table, options), notes)
    symbols = Symbols.read(columns["symbol"]) if "symbol" in columns else None
    if "strike" not in columns and symbols is None:
        raise InputError(f"no column holds strikes or option symbols; give --column strike=NAME ({header})")
    roles = price_roles(checks, header)
    for role in PRICE_ROLES.difference(roles):
        notes.unused |= dict.fromkeys(columns[role].indices if role in columns else (), role)
    findings = weigh_prices(checks, layout, symbols, roles, options)
    notes.scales = checks.scales
    _pass_over_non_options(checks, symbols)
    if symbols:
        checks.reject(np.isnan(symbols.strike), symbols.column, "is not an option symbol")
    strike = contracts.strikes_of(checks, symbols, header)
    prices = prices_of(checks, roles)
    is_call = contracts.rights_of(checks, symbols)
    venue = contracts.venue_of(checks, symbols)
    partial_expiry = _read_partial_expiry(checks, symbols)
    times = _read_times(checks, symbols, options, venue, has_expiry=partial_expiry is None)
    if not {"expiry", "t", "days"} & {*times, *columns}:
        raise InputError(
            "the file gives no expiry; give --expiry DATE or --column "
            f"expiry=NAME{unused_dates(layout)} ({header})"
        )
    names, name = underlyings.names_of(checks, symbols) or ([], np.zeros(checks.size, np.int64))
    lives = {
        r: checks.peek(r) if "expiry" in times else checks.required(r) for r in ("t", "days") if r in columns
    }
    rows = OptionRows(
        kind=prices.kind,
        are_vols=prices.are_vols,
        venue=venue,
        names=names,
        name=name,
        place=layout.places,
        strike=strike,
        is_call=is_call,
        morning=underlyings.mornings_of(checks, symbols),
        american=_read_american(checks),
        bid=prices.bid,
        ask=prices.ask,
        size=checks.peek("size" if prices.kind == "trade" else ""),
        spot=_read_spot(checks) if options.spot is None else np.full(checks.size, options.spot, np.float64),
        forward=checks.positive("forward"),
        discount=_read_discount(checks),
        trade_id=(columns.get("trade_id") or constant("", None, checks.size)).identities(),
        ts=times.get("ts"),
        traded_at=times.get("traded_at"),
        expiry=times.get("expiry"),
        t=lives.get("t"),
        days=lives.get("days"),
        root=underlyings.roots_of(checks, symbols),
        partial_expiry=partial_expiry,
        untraded=untraded_settlements(checks, roles),
        in_coin=findings.in_coin,
        are_european=findings.are_european,
        on_futures=_are_on_futures(columns),
        from_the_us=is_from_the_us(table.text_lines),
        unused_dates=unused_dates(layout),
    )
    return rows.select(checks.keep & (prices.kind == "quote" or prices.bid > 0))


def _decimal_marks(layout: Layout, table: Table, options: ChainOptions) -> dict[str, str]:
    numeric = {role: column for role, column in layout.columns.items() if role in NUMERIC_ROLES}
    if options.decimal:
        return dict.fromkeys(numeric, options.decimal)
    return decimal_marks(numeric, table.point_by_default)


def _pass_over_non_options(checks: RowChecks, symbols: Symbols | None) -> None:
    """Neither a future among the options is a mistake, nor a row or side with no price and no option."""
    columns, empty = checks.columns, np.ones(checks.size, bool)
    for role in sorted(PRICE_ROLES & set(columns)):
        if empty.any():
            empty &= ~(np.abs(checks.peek(role)) > 0)
    if symbols and (nameless := empty & np.isnan(symbols.strike)).any():
        checks.keep &= ~(nameless & symbols.column.where(is_blank))
    if "strike" in columns and (no_strike := ~(np.abs(checks.peek("strike")) > 0)).any():
        checks.keep &= ~(empty & no_strike)
        if {"right", "expiry"} <= set(columns):
            others = (
                checks.keep
                & no_strike
                & ~columns["right"].where(right_of)
                & ~columns["expiry"].where(is_blank)
            )
            checks.keep &= ~others
            if count := int(others.sum()):
                checks.notes.assume(
                    f"passed over {counted(count, 'row')} with no strike and no right, as of futures"
                )


def _read_partial_expiry(checks: RowChecks, symbols: Symbols | None) -> PartialDates | None:
    if (column := checks.columns.get("expiry")) is None or not are_partial(column):
        return None
    if symbols:  # they have the whole date
        del checks.columns["expiry"]
        return None
    partial = PartialDates.read(column)
    unreadable = np.array([date is None for date in partial.dates])[partial.codes]
    checks.reject(unreadable, column, "is not spelled like the other expiries")
    return partial


def _are_on_futures(columns: dict[str, Column]) -> bool:
    """True if the file says so, names each option's future, or prices a future and no other underlying."""
    priced = "forward" in columns and "futur" in plain(columns["forward"].name) and "spot" not in columns
    return priced or "future" in columns or "instrument" in columns


def _read_times(
    checks: RowChecks, symbols: Symbols | None, options: ChainOptions, venue: Venue | None, has_expiry: bool
) -> dict[str, Times]:
    roles = ("ts", "expiry", "traded_at") if has_expiry else ("ts", "traded_at")
    dated = {role: DateColumn(checks.columns[role]) for role in roles if role in checks.columns}
    symbol_days = symbols.days if symbols else None
    times = {}
    for role, column in dated.items():
        given = options.date_order if options.date_order in column.orders else None
        order = given or settle_order(dated, role, symbol_days, weekends=venue == "crypto")
        times[role] = column.times(order)
        if role != "traded_at":
            checks.reject(times[role].value == MISSING, column.column, column.fault)
    if "ts" in times and "time" in checks.columns and not times["ts"].timed[checks.keep].any():
        times["ts"] = at_time_of_day(times["ts"], checks.columns["time"], checks)
    if "traded_at" in times and (times["traded_at"].value == MISSING).all():
        del times["traded_at"]
    if symbol_days is not None and "expiry" not in times:
        never = np.zeros(checks.size, bool)
        times["expiry"] = Times(symbol_days * DAY, never, never)
    return times


def _read_spot(checks: RowChecks) -> Floats:
    spot = checks.positive("spot")
    if np.isnan(spot).all() and {"spot_bid", "spot_ask"} <= set(checks.columns):
        return 0.5 * (checks.positive("spot_bid") + checks.positive("spot_ask"))
    return spot


def _read_discount(checks: RowChecks) -> Floats:
    discount = checks.positive("discount")
    if column := checks.columns.get("discount"):
        checks.reject((discount < 0.01) | (discount > 2), column, "is not a discount factor")
    return discount


def _read_american(checks: RowChecks) -> Bools | None:
    if (column := checks.columns.get("exercise")) is None:
        return None
    return np.array([EXERCISES.get(keyword(cell)) == "american" for cell in column.values])[column.codes]
