"""Writes chain.csv: a simulated index, in the layout of a typical download. No real market is in it."""

import csv
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from essvi.market.wire.events import Quote
from essvi.simulation import CLOSE, SimulatedMarket
from essvi.times import MINUTE, SECOND, to_datetime

QUOTED = CLOSE - MINUTE
MARKET = SimulatedMarket(
    close=QUOTED,
    duration=SECOND,
    expiry_days=tuple(
        days + 1 / 1440 - summer / 24 for days, summer in ((2, 0), (16, 1), (44, 1), (106, 1), (289, 0))
    ),
    events_per_second=210,  # one for each option
    trade_share=0.0,
)
"""The expiries are at 16:00 in New York, where summer time starts between the first two."""


def rows() -> Iterator[tuple[object, ...]]:
    yield "quote_time", "symbol", "bid", "ask", "underlying_price"
    stamp = to_datetime(QUOTED).astimezone(ZoneInfo("America/New_York")).isoformat()
    quotes = [event for event in MARKET.events() if isinstance(event, Quote)]
    for quote in sorted(quotes, key=lambda quote: (quote.expiry, quote.strike, quote.right)):
        day = datetime.fromisoformat(str(quote.expiry))
        symbol = f"{quote.underlying}{day:%y%m%d}{quote.right}{round(1000 * quote.strike):08d}"
        yield stamp, symbol, f"{quote.bid or 0:.2f}", f"{quote.ask:.2f}", f"{MARKET.level:.2f}"


if __name__ == "__main__":
    with Path(__file__).with_name("chain.csv").open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows())
