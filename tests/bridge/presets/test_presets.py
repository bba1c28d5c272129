"""Generated messages in the vendors' documented layouts, and the real ones of the market data."""

import io
import json

import databento_dbn as dbn
import pytest
import zstandard

from essvi.engine.core import Engine
from essvi.settings import Settings
from essvi.simulation import CLOSE
from essvi.times import DAY, HOUR, to_datetime
from tests.bridge.sources import OPTION, QUOTE, SYMBOL, TS, mapping, refusal
from tests.files.formats.dbn_files import book, market, quotes_of, sampled, trade, write
from tests.market_data import data_path

MILLIS = TS // 1000
COIN = {"defaults": {"premium": "coin"}}


def spot(name, price):
    return {"type": "spot", "underlying": name, "ts": TS, "price": price}


def test_polygon():
    option = {"sym": "O:SPXW260402C06000000", "t": MILLIS}
    frame = [
        {"ev": "status", "status": "auth_success", "message": "authenticated"},
        {"ev": "Q", "bx": 302, "ax": 302, "bp": 101.2, "ap": 101.9, "bs": 3, "as": 4, "q": 1} | option,
        {"ev": "Q", "ax": 302, "ap": 101.9, "q": 2} | option,
        {"ev": "T", "x": 65, "p": 101.5, "s": 2, "c": [233], "q": 3} | option,
        {"ev": "AM", "c": 101.5} | option,
        {"ev": "V", "val": 6001.5, "T": "I:SPX", "t": MILLIS},
        {"ev": "Q", "sym": "SPY", "bp": 600.0, "ap": 600.5, "t": MILLIS},
        {"ev": "Q", "sym": "SPY", "ap": 600.5, "t": MILLIS},
        {"ev": "T", "sym": "BRK.B", "p": 480.0, "s": 100, "t": MILLIS},
    ]
    read = mapping({"preset": "polygon"})
    assert read(frame) == [
        QUOTE | {"bid_size": 3, "ask_size": 4},
        QUOTE | {"bid": None},
        {"type": "trade", "ts": TS, "price": 101.5, "size": 2} | OPTION,
        spot("SPX", 6001.5),
        spot("SPY", 600.25),
        spot("BRKB", 480),
    ]
    assert "not a message of Polygon's" in refusal(read({"results": []}))


def notification(channel, data):
    return {"jsonrpc": "2.0", "method": "subscription", "params": {"channel": channel, "data": data}}


def ticker(name, ts=MILLIS, bid=0.02, ask=0.03, index=60_000.0, forward=61_000.0):
    prices = {"best_bid_price": bid, "best_ask_price": ask, "index_price": index, "underlying_price": forward}
    return notification(f"ticker.{name}.100ms", {"instrument_name": name, "timestamp": ts} | prices)


@pytest.mark.parametrize("premium", ["coin", "cash"])
def test_deribits_tickers_give_the_true_surface_under_either_premium(premium):
    truth = market(
        "BTC", close=CLOSE - 13 * HOUR, expiry_days=(9, 30), level=60_000.0, rate=0.0, dividend_yield=-0.1
    )
    defaults = {"calendar": "24/7", "close": "08:00", "premium": premium, "lead": "1s"}
    read, engine = mapping({"preset": "deribit"}, defaults=defaults), Engine(Settings(defaults=defaults))
    for offset, (_, quote) in enumerate(quotes_of(truth)[0]):
        name = f"BTC-{to_datetime(quote.expiry):%d%b%y}-{quote.strike:.0f}-{quote.right}".upper()
        forward, index = float(truth.forward(quote.expiry, quote.ts)), float(truth.spot(quote.ts))
        message = ticker(
            name, quote.ts // 1000, (quote.bid or 0) / forward, quote.ask / forward, index, forward
        )
        engine.ingest(json.dumps(read(message)).encode(), offset)
    engine.finish()
    (final,) = [outcome.document for outcome in engine.drain() if outcome.final]
    assert final.spot == pytest.approx(truth.spot(truth.close - 1))
    for piece, expiry in zip(final.slices, truth.expiries, strict=True):
        assert piece.forward == pytest.approx(truth.forward(expiry, truth.close - 1), rel=1e-5)
        vol = truth.implied_vol(piece.forward, expiry, truth.close)
        assert (piece.theta / piece.t) ** 0.5 == pytest.approx(vol, abs=2e-3)


def test_deribits_other_channels():
    read = mapping({"preset": "deribit"}, underlyings={"BTC": {"premium": "coin"}})
    prints = [
        {"instrument_name": name, "timestamp": MILLIS, "price": 0.5, "amount": 2.0, "index_price": 9.0}
        for name in ("BTC-PERPETUAL", "BTC-2APR26-60000-P", "XRP_USDC-2APR26-1d5-C", "BTC-CS-2APR26-1_2")
    ]
    trades = read(notification("trades.any.any.raw", prints))
    assert [(t["underlying"], t["strike"], t["price"]) for t in trades] == [
        ("BTC", 60_000, 0.5),
        ("XRP_USDC", 1.5, 0.5),
    ]
    index = {"timestamp": MILLIS, "price": 9.0, "index_name": "btc_usd"}
    assert read(notification("deribit_price_index.btc_usd", index)) == [spot("BTC", 9)]
    assert "printable" in refusal(
        read(notification("deribit_price_index.x", index | {"index_name": "\ud800"}))
    )
    assert read(ticker("BTC-PERPETUAL")) == read({"jsonrpc": "2.0", "id": 1, "result": []}) == []

    # A trade does not say what a coin is worth at its expiry.
    in_cash = notification("trades.option.ETH.raw", [prints[1] | {"instrument_name": "ETH-2APR26-2000-P"}])
    assert refusal(read(in_cash)) == 'wrong_premium: set premium = "coin" for ETH, in the worker too'
    assert 'premium = "cash"' in refusal(
        mapping({"preset": "deribit"}, **COIN)(ticker("SOL_USDC-2APR26-90-C"))
    )
    assert "`ts` of a quote" in refusal(read(ticker("BTC-2APR26-60000-P", ts=None)))


def test_deribits_real_frames():
    lines = data_path("feeds/deribit-ws-2021-07-22.txt").read_text().splitlines()
    frames = [json.loads(line.partition(": ")[2]) for line in lines if line[:1].isdigit()]
    read = mapping({"preset": "deribit"}, **COIN)
    events = [event for frame in frames for event in read(frame)]
    tickers = [
        f["params"]["data"] for f in frames if f.get("params", {}).get("channel", "").startswith("ticker")
    ]
    assert len(events) == 2 * len(tickers) == 178
    for data, forward, quote in zip(tickers, events[::2], events[1::2], strict=True):
        expiry = to_datetime(quote["expiry"])
        name = f"{quote['underlying']}-{expiry:%d%b%y}-{quote['strike']:.0f}-{quote['right']}".upper()
        assert (name, quote["expiry"] % DAY, quote["ts"]) == (
            data["instrument_name"],
            8 * HOUR,
            1000 * data["timestamp"],
        )
        assert (quote["bid"], quote["ask"]) == (data["best_bid_price"], data["best_ask_price"])
        assert (forward["forward"], forward["spot"]) == (data["underlying_price"], data["index_price"])


def as_json(path, pretty):
    """The records of a DBN file, by Databento's own JSON encoder."""
    data, text = path.read_bytes(), io.BytesIO()
    data = zstandard.ZstdDecompressor().stream_reader(data).read() if path.suffix == ".zst" else data
    encoder = dbn.Transcoder(
        text, dbn.Encoding.JSON, dbn.Compression.NONE, pretty_px=pretty, pretty_ts=pretty
    )
    encoder.write(data)
    encoder.flush()
    return text.getvalue().splitlines()


@pytest.mark.parametrize("pretty", [False, True])
def test_databento(tmp_path, pretty):
    records = [
        sampled(1, TS, 101.2, 101.9),
        book(1, TS, None, 101.9, 30),
        book(1, TS, 100, 103, 34),
        book(1, TS, 100, 103, 34, dbn.Action.TRADE, 101.0),
        trade(1, TS, 101.0),
        book(2, TS, 600.0, 600.5, 2),
        book(2, TS, None, 600.5, 2),
        trade(2, TS, 600.0),
    ]
    path, read = (
        write(tmp_path / "a.dbn", "mbp-1", records, {SYMBOL: 1, "SPY": 2}),
        mapping({"preset": "databento"}),
    )
    traded, sizes = (
        {"type": "trade", "ts": TS, "price": 101, "size": 2} | OPTION,
        {"bid_size": 1, "ask_size": 1},
    )
    lines = as_json(path, pretty)
    assert [event for line in lines for event in read(line)] == [
        *(QUOTE | sizes, QUOTE | sizes | {"bid": None}),
        *(traded, traded),
        *(spot("SPY", 600.25), spot("SPY", 600)),
    ]
    assert "map_symbols" in refusal(read(json.loads(lines[0]) | {"symbol": None}))


@pytest.mark.parametrize("pretty", [False, True])
def test_databentos_real_records(pretty):
    def events(name, **source):
        read = mapping({"preset": "databento"} | source)
        return [
            e for line in as_json(data_path(f"feeds/databento-{name}.dbn.zst"), pretty) for e in read(line)
        ]

    empty, first, *_ = events("opra-cbbo-1s")
    assert (empty["bid"], empty["ask"], first["bid"], first["ask"]) == (None, None, 0.1, 0.25)
    assert (first["underlying"], first["expiry"], first["ts"]) == (
        "AAPL",
        "2025-02-21",
        1_740_061_801_000_000,
    )
    assert len(events("opra-mbp-1")) == 1
    assert events("opra-definition") == []

    assert "add its DBN file to `definitions`" in events("es-options-bbo-1m")[0].detail
    defined = {"definitions": [data_path("feeds/databento-es-options-definition.dbn.zst")]}
    put = events("es-options-bbo-1m", **defined)[0]
    assert (put["underlying"], put["strike"], put["right"], put["bid"]) == ("ES", 5230, "P", 97.5)
    assert (put["ts"], put["expiry"]) == (1_715_248_500_000_000, 1_718_976_600_000_000)
    spots = events("es-futures-bbo-1m", **defined)
    assert (len(spots), spots[0]["underlying"], spots[0]["price"]) == (10, "ES", 5199.125)
