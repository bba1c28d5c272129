"""Generated DBN files, written by Databento's library."""

from datetime import timedelta
from types import SimpleNamespace

import databento_dbn as dbn
import zstandard
from msgspec.structs import replace

from essvi.market.wire.events import Quote, parse_instant
from essvi.simulation import CLOSE, SimulatedMarket
from essvi.times import MINUTE, SECOND, to_datetime

DAY = to_datetime(CLOSE).date()


def market(name="XYZ", **shape):
    """Its expiries are at New York's close, as a symbol's date implies: summer time begins on day 4."""
    shape = {"expiry_days": (1, 2), "strikes": 15, "events_per_second": 2, "level": 500.0} | shape
    return SimulatedMarket(name, duration=3 * MINUTE, spot_every=10 * SECOND, trade_share=0, **shape)


def occ(event, root=None):
    series = f"{root or event.underlying:6}{to_datetime(event.expiry):%y%m%d}{event.right}"
    return f"{series}{round(1000 * event.strike):08}"


def fixed(price):
    return dbn.UNDEF_PRICE if price is None else round(price * 10**9)


def sampled(number, ts, bid, ask):
    """A CBBO-1s record. Its `ts_event`, the time of the last trade, is undefined."""
    levels = dbn.ConsolidatedBidAskPair(fixed(bid), fixed(ask), 1, 1)
    return dbn.CBBOMsg(
        192, 30, number, dbn.UNDEF_TIMESTAMP, fixed(None), 0, dbn.Side.NONE, 1000 * ts, 0, levels
    )


def book(number, ts, bid, ask, publisher, action=dbn.Action.ADD, price=None):
    """An MBP-1 record."""
    levels = dbn.BidAskPair(fixed(bid), fixed(ask), 1, 1)
    return dbn.MBP1Msg(
        publisher, number, 1000 * ts, fixed(price), 2, action, dbn.Side.NONE, 0, 1000 * ts, levels=levels
    )


def trade(number, ts, price):
    return dbn.TradeMsg(22, number, 1000 * ts, fixed(price), 2, dbn.Action.TRADE, dbn.Side.NONE, 0, 1000 * ts)


def definition(number, symbol, event, future):
    side = dbn.InstrumentClass.CALL if event.right == "C" else dbn.InstrumentClass.PUT
    terms = {"expiration": 1000 * event.expiry, "strike_price": fixed(event.strike), "underlying": future}
    when, add = 1000 * event.ts, dbn.SecurityUpdateAction.ADD
    return dbn.InstrumentDefMsg(
        1, number, when, when, 1, 1, symbol, "EW1", "OOF", side, add, cfi="OCEFPS", **terms
    )


def write(path, schema, records, ids):
    """`ids` are the instruments' by symbol. A name that ends in .zst is compressed."""
    span = {"start_date": DAY, "end_date": DAY + timedelta(1)}
    mappings = [
        SimpleNamespace(raw_symbol=symbol, intervals=[SimpleNamespace(symbol=str(number), **span)])
        for symbol, number in ids.items()
    ]
    kinds = dbn.SType.RAW_SYMBOL, dbn.SType.INSTRUMENT_ID, dbn.Schema(schema)
    data = dbn.Metadata("TEST", 0, *kinds, mappings=mappings).encode() + b"".join(map(bytes, records))
    path.write_bytes(zstandard.compress(data) if path.suffix == ".zst" else data)
    return path


def quotes_of(market, symbol=occ):
    """The market's quotes, each with its instrument's id; and the ids by symbol."""
    quotes = [replace(e, expiry=parse_instant(e.expiry)) for e in market.events() if type(e) is Quote]
    ids = {}
    return [(ids.setdefault(symbol(quote), 100 + len(ids)), quote) for quote in quotes], ids
