"""A DBN file of option prices as a chain's table.

Databento delivers one schema a file, so the definitions and the underlying's prices come in companion files.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from essvi.errors import InputError
from essvi.files.cells.symbols import parse_symbol
from essvi.files.columns.roles import Names
from essvi.files.formats.dbn.instruments import FuturesOption, Instruments, needs_definition
from essvi.files.formats.dbn.prices import read_prices
from essvi.files.formats.dbn.records import is_dbn, read_records
from essvi.files.formats.source import Source
from essvi.files.formats.table import Table
from essvi.files.formats.workbooks import read_frame
from essvi.files.markets import underlying_of
from essvi.files.notes import Notes
from essvi.text import counted, printable, quoted


def companions_among(paths: Sequence[Path]) -> tuple[list[Path], tuple[Path, ...]]:
    """The files to read as chains or events; and the DBN files of definitions, or with no option in them."""
    companions = tuple(path for path in paths if len(paths) > 1 and _is_companion(path))
    others = [path for path in paths if path not in companions]
    # With no DBN chain to join they are read as chains, which says what they lack.
    return (others, companions) if companions and any(map(_metadata, others)) else (list(paths), ())


def _metadata(path: Path) -> Any:
    """None for a pipe, which can be read only once, and for what is not sound DBN."""
    with suppress(InputError):
        if path.is_file():
            with Source(path) as source:
                return read_records(source)[0] if is_dbn(source) else None
    return None


def _is_companion(path: Path) -> bool:
    if (metadata := _metadata(path)) is None:
        return False
    instruments = Instruments()
    instruments.learn_mappings(metadata)
    symbols = instruments.symbols()
    return str(metadata.schema) == "definition" or (
        bool(symbols) and not any(map(instruments.is_option, symbols))
    )


def read_dbn(source: Source, names: Names, notes: Notes, companions: Sequence[Path] = ()) -> Table:
    """Raises `InputError`."""
    import pandas as pd

    notes.unit, instruments, others = "record", Instruments(), []
    for path in companions:
        try:
            with Source(path) as companion:
                others.append(read_prices(companion, instruments))
        except InputError as error:
            raise InputError(f"{printable(str(path))}, given with it: {error}") from None
    prices = read_prices(source, instruments)
    if prices.empty:
        raise InputError(
            "the DBN file has no quote and no trade; give one of option prices, in a schema such as "
            "cbbo-1m, bbo-1m, cmbp-1, mbp-1 or trades, and any definitions with it"
        )
    options = _options(prices, instruments, source, notes)
    levels = pd.concat([prices, *others]).sort_values("ts", kind="stable")
    frame = _contracts(options, instruments, levels[~levels["symbol"].isin(options["symbol"].unique())])
    frame.insert(0, "quote_time", pd.to_datetime(options["ts"].to_numpy() // 1000, unit="us", utc=True))
    columns = (
        {"trade_price": "bid", "size": "size"} if options["is_trade"].all() else {"bid": "bid", "ask": "ask"}
    )
    for name, column in columns.items():
        frame[name] = options[column].to_numpy()
    return replace(read_frame(frame, names), places=options["record"].to_numpy())


def _options(prices: Any, instruments: Instruments, source: Source, notes: Notes) -> Any:
    """The rows of options whose terms are known: the quotes, or the trades if there is no quote."""
    symbols = prices["symbol"].unique().tolist()

    def undefined() -> list[str]:
        return [
            symbol for symbol in symbols if needs_definition(symbol) and symbol not in instruments.options
        ]

    if undefined() and not instruments.options and source.size is not None:
        beside = [path for path in sorted(source.path.parent.glob("*definition*.dbn*")) if _metadata(path)]
        instruments.read_definitions(beside)
        if instruments.options:
            notes.assume("the options' definitions come from the DBN files in the same folder")
    known = [symbol for symbol in symbols if symbol in instruments.options or parse_symbol(symbol)]
    if not known:
        if lacking := undefined():
            raise InputError(
                f"{quoted(lacking[0])} does not say when it expires; "
                "name the DBN file of the `definition` schema after this one"
            )
        if not any(symbols):
            raise InputError("the DBN file maps no id to a symbol; name its `definition` file after it")
        shown = ", ".join(quoted(symbol) for symbol in symbols[:5] if symbol)
        raise InputError(f"the DBN file has no option, only {shown}; name the options' file with it")
    if count := int(prices["symbol"].isin(["", *undefined()]).sum()):
        notes.assume(f"left out {counted(count, 'record')} with no symbol or no definition")
    options = prices[prices["symbol"].isin(known)]
    if options[["bid", "ask"]].isna().all(axis=None):
        raise InputError("the DBN file has no price: every option's book in it is empty")
    return options if options["is_trade"].all() else options[options["is_trade"] == 0]


def _contracts(options: Any, instruments: Instruments, levels: Any) -> Any:
    """The columns that name each row's option, and give its spot and forward at the row's time."""
    import pandas as pd

    codes, symbols = pd.factorize(options["symbol"])
    defined = [instruments.options[symbol] for symbol in symbols if symbol in instruments.options]
    if not defined:
        names = [underlying_of(parsed[0].root) for symbol in symbols if (parsed := parse_symbol(symbol))]
        tickers = {ticker: underlying_of(ticker).replace(".", "") for ticker in levels["symbol"].unique()}
        named = levels.assign(symbol=levels["symbol"].map(tickers))
        frame = pd.DataFrame({"option_symbol": options["symbol"].to_numpy()})
        frame["spot"] = _last_prices(options, np.array(names, object)[codes], named)
        return frame.dropna(axis=1, how="all")
    if len(defined) < len(symbols):
        raise InputError("the DBN file mixes options on futures with others; give one dataset a file")
    terms = pd.DataFrame(defined, columns=FuturesOption._fields)
    # The spot is the future under the first expiry, of those futures that have prices.
    priced = terms[terms["future"].isin(levels["symbol"].unique())].sort_values("expiry")
    fronts = terms["underlying"].map(priced.groupby("underlying")["future"].first()).to_numpy()
    frame = terms.iloc[codes].reset_index(drop=True)
    frame["expiry"] = pd.to_datetime(frame["expiry"], unit="us", utc=True, errors="coerce")
    frame["forward"] = _last_prices(options, frame["future"].to_numpy(), levels)
    frame["spot"] = _last_prices(options, fronts[codes], levels)
    renamed = frame.rename(columns={"underlying": "underlying_symbol", "future": "underlying_future"})
    return renamed.dropna(axis=1, how="all")


def _last_prices(options: Any, symbols: Any, levels: Any) -> Any:
    """For each row, the last mid or trade of its symbol at or before its time; else NaN."""
    found = np.full(len(options), np.nan)
    levels = levels[
        (levels["bid"] > 0) & (levels["ask"] >= levels["bid"]) & levels["symbol"].isin(set(symbols))
    ]
    for symbol, own in levels.groupby("symbol"):
        rows = np.flatnonzero(symbols == symbol)
        seen = np.searchsorted(own["ts"].to_numpy(), options["ts"].to_numpy()[rows], "right")
        found[rows] = np.append(np.nan, (own["bid"] + own["ask"]).to_numpy() / 2)[seen]
    return found
