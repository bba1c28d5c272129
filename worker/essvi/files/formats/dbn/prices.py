"""The quotes and trades of a DBN file, as a DataFrame."""

from array import array
from typing import Any

import numpy as np

from essvi.errors import InputError
from essvi.files.cells.symbols import parse_symbol
from essvi.files.formats.dbn.instruments import Instruments
from essvi.files.formats.dbn.records import (
    NANOS_A_DAY,
    NO_PRICE,
    OPRA_CONSOLIDATED,
    PRICE_UNIT,
    SINGLE_VENUE_BOOKS,
    is_kind,
    read_records,
)
from essvi.files.formats.source import Source
from essvi.files.formats.workbooks import MOST_ROWS

_COLUMNS = ("record", "ts", "instrument", "is_trade", "bid", "ask", "size", "of_one_exchange")


def read_prices(source: Source, instruments: Instruments) -> Any:
    """Columns: record, ts (ns), symbol, is_trade, bid, ask and size. A trade has bid = ask.

    The time is `ts_recv`. In the schemas that sample at intervals, `ts_event` is that of the last trade.
    """
    import pandas as pd

    metadata, records = read_records(source)
    instruments.learn_mappings(metadata)
    cells = array("q")
    for place, record in enumerate(records, 1):
        if hasattr(record, "bid_px_00"):
            bid, ask, is_trade = record.bid_px_00, record.ask_px_00, False
        elif is_kind(record, "TradeMsg"):
            bid, ask, is_trade = record.price, record.price, True
        else:
            instruments.learn(record)
            continue
        if place > MOST_ROWS:
            raise InputError(f"more than the limit of {MOST_ROWS:,} records; split it by day")
        if record.ts_recv <= NO_PRICE:  # above that it is undefined
            single = record.publisher_id != OPRA_CONSOLIDATED and int(record.rtype) in SINGLE_VENUE_BOOKS
            cells.extend(
                (place, record.ts_recv, record.instrument_id, is_trade, bid, ask, record.size, single)
            )
    frame = pd.DataFrame(np.frombuffer(cells, np.int64).reshape(-1, len(_COLUMNS)), columns=_COLUMNS)
    for side in ("bid", "ask"):
        frame[side] = frame[side].where(frame[side] != NO_PRICE) / PRICE_UNIT
    codes, pairs = pd.factorize(frame["ts"] // NANOS_A_DAY * 2**32 + frame["instrument"])
    symbols = [instruments.symbol(pair % 2**32, pair // 2**32) or "" for pair in pairs.tolist()]
    frame["symbol"] = np.array(symbols, object)[codes]
    # One exchange's quote must not replace the national best, where the file has both.
    listed = np.array([parse_symbol(symbol) is not None for symbol in symbols], bool)[codes]
    regional = listed & (frame["of_one_exchange"] == 1)
    if (listed & ~regional & (frame["is_trade"] == 0)).any():
        frame = frame[~regional]
    return frame.drop(columns=["instrument", "of_one_exchange"]).sort_values("ts", kind="stable")
