"""Generated chains in the layouts of exchanges, vendors and brokers."""

import json
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest

from essvi import InputError
from essvi.files.fit import fit_chain
from essvi.settings import Settings
from essvi.times import micros
from tests.files.market import (
    CLOSE,
    EXPIRIES,
    HEADER,
    NEW_YORK,
    QUOTED,
    SPOT,
    as_csv,
    assert_holds,
    assert_true_surface,
    options,
    pairs,
    rows,
)

LISTED = options()
INDIA = ZoneInfo("Asia/Kolkata")
COINS = options(settles=time(8, tzinfo=UTC), rate=0)


def cboe(titles, root="SPXW", listed=LISTED):
    side = ["Last Sale", "Net", "Bid", "Ask", "Volume", "IV"]
    table = [
        [
            f"{c.day:%a %b %d %Y}",
            c.occ(root),
            9,
            0,
            c.bid,
            c.ask,
            1,
            0.2,
            c.strike,
            p.occ(root),
            9,
            0,
            p.bid,
            p.ask,
            1,
            0.2,
        ]
        for c, p in pairs(listed)
    ]
    return titles + as_csv(table, ["Expiration Date", "Calls", *side, "Strike", "Puts", *side])


@pytest.mark.parametrize(
    "titles",
    [
        "^SPX (Standard & Poors 500 Index),5000.5,0.1\nMar 14 2024 @ 13:30 ET,Bid,4990,Ask,5010,Size,1x1\n",
        '\nS&P 500 INDEX,Last: 5000.5\n"Date: March 14, 2024 at 1:30 PM EDT",Bid: 4990,Ask: 5010\n',
        "\nS&P 500 INDEX,Last: 5000.5\nDate: 14 de marzo de 2024, 13:30 GMT-4,Bid: 4990,Ask: 5010\n",
        "\nS&P 500 INDEX,Last: 5000.5,Change:  -4\nDate: 2024年3月15日 GMT+8 01:30,Bid: 4990,Ask: 5010\n",
    ],
)
def test_cboe(read, titles):
    assert_holds(read(cboe(titles)))


def test_a_title_date_that_cannot_be_read_is_named(read):
    text = cboe("X,Last: 5000.5\nDate: 14 Brumaire 2024\n")
    with pytest.raises(InputError, match=r"14 Brumaire 2024.*--as-of"):
        read(text)
    assert_holds(read(text, as_of=QUOTED))


def test_morning_and_evening_roots_of_one_date_stay_apart(read):
    mornings = options(settles=time(9, 30, tzinfo=NEW_YORK))
    text = cboe("SPX (Index),5000.5\nMar 14 2024 @ 13:30 ET\n") + cboe("", "SPX", mornings)
    assert_holds(read(text), LISTED + mornings)


def test_a_stock_is_american_and_its_adjusted_contracts_are_left_out(read, save):
    text = cboe("Acme Inc,Last: 5000.5\nDate: 14 March 2024 at 13:30 GMT-4\n", "ACME") + cboe("", "ACME1")
    assert_holds(read(text), underlying="ACME")
    document = fit_chain(save(text)).document
    assert document.exercise == "american"
    assert any("looks like a stock" in note for note in document.quality.notes)
    assert read(text, market={"exercise": "european"}).market.exercise == "european"


def test_a_style_column_beats_the_name(read):
    chain = read(as_csv([[*row, "E"] for row in rows(name="ACME")], (*HEADER, "style")))
    assert chain.market.exercise == "european"


@pytest.mark.parametrize(("first", "second"), ["CP", "PC"])
def test_unlabelled_sides_are_told_apart_by_their_prices(read, first, second):
    sides = [dict(zip("CP", pair, strict=True)) for pair in pairs(LISTED)]
    table = [
        [s[first].bid, s[first].ask, s["C"].strike, s["C"].day, s[second].bid, s[second].ask] for s in sides
    ]
    text = as_csv(table, ["Bid", "Ask", "Strike", "Exp", "Bid", "Ask"])
    assert_holds(read(text, as_of=QUOTED, underlying="SPX", spot=SPOT))


def test_optionsdx(read):
    names = "QUOTE_UNIXTIME QUOTE_DATE UNDERLYING_LAST EXPIRE_DATE DTE"
    names += " C_LAST C_SIZE C_BID C_ASK STRIKE P_BID P_ASK"
    table = [
        [
            int(QUOTED.timestamp()),
            QUOTED.date(),
            SPOT,
            c.day,
            9,
            1,
            "1 x 2",
            c.bid,
            c.ask,
            c.strike,
            p.bid,
            p.ask,
        ]
        for c, p in pairs(LISTED)
    ]
    assert_holds(read(as_csv(table, [f" [{name}]" for name in names.split()]), "spx_eod_202403.txt"))


def test_optionmetrics(read):
    table = [
        ["20240314", f"{o.day:%Y%m%d}", o.right, int(1000 * o.strike), o.bid, o.ask, 0, "SPX"] for o in LISTED
    ]
    header = [
        "date",
        "exdate",
        "cp_flag",
        "strike_price",
        "best_bid",
        "best_offer",
        "am_settlement",
        "ticker",
    ]
    assert_holds(read(as_csv(table, header)), as_of=CLOSE, spot=None)


def test_yfinance_leaves_out_stale_last_prices(read):
    traded = [QUOTED - timedelta(days=place % 9) for place in range(len(LISTED))]
    table = [
        [o.occ(), at.astimezone(UTC), o.strike, 1.0, o.bid, o.ask]
        for o, at in zip(LISTED, traded, strict=True)
    ]
    chain = read(as_csv(table, ["contractSymbol", "lastTradeDate", "strike", "lastPrice", "bid", "ask"]))
    assert_holds(chain, spot=None)
    assert not chain.is_trades


def test_yfinance_with_no_quotes_falls_back_on_recent_trades(save):
    def row(option, age, price):
        return [option.occ("XSP"), QUOTED - age, price, 0.0, 0.0]

    table = [row(o, timedelta(seconds=place), (o.bid + o.ask) / 2) for place, o in enumerate(LISTED[2:])]
    table += [row(o, timedelta(days=3), 3 * o.ask) for o in LISTED[:2]]
    text = as_csv(table, ["contractSymbol", "lastTradeDate", "lastPrice", "bid", "ask"])
    assert_true_surface(fit_chain(save(text)).document)


def test_nse_json(read):
    at, listed = datetime(2024, 3, 14, 15, 27, tzinfo=INDIA), options(settles=time(15, 30, tzinfo=INDIA))

    def side(option):
        return {"underlying": "NIFTY", "bidprice": option.bid, "askPrice": option.ask, "lastPrice": 0}

    data = [
        {"strikePrice": c.strike, "expiryDate": f"{c.day:%d-%b-%Y}", "CE": side(c), "PE": side(p)}
        for c, p in pairs(listed)
    ]
    records = {"data": data, "timestamp": f"{at:%d-%b-%Y %H:%M:%S}", "underlyingValue": SPOT}
    assert_holds(read(json.dumps({"records": records, "filtered": {"data": data[:5]}})), listed, at, "NIFTY")


def test_nse_csv_takes_name_and_expiry_from_the_file_name(read):
    listed = options(expiries=EXPIRIES[:1], settles=time(15, 30, tzinfo=INDIA))
    table = [
        ["", "-", 75, c.bid, c.ask, f"{c.strike:,.2f}", 75, p.bid, p.ask, "-", ""] for c, p in pairs(listed)
    ]
    header = ["", "LTP", "BID QTY", "BID", "ASK", "STRIKE", "BID QTY", "BID", "ASK", "LTP", ""]
    chain = read(
        "CALLS,,PUTS\n" + as_csv(table, header), "option-chain-ED-NIFTY-19-Apr-2024.csv", as_of="2024-03-14"
    )
    assert_holds(chain, listed, datetime(2024, 3, 14, 15, 30, tzinfo=INDIA), "NIFTY", spot=None)


def nested_documents():
    def quote(option):
        return {"bid": option.bid, "ask": option.ask}

    def by_day(right, shape):
        return {day: [shape(o) for o in LISTED if (o.day, o.right) == (day, right)] for day in EXPIRIES}

    stamp = int(QUOTED.timestamp())
    delayed = [{"option": o.occ(), **quote(o), "last_trade_time": "2024-03-14T13:14:00"} for o in LISTED]
    delayed[0]["last_trade_time"] = "2024-03-13T09:31:00"
    data = {"options": delayed, "symbol": "^SPX", "current_price": SPOT, "bid": 1, "ask": 2, "close": 3}
    yield {"timestamp": "2024-03-14 17:30:00", "data": data}
    calls, puts = (by_day(right, lambda o: {"strike": o.strike, **quote(o)}) for right in "CP")
    days = [
        {
            "expirationDate": datetime.combine(day, time(0), UTC).timestamp(),
            "calls": calls[day],
            "puts": puts[day],
        }
        for day in EXPIRIES
    ]
    about = {"regularMarketPrice": SPOT, "regularMarketTime": stamp, "bid": 1, "ask": 2}
    yield {"optionChain": {"result": [{"underlyingSymbol": "^SPX", "quote": about, "options": days}]}}
    maps = {
        f"{side}ExpDateMap": {f"{day}:9": {str(o["strike"]): [o] for o in own} for day, own in found.items()}
        for side, found in (("call", calls), ("put", puts))
    }
    yield {"symbol": "$SPX", "underlyingPrice": SPOT, "quoteTime": 1000 * stamp, **maps}
    yield {
        "results": [
            {
                "details": {"ticker": f"O:{o.occ()}", "strike_price": o.strike},
                "last_quote": {**quote(o), "last_updated": 10**9 * stamp},
                "last_trade": {"price": 1, "sip_timestamp": 1},
                "underlying_asset": {"price": SPOT, "ticker": "I:SPX"},
            }
            for o in LISTED
        ]
    }


@pytest.mark.parametrize("document", list(nested_documents()), ids=["cboe", "yahoo", "schwab", "polygon"])
def test_nested_json(read, document):
    assert_holds(read(json.dumps(document)))


def deribit(coin="BTC"):
    return [
        {
            "instrument_name": f"{coin}-{o.day.day}{o.day:%b%y}-{o.strike:.0f}-{o.right}".upper(),
            "bid_price": o.bid / o.forward,
            "ask_price": o.ask / o.forward,
            "underlying_price": o.forward,
            "estimated_delivery_price": SPOT,
            "creation_timestamp": micros(QUOTED) // 1000 - place,
        }
        for place, o in enumerate(COINS)
    ]


def test_deribit_in_coin(save):
    document = fit_chain(save(json.dumps({"result": deribit()}))).document
    assert_true_surface(document)
    assert (document.spot, document.slices[0].expiry.hour, document.exercise) == (SPOT, 8, "european")


def test_two_underlyings_need_a_choice(read):
    text = json.dumps(deribit() + deribit("ETH"))
    with pytest.raises(InputError, match=r"\(BTC, ETH\); choose one with --underlying"):
        read(text)
    with pytest.raises(InputError, match="it holds BTC, ETH"):
        read(text, underlying="SOL")
    assert (read(text, underlying="eth").underlying, len(read(text, underlying="eth"))) == ("ETH", 54)


def test_defaults_that_are_only_written_out_do_not_override_the_file(read):
    written = Settings(defaults={"calendar": "XNYS", "premium": "cash", "weights": "vega"})
    market = read(json.dumps(deribit()), settings=written).market
    assert (market.calendar, market.premium, market.weights) == ("24/7", "coin", "vega")
    chosen = Settings(underlyings={"BTC": {"premium": "cash"}})
    assert read(json.dumps(deribit()), settings=chosen).market.premium == "cash"


@pytest.mark.parametrize("figures", ["coin", "cash", "vol"])
def test_okx(save, figures):
    def record(o):
        unit = o.forward if figures == "coin" else 1
        prices = {"bidPx": str(o.bid / unit), "askPx": str(o.ask / unit)}
        vols = {"bidVol": str(o.vol - 0.001), "askVol": str(o.vol + 0.001), "fwdPx": str(o.forward)}
        name = f"BTC-USD-{o.day:%y%m%d}-{o.strike:.0f}-{o.right}"
        return {"instId": name, "ts": str(micros(QUOTED) // 1000), **(vols if figures == "vol" else prices)}

    assert_true_surface(fit_chain(save(json.dumps({"code": "0", "data": list(map(record, COINS))}))).document)


@pytest.mark.parametrize("unit", [1, 100])
def test_bids_and_asks_that_are_vols(save, unit):
    table = [
        [f"{o.day:%Y%m%d}", o.t, o.strike, unit * (o.vol - 0.001), unit * (o.vol + 0.001), o.forward]
        for o in options(CLOSE)[::2]
    ]
    document = fit_chain(save(as_csv(table, ["Expiry", "Texp", "Strike", "Bid", "Ask", "Fwd"]))).document
    assert_true_surface(document)
    assert document.as_of == CLOSE


def test_a_basket_keeps_its_own_times_forwards_and_discounts(save):
    table = [[o.t, o.forward, 0.99, o.strike, o.right, 0.99 * o.bid, 0.99 * o.ask] for o in options(rate=0)]
    document = fit_chain(
        save(as_csv(table, ["t", "forward", "discount", "strike", "right", "bid", "ask"]))
    ).document
    assert_true_surface(document, forward_bp=1e-6)
    assert {round(piece.discount, 12) for piece in document.slices} == {0.99}
    assert document.slices[0].t == pytest.approx(LISTED[0].t, abs=1e-9)


def test_a_vendors_forward_gives_way_to_parity_unless_it_is_asked_for(save):
    path = save(
        as_csv(
            [[*row, 1.002 * o.forward] for row, o in zip(rows(), LISTED, strict=True)], (*HEADER, "forward")
        )
    )
    assert_true_surface(fit_chain(path).document)
    asked = fit_chain(path, columns={"forward": "forward"}).document
    assert asked.slices[0].forward == pytest.approx(1.002 * LISTED[0].forward)


def test_an_underlying_price_that_differs_by_expiry_is_a_future(save):
    table = [[*row[:-1], o.forward] for row, o in zip(rows(), LISTED, strict=True)]
    assert_true_surface(fit_chain(save(as_csv(table))).document)


def test_settlement_prices(save):
    table = [["SPX", "14-Mar-2024", o.day, o.strike, o.right, 0, (o.bid + o.ask) / 2] for o in options(CLOSE)]
    header = ["SYMBOL", "TIMESTAMP", "EXPIRY_DT", "STRIKE_PR", "OPTION_TYP", "CLOSE", "SETTLE_PR"]
    assert_true_surface(fit_chain(save(as_csv(table, header))).document)


def test_columns_named_by_the_user(read):
    table = [[c.day, c.strike, c.bid, c.ask, p.bid, p.ask, "no date"] for c, p in pairs(LISTED)]
    text = "symbol: SPX\nspot: 5000.5\n" + as_csv(table, ["到期", "Prix", "A", "B", "X", "Y", "date"])
    columns = {
        "expiry": "到期",
        "strike": "prix",
        "call_bid": "A",
        "call_ask": "B",
        "put_bid": "X",
        "put_ask": "Y",
    }
    assert_holds(read(text, columns=columns | {"ts": ""}, as_of=QUOTED))
    with pytest.raises(InputError, match="no column is named 'Z'"):
        read(text, columns={"bid": "Z"})
    with pytest.raises(InputError, match="did you mean strike"):
        read(text, columns={"strke": "Prix"})


def test_one_expiry_of_calls_alone(read):
    calls = LISTED[:18:2]
    text = as_csv([[o.strike, o.bid, o.ask] for o in calls], ["Strike", "Bid", "Ask"])
    assert_holds(read(text, underlying="SPX", as_of=QUOTED, expiry="2024-04-19", right="C", spot=SPOT), calls)


def test_datashop_daily(read):
    table = [
        ["^SPX", "2024-03-14", "SPXW", o.day, o.strike, o.right, o.bid, o.ask, 5000, 5001, 1, 999]
        for o in LISTED
    ]
    header = "underlying_symbol quote_date root expiration strike option_type bid_1545 ask_1545"
    header += " underlying_bid_1545 underlying_ask_1545 bid_eod ask_eod"
    assert_holds(read(as_csv(table, header.split())), as_of=CLOSE - timedelta(minutes=15))


def test_a_broker_export_with_the_underlyings_own_table_on_top(read):
    top = "Stock quote and option quote for SPX on 3/14/24 11:30:00\n\nUNDERLYING\n"
    top += "LAST,BID,ASK,Size,Volume,Close,Mark\n5000.5,5000,5001,1 x 1,0,1,1\n\n"
    table = [
        ["", c.bid, "C", c.ask, f"{c.day:%d %b %y}", c.strike, p.bid, "C", p.ask, ""]
        for c, p in pairs(LISTED)
    ]
    text = top + as_csv(table, ["", "BID", "BX", "ASK", "Exp", "Strike", "BID", "BX", "ASK", ""])
    assert_holds(read(text), as_of=QUOTED - timedelta(hours=2))
