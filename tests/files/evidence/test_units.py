"""Prices and strikes in other units, and several columns that could be the price."""

import numpy as np
import pytest

from essvi import InputError
from essvi.files.fit import fit_chain
from tests.files.market import (
    CLOSE,
    EXPIRIES,
    QUOTED,
    SPOT,
    as_csv,
    assert_holds,
    assert_true_surface,
    options,
    pairs,
    plain_with,
)

LISTED = options()
CALLS = [o for o in LISTED if o.right == "C"]


def mid(o):
    return round((o.bid + o.ask) / 2, 2)


def scaled(factor):
    return {"bid": lambda o: round(factor * o.bid, 2), "ask": lambda o: round(factor * o.ask, 2)}


def assert_same_figures(chain, listed):
    order = sorted(listed, key=lambda o: (o.expiry, o.strike, o.right == "C"))
    np.testing.assert_allclose(
        np.c_[chain.strike, chain.bid, chain.ask], [(o.strike, o.bid, o.ask) for o in order]
    )
    assert chain.problems == ()


def test_a_premium_for_the_whole_contract_gives_way_to_the_last_price(read):
    listed = options(expiries=EXPIRIES[:1])
    side = ["Type", "Last", "Volume", "Premium"]
    table = [
        ["Call", mid(c), 9, f"{50 * mid(c):,}", c.strike, "Put", mid(p), 9, f"{50 * mid(p):,}"]
        for c, p in pairs(listed)
    ]
    chain = read(as_csv(table, [*side, "Strike", *side]), expiry="2024-04-19", as_of="2024-03-14")
    assert sorted(chain.bid) == sorted(map(mid, listed))
    assert "'Last' does" in chain.assumptions[0]


def test_a_column_named_price_that_holds_the_spot_gives_way(read):
    chain = read(plain_with(bid=None, ask=None, spot=None, price=SPOT, close=mid))
    assert sorted(chain.bid) == sorted(map(mid, LISTED))


@pytest.mark.parametrize("spot", [SPOT, None])
@pytest.mark.parametrize("factor", [50, 100, 1e4, 1e9])
def test_parity_shows_the_scale_of_prices(read, factor, spot):
    assert_same_figures(read(plain_with(spot=spot, **scaled(factor))), LISTED)


@pytest.mark.parametrize("listed", [LISTED, CALLS], ids=["pairs", "calls"])
@pytest.mark.parametrize("spot", [SPOT, None])
def test_strikes_in_thousandths(read, listed, spot):
    assert_same_figures(read(plain_with(listed, strike=lambda o: int(1000 * o.strike), spot=spot)), listed)


@pytest.mark.parametrize(("factor", "spot"), [(100, SPOT), (1e9, None)])
def test_the_bounds_on_calls_alone_show_the_scale(read, factor, spot):
    assert_same_figures(read(plain_with(CALLS, spot=spot, **scaled(factor))), CALLS)


@pytest.mark.parametrize("symbols", [True, False])
def test_everything_in_one_fixed_point(read, symbols):
    fixed = scaled(1e9) | {"strike": lambda o: int(1e9 * o.strike)}
    fixed |= {"symbol": lambda o: o.occ(), "spot": int(1e9 * SPOT)} if symbols else {}
    chain = read(plain_with(**fixed))
    assert_same_figures(chain, LISTED)
    assert set(chain.spot) == {SPOT}


@pytest.mark.parametrize(
    "text", [plain_with(**scaled(75)), plain_with(CALLS, spot=None, **scaled(75))], ids=["odd", "calls"]
)
def test_a_scale_that_the_file_does_not_fix_is_refused_with_a_flag_that_works(read, text):
    with pytest.raises(InputError, match="--price-scale"):
        read(text)
    assert read(text, price_scale=75).ask.max() == pytest.approx(max(o.ask for o in CALLS))


def test_fractions_of_the_forward_are_not_taken_for_scaled_strikes(save):
    listed = options(rate=0)
    text = plain_with(
        listed, underlying="DOGEUSD", bid=lambda o: o.bid / o.forward, ask=lambda o: o.ask / o.forward
    )
    assert_true_surface(fit_chain(save(text)).document)


def test_strikes_left_from_a_split_keep_their_unit(read):
    assert_holds(read(plain_with(spot=SPOT / 10)), spot=SPOT / 10)


def test_databentos_csv_has_a_fixed_point_and_the_time_of_receipt(read):
    now = int(QUOTED.timestamp()) * 10**9
    table = [
        [now, now - (n + 9) * 10**11, "N", round(1e9 * o.bid), round(1e9 * o.ask), o.occ("SPXW  ")]
        for n, o in enumerate(LISTED)
    ]
    table.append([now, now, "N", 2**63 - 1, 2**63 - 1, "SPXW  240419C09000000"])
    chain = read(as_csv(table, ["ts_recv", "ts_event", "side", "bid_px_00", "ask_px_00", "symbol"]))
    assert_holds(chain.select(chain.strike < 9000), spot=None)


def test_thetadata_has_scaled_strikes_and_milliseconds_of_the_day(read):
    table = [
        ["SPXW", f"{o.day:%Y%m%d}", int(1000 * o.strike), o.right, 48_600_000, o.bid, o.ask, 20240314]
        for o in LISTED
    ]
    assert_holds(
        read(as_csv(table, ["root", "expiration", "strike", "right", "ms_of_day", "bid", "ask", "date"])),
        spot=None,
    )


@pytest.mark.parametrize("mark", [-1, "-1.0", -99.99, "<empty>"])
def test_a_vendors_mark_for_no_quote_is_no_bad_row(read, mark):
    chain = read(plain_with(bid=lambda o: mark if o.strike == 4500 else o.bid))
    assert (chain.problems, len(chain)) == ((), len(LISTED))
    np.testing.assert_array_equal(np.isnan(chain.bid), chain.strike == 4500)


def test_settlements_of_untraded_contracts_do_not_outvote_the_traded(save):
    """Two in three contracts did not trade and are settled far too high. A future is among them."""
    traded = options(at=CLOSE)
    table = [["FUTIDX", "SPX", "19-Apr-2024", 0, "XX", 5015, 5015, 900, "14-MAR-2024"]]
    for o in traded:
        cells = ["OPTIDX", "SPX", f"{o.day:%d-%b-%Y}"]
        table.append([*cells, o.strike, o.right, mid(o), mid(o), 50, "14-MAR-2024"])
        table += [[*cells, o.strike + step, o.right, 1, mid(o) + 40, 0, "14-MAR-2024"] for step in (5, 10)]
    header = [
        "INSTRUMENT",
        "SYMBOL",
        "EXPIRY_DT",
        "STRIKE_PR",
        "OPTION_TYP",
        "CLOSE",
        "SETTLE_PR",
        "CONTRACTS",
        "TIMESTAMP",
    ]
    document = fit_chain(save(as_csv(table, header))).document
    assert_true_surface(document)
    assert not any(": line" in note for note in document.quality.notes)


@pytest.mark.parametrize("spot", [SPOT, None])
def test_strikes_with_a_thousands_mark_among_decimal_points(read, spot):
    text = plain_with(strike=lambda o: f"{o.strike / 1000:.3f}", spot=spot).replace(",", ";")
    assert_same_figures(read(text), LISTED)
