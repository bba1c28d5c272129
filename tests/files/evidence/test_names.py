"""Underlyings, rights and futures that a file states in its own way."""

from datetime import time

import numpy as np
import pytest

from essvi import InputError
from tests.files.market import CLOSE, EXPIRIES, NEW_YORK, SPOT, as_csv, assert_holds, options, plain_with

LISTED = options()
ONLY_SYMBOLS = dict.fromkeys(("underlying", "expiry", "strike", "right"))


@pytest.mark.parametrize(
    ("call", "put"),
    [
        ("认购", "认沽"),
        ("買權", "賣權"),
        ("コール", "プット"),
        ("콜", "풋"),
        ("EQUITY CALL", "EQUITY PUT"),
        (1, 2),
        (2, 1),
        (0, 1),
        (-1, 1),
        ("compra", "venda"),
    ],
)
@pytest.mark.parametrize("name", ["option_type", "type"])
def test_call_and_put_in_any_words_or_codes(read, name, call, put):
    assert_holds(read(plain_with(right=None, **{name: lambda o: call if o.right == "C" else put})))


def test_rights_are_found_under_any_heading(read):
    assert_holds(
        read(plain_with(right=None, SgmtNm=lambda o: "EQUITY CALL" if o.right == "C" else "EQUITY PUT"))
    )


@pytest.mark.parametrize(
    ("name", "cause"),
    [("side", "does not tell calls from puts"), ("option_type", "do not show which are calls")],
)
def test_buy_and_sell_are_not_taken_for_rights(read, name, cause):
    calls = [o for o in LISTED if o.right == "C"]
    text = plain_with(calls, right=None, **{name: lambda o: "buy" if o.strike % 250 else "sell"})
    with pytest.raises(InputError, match=cause):
        read(text)
    assert_holds(read(text, right="C", columns={"right": ""}), calls)


@pytest.mark.parametrize(
    "spelling",
    [
        "SPXW US {day:%m/%d/%y} {right}{strike:g} Index",
        "SPXW {day:%d%b%y} {strike:g} {right}",
        "SPXW {day:%b %d %Y} ${strike:.2f} {right}",
        "SPXW|{day:%Y%m%d}|{strike:.2f}{right}",
        "O:SPXW{day:%y%m%d}{right}{thousandths:08d}",
    ],
)
@pytest.mark.parametrize("name", ["symbol", "x"])
def test_symbols_of_terminals_and_brokers(read, name, spelling):
    def symbol(o):
        return spelling.format(day=o.day, right=o.right, strike=o.strike, thousandths=round(1000 * o.strike))

    if name == "x" and "%y%m%d" not in spelling:
        assert_holds(read(plain_with(**ONLY_SYMBOLS, x=symbol), columns={"symbol": "x"}))
    else:
        assert_holds(read(plain_with(**ONLY_SYMBOLS, **{name: symbol})))


def test_a_strike_and_a_month_that_stand_only_in_a_name(read):
    assert_holds(
        read(plain_with(**ONLY_SYMBOLS, ISU_NM=lambda o: f"SPX {o.right} {o.day:%Y%m} {o.strike:,}"))
    )


def test_optionmetrics_has_codes_under_symbol_and_a_flag_for_the_morning(read):
    listed = options(settles=time(9, 30, tzinfo=NEW_YORK))
    table = [
        [
            20240314,
            f"SZP.{n}",
            f"{o.day:%Y%m%d}",
            o.right,
            int(1000 * o.strike),
            o.bid,
            o.ask,
            "SZP" if o.strike < 5000 else "SXB",
            "SPX",
            1,
        ]
        for n, o in enumerate(listed)
    ]
    header = [
        "date",
        "symbol",
        "exdate",
        "cp_flag",
        "strike_price",
        "best_bid",
        "best_offer",
        "root",
        "ticker",
        "am_set_flag",
    ]
    assert_holds(read(as_csv(table, header)), listed, as_of=CLOSE, spot=None)


def test_vix_options_are_european_on_futures_and_expire_in_the_morning(read):
    listed = options(settles=time(9, 30, tzinfo=NEW_YORK))
    chain = read(
        plain_with(listed, **ONLY_SYMBOLS, symbol=lambda o: o.occ("VIX" if o.day.month == 6 else "VIXW"))
    )
    assert_holds(chain, listed, underlying="VIX")
    assert chain.market.futures
    assert chain.market.exercise != "american"
    assert not read(plain_with(underlying="VIX"), market={"futures": False}).market.futures


def contract(o):
    return f"CL{'JMZ'[EXPIRIES.index(o.day)]}4"


@pytest.mark.parametrize(
    "changes",
    [
        {"underlying": contract, "spot": lambda o: o.forward},
        {"underlying": "CL", "underlying_future": contract, "spot": lambda o: o.forward},
        {"underlying": "CL", "secType": "FOP", "tradingClass": "LO3", "spot": lambda o: o.forward},
        {"underlying": "CL", "spot": None, "futures_price": lambda o: o.forward},
    ],
)
def test_options_on_futures_are_recognised_with_each_expirys_own(read, changes):
    chain = read(plain_with(**changes))
    assert (chain.underlying, chain.market.futures) == ("CL", True)
    np.testing.assert_allclose(np.unique(chain.forward), sorted({o.forward for o in LISTED}))


def test_one_future_can_still_be_picked(read):
    assert len(read(plain_with(underlying=contract), underlying="CLM4")) == len(LISTED) / 3


@pytest.mark.parametrize(
    "changes", [{"underlying": "USIM5"}, {"futures_price": lambda o: o.forward, "spot": None}]
)
def test_a_share_or_an_index_is_not_taken_for_futures(read, changes):
    chain = read(plain_with(**changes))
    assert (chain.underlying, chain.market.futures) == (changes.get("underlying", "SPX"), False)


def test_a_numbered_root_is_adjusted_unless_it_has_its_own_spot(read):
    def with_second(spot):
        second = plain_with(underlying="AB1", symbol=lambda o: o.occ("AB1"), spot=spot)
        return plain_with(underlying="AB", symbol=lambda o: o.occ("AB")) + second.split("\n", 1)[1]

    assert_holds(read(with_second(SPOT)), underlying="AB")
    assert_holds(read(with_second(4000.0), underlying="AB1"), underlying="AB1", spot=4000.0)


def test_a_name_like_a_stocks_gives_way_to_exact_european_parity(read):
    listed = options(step=50)
    assert read(plain_with(listed, underlying="ACME")).market.exercise is None
    assert read(plain_with(listed, underlying="ACME", style="A")).market.exercise == "american"
    floored = plain_with(
        listed, underlying="ACME", ask=lambda o: max(o.ask, (o.strike - SPOT) * (o.right == "P"))
    )
    assert read(floored).market.exercise == "american"


@pytest.mark.parametrize("name", ["NA", "NAN", "NAT"])
def test_a_ticker_may_be_spelt_like_no_value(read, name):
    chain = read(plain_with(**ONLY_SYMBOLS | {"symbol": lambda o: o.occ(name), "underlying": lambda _: name}))
    assert (chain.underlying, chain.problems) == (name, ())
