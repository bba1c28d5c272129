"""A table's rows as arrays, before anything is known of their market's clock."""

from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from essvi.errors import InputError
from essvi.files.cells.date_columns import MISSING, DateColumn, Times, at_time_of_day, settle_order
from essvi.files.cells.numbers import decimal_marks
from essvi.files.cells.symbols import Venue
from essvi.files.columns import contracts, underlyings
from essvi.files.columns.contracts import Symbols
from essvi.files.columns.groups import taking
from essvi.files.columns.layout import EXERCISES, Layout, keyword
from essvi.files.columns.prices import Kind, Prices, prices_of
from essvi.files.columns.roles import NUMERIC_ROLES, PRICE_ROLES, describe
from essvi.files.columns.row_checks import RowChecks
from essvi.files.formats.table import Table, constant, encode, is_blank
from essvi.files.formats.titles import expiry_in, title_facts
from essvi.files.notes import Notes
from essvi.files.options import ChainOptions
from essvi.model.arrays import Bools, Floats, Ints
from essvi.text import quoted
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

    def __len__(self) -> int:
        return len(self.place)

    def select(self, which: Bools | Ints | slice) -> "OptionRows":
        return taking(self, which)


def read_rows(
    table: Table, layout: Layout, options: ChainOptions, file_name: str, notes: Notes
) -> OptionRows:
    """The rows that can be read; the others go to `notes`. Raises `InputError` if a column is lacking."""
    header = describe(table.header)
    _supply(layout, table, options, PurePath(file_name).name, notes)
    numeric = {role: column for role, column in layout.columns.items() if role in NUMERIC_ROLES}
    given = options.decimal
    marks = dict.fromkeys(numeric, given) if given else decimal_marks(numeric, table.point_by_default)
    checks = RowChecks(layout, marks, notes)
    symbols = Symbols.read(layout.columns["symbol"]) if "symbol" in layout.columns else None
    _pass_over_empty(checks)
    if symbols:
        checks.reject(np.isnan(symbols.strike), symbols.column, "is not an option symbol")
    strike = contracts.strikes_of(checks, symbols, header)
    prices = prices_of(checks, header)
    is_call = contracts.rights_of(checks, symbols)
    if layout.sides_guessed and is_call is not None and _puts_come_first(strike, prices, checks):
        is_call = ~is_call
    venue = contracts.venue_of(checks, symbols)
    times = _read_times(checks, symbols, options, venue)
    if not {"expiry", "t", "days"} & {*times, *layout.columns}:
        raise InputError(f"the file gives no expiry; give --expiry DATE or --column expiry=NAME ({header})")
    names, name = underlyings.names_of(checks, symbols) or ([], np.zeros(checks.size, np.int64))
    trade_id = layout.columns.get("trade_id") or constant("", None, checks.size)
    lives = {
        r: checks.peek(r) if "expiry" in times else checks.required(r)
        for r in ("t", "days")
        if r in layout.columns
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
        trade_id=encode(trade_id.values, len(trade_id.values))[1][trade_id.codes].astype(np.int64),
        ts=times.get("ts"),
        traded_at=times.get("traded_at"),
        expiry=times.get("expiry"),
        t=lives.get("t"),
        days=lives.get("days"),
        root=underlyings.roots_of(checks, symbols),
    )
    return rows.select(checks.keep & (prices.kind == "quote" or prices.bid > 0))


def _supply(layout: Layout, table: Table, options: ChainOptions, file_name: str, notes: Notes) -> None:
    """Adds, as columns, what the table lacks and the flags, the title lines or the file's name state."""
    columns, facts = layout.columns, title_facts(table.titles)
    if not {"expiry", "symbol", "t", "days"} & set(columns):
        if options.expiry is None and "expiry" not in facts and (named := expiry_in(file_name)):
            notes.assume(f"the expiry is {named}, from the file's name (--expiry)")
            facts["expiry"] = named
    elif options.expiry is not None:
        raise InputError("--expiry is for a file that gives no expiry, and this one does")
    else:
        facts.pop("expiry", None)
    if options.right and {"right", "symbol"} & set(columns):
        raise InputError("--right is for a file that does not tell calls from puts, and this one does")
    given: dict[str, tuple[str, object]] = {
        role: (f"the {_TITLES[role]} above the table", cell) for role, cell in facts.items()
    }
    given |= {r: (f"--{r}", v) for r, v in (("expiry", options.expiry), ("right", options.right)) if v}
    for role, (name, cell) in given.items():
        column = constant(name, cell, len(layout.places))
        unreadable = role in ("ts", "expiry") and role not in columns and DateColumn(column).faults
        if unreadable and not (role == "ts" and options.as_of):
            flag = "--as-of" if role == "ts" else "--expiry"
            raise InputError(f"{name}, {quoted(cell, 80)}, {unreadable[0]}; give {flag} as 2024-03-15")
        if not unreadable and role not in columns:
            columns[role] = column
            if role == "ts" and not options.as_of:
                notes.assume(f"the quote time is {quoted(cell, 60)}, from above the table (--as-of)")
    if "bid" in columns and "1545" in columns["bid"].name:  # Cboe DataShop's daily files
        columns.setdefault("time", constant(columns["bid"].name, "15:45 ET", len(layout.places)))


_TITLES = {"ts": "date", "expiry": "expiry", "spot": "price", "underlying": "name"}


def _pass_over_empty(checks: RowChecks) -> None:
    """A row, or one side of it, that has no price and names no option is no mistake."""
    empty = np.ones(checks.size, bool)
    for role in sorted(PRICE_ROLES & set(checks.columns)):
        if empty.any():
            empty &= np.isnan(checks.peek(role))
    for role in {"symbol", "strike"} & set(checks.columns):
        column = checks.columns[role]
        blanks = [code for code in np.unique(column.codes[empty]).tolist() if is_blank(column.values[code])]
        checks.keep &= ~(empty & np.isin(column.codes, blanks))


def _puts_come_first(strike: Floats, prices: Prices, checks: RowChecks) -> bool:
    """A call less a put falls as the strike rises."""
    left, right = np.split(prices.ask, 2)
    gap, strike = left - right, strike[: len(left)]
    known = np.isfinite(gap + strike)
    if prices.are_vols or np.unique(strike[known]).size < 2:
        checks.notes.assume("calls are on the left and puts on the right")
        return False
    return bool(
        np.sign(gap[known] - np.median(gap[known])) @ np.sign(strike[known] - np.median(strike[known])) > 0
    )


def _read_times(
    checks: RowChecks, symbols: Symbols | None, options: ChainOptions, venue: Venue | None
) -> dict[str, Times]:
    dated: dict[str, DateColumn] = {
        r: DateColumn(checks.columns[r]) for r in ("ts", "expiry", "traded_at") if r in checks.columns
    }
    symbol_days = symbols.days if symbols else None
    times = {}
    for role, column in dated.items():
        given = options.date_order if options.date_order in column.orders else None
        order = given or settle_order(dated, role, symbol_days, weekends=venue == "crypto")
        times[role] = column.times(order)
        if role != "traded_at":
            checks.reject(times[role].value == MISSING, column.column, column.fault)
    if "ts" in times and "time" in checks.columns and not times["ts"].timed.any():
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
