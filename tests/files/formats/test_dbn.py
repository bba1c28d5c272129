# ruff: noqa: F811
import json
import sys
from datetime import datetime

import databento_dbn as dbn
import pytest

from essvi import read_chain
from essvi.files.formats.dbn import companions_among
from essvi.market.wire.events import Spot
from essvi.simulation import CLOSE
from essvi.times import micros, to_datetime
from tests.bridge.sources import SYMBOL
from tests.files.command import essvi  # noqa: F401
from tests.files.formats.dbn_files import book, definition, market, quotes_of, sampled, trade, write
from tests.market_data import data_path

MARKET = market("XSP")


@pytest.fixture
def options(tmp_path):
    quotes, ids = quotes_of(MARKET)
    return write(tmp_path / "a.dbn.zst", "cbbo-1s", [sampled(n, q.ts, q.bid, q.ask) for n, q in quotes], ids)


def underlying(path, symbol, of=MARKET):
    spots = [sampled(1, e.ts, e.price - 0.01, e.price + 0.01) for e in of.events() if type(e) is Spot]
    return write(path, "cbbo-1s", spots, {symbol: 1})


def assert_true_surface(surface, truth=MARKET):
    assert [micros(datetime.fromisoformat(s["expiry"])) for s in surface["slices"]] == list(truth.expiries)
    for piece, expiry in zip(surface["slices"], truth.expiries, strict=True):
        forward = truth.forward(expiry, CLOSE - 1)
        assert piece["forward"] == pytest.approx(forward, rel=5e-4)
        assert (piece["theta"] / piece["t"]) ** 0.5 == pytest.approx(
            truth.implied_vol(forward, expiry, CLOSE), abs=3e-3
        )


@pytest.mark.parametrize("verb", [["fit", "--json"], ["replay"]])
def test_options_and_their_underlying_give_the_true_surface(essvi, options, tmp_path, verb):
    code, out, err = essvi(*verb, options, underlying(tmp_path / "b.dbn", "XSP"))
    assert code == 0, err
    surface = json.loads(out.splitlines()[-1])
    assert surface["spot"] == pytest.approx(MARKET.spot(CLOSE - 1))
    assert_true_surface(surface)


def test_options_alone_give_it_by_parity(essvi, options):
    code, out, err = essvi("fit", "--json", options)
    assert code == 0, err
    assert_true_surface(json.loads(out))


def test_options_on_futures_take_their_terms_from_the_definitions(essvi, tmp_path):
    truth = market("ES", dividend_yield=0.04)
    quotes, ids = quotes_of(truth, lambda q: f"E{q.expiry % 997}H6 {q.right}{round(100 * q.strike)}")
    chain = write(tmp_path / "a.dbn", "bbo-1s", [sampled(n, q.ts, q.bid, q.ask) for n, q in quotes], ids)
    code, _, err = essvi("fit", chain)
    assert code == 2
    assert "name the DBN file of the `definition` schema" in err

    symbols = {number: symbol for symbol, number in ids.items()}
    terms = [definition(n, symbols[n], quote, "ESM6") for n, quote in dict(quotes).items()]
    given = [
        write(tmp_path / "terms.dbn", "definition", terms, ids),
        underlying(tmp_path / "f.dbn", "ESM6", truth),
    ]
    code, out, err = essvi("fit", "--json", chain, *given)
    assert code == 0, err
    assert json.loads(out)["underlying"] == "ES"
    assert_true_surface(json.loads(out), truth)

    given[0].rename(tmp_path / "glbx.definition.dbn")
    assert len(read_chain(chain)) == len(quotes)


def test_one_exchanges_quote_does_not_replace_the_national_best(tmp_path):
    quotes, ids = quotes_of(MARKET)
    pairs = [(book(n, q.ts, q.bid, q.ask, 30), book(n, q.ts + 1, q.bid, q.ask + 1, 34)) for n, q in quotes]
    both = write(tmp_path / "both.dbn", "mbp-1", [record for pair in pairs for record in pair], ids)
    assert sorted(read_chain(both).ask) == sorted(round(q.ask, 9) for _, q in quotes)
    regional = write(tmp_path / "one.dbn", "mbp-1", [pair[1] for pair in pairs], ids)
    assert len(read_chain(regional)) == len(quotes)


def test_trades_and_a_live_sessions_own_mappings(tmp_path):
    quotes, ids = quotes_of(MARKET)
    raw = dbn.SType.RAW_SYMBOL
    mappings = [dbn.SymbolMappingMsg(0, n, 0, raw, symbol, raw, symbol, 0, 0) for symbol, n in ids.items()]
    chain = read_chain(
        write(tmp_path / "a.dbn", "trades", mappings + [trade(n, q.ts, q.ask) for n, q in quotes], {})
    )
    assert chain.is_trades
    assert sorted(chain.bid) == sorted(round(q.ask, 9) for _, q in quotes)


def test_a_file_that_cannot_give_a_chain_says_why(essvi, options, tmp_path, monkeypatch):
    stock = underlying(tmp_path / "stock.dbn", "XYZ")
    (cut := tmp_path / "cut.dbn").write_bytes(stock.read_bytes()[:-7])
    (later := tmp_path / "later.dbn").write_bytes(b"DBN\x08" + stock.read_bytes()[4:])
    causes = {
        write(
            tmp_path / "shut.dbn", "cbbo-1s", [sampled(1, CLOSE, None, None)], {SYMBOL: 1}
        ): "book in it is empty",
        stock: "has no option, only 'XYZ'",
        cut: "cut short after 17 records",
        later: "not a valid DBN file",
        write(tmp_path / "empty.dbn", "definition", [], {}): "no quote and no trade",
        write(tmp_path / "ids.dbn", "cbbo-1s", [sampled(1, CLOSE, 1, 2)], {}): "maps no id to a symbol",
    }
    for path, cause in causes.items():
        code, _, err = essvi("fit", path)
        assert (code, cause in err) == (2, True), err
    monkeypatch.setitem(sys.modules, "databento_dbn", None)
    assert "pip install 'essvi-worker[databento]'" in essvi("fit", options)[2]


def test_databentos_own_files():
    opra = read_chain(data_path("feeds/databento-opra-cbbo-1s.dbn.zst"))
    assert (opra.underlying, set(opra.strike), opra.bid[1], opra.ask[1]) == ("AAPL", {250}, 0.1, 0.25)

    names = ("options-bbo-1m", "options-definition", "futures-bbo-1m")
    (path,), companions = companions_among(
        [data_path(f"feeds/databento-es-{name}.dbn.zst") for name in names]
    )
    futures = read_chain(path, companions=companions)
    assert (futures.underlying, len(futures), set(futures.strike)) == ("ES", 20, {5230, 5250})
    assert {to_datetime(int(expiry)).isoformat() for expiry in futures.expiry} == {
        "2024-06-21T13:30:00+00:00"
    }
    assert futures.forward[0] == 5199.125
