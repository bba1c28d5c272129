import numpy as np
import pytest
from msgspec.structs import replace

from essvi.engine.fit.oneshot import calibrate_events
from essvi.market.wire.events import Forward, Quote, Spot, Trade
from essvi.model import black
from essvi.times import MINUTE, SECOND
from tests.chains import CLOSE, Chain, as_trades, column, scaled, snapshot, stream_settings
from tests.market.damage import corrupted, liquid, real_chain

CHAIN = Chain()
TICKS = [Spot("X", CLOSE - seconds * SECOND, 100.0 + 0.01 * (seconds % 2)) for seconds in range(60, 1, -1)]


def assert_clean(document, tolerance=1e-5):
    np.testing.assert_allclose(column(document, "atm_vol"), 0.2, atol=tolerance)
    np.testing.assert_allclose(column(document, "forward"), CHAIN.forwards, rtol=tolerance)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda q: scaled(q, 10), "outlier"),
        (lambda q: scaled(q, 0.1), "outlier"),
        (lambda q: scaled(q, 1.15), "outlier"),  # stale
        (lambda q: scaled(q, 1000), "out_of_bounds"),
        (lambda q: replace(q, bid=0), "one_sided"),
        (lambda q: replace(q, ask=None), "one_sided"),
        (lambda q: replace(q, bid=None, ask=None), "withdrawn"),
        (lambda q: replace(q, bid=q.ask, ask=q.bid), "crossed"),
        (lambda q: replace(q, ask=5 * q.ask), "too_wide"),
        (lambda q: replace(q, ask=1.5 * q.ask), "too_wide"),
    ],
)
def test_one_spoiled_quote_is_dropped_and_counted(spoil, reason):
    (call,) = CHAIN.quotes(2, [0.25], "C")
    document = CHAIN.fit([*CHAIN.events(ts=CLOSE - 2 * SECOND), spoil(call)])
    assert document.fit.dropped == {"in_the_money": 114, reason: 1}
    assert_clean(document)


@pytest.mark.parametrize("strikes", [5, 9, 40])
@pytest.mark.parametrize("spread", [0.01, 0.2])
def test_spreads_in_proportion_to_the_price_are_never_too_wide(strikes, spread):
    document = Chain(deviations=np.linspace(-4, 3, strikes), spread=spread).fit()
    assert document.fit.dropped == {"in_the_money": 6 * strikes}


def test_a_locked_quote_is_a_price():
    locked = [
        replace(e, bid=(mid := (e.bid + e.ask) / 2), ask=mid) if type(e) is Quote else e
        for e in CHAIN.events()
    ]
    assert_clean(CHAIN.fit(locked, weights="spread"))


def test_a_fat_fingered_trade_loses_to_the_others():
    trades = as_trades(CHAIN.events(ts=CLOSE - 3 * SECOND) + CHAIN.events(ts=CLOSE - 2 * SECOND))
    wild = [replace(e, ts=CLOSE - SECOND, price=10 * e.price) for e in trades if type(e) is Trade]
    assert_clean(CHAIN.fit(trades + wild))


def test_minimum_tick_wings_do_not_lift_the_smile():
    wings = [replace(q, bid=0.001, ask=0.002) for i in range(6) for q in CHAIN.quotes(i, [5, 6, 7, 8], "C")]
    document = CHAIN.fit(CHAIN.events() + wings, weights="vega")
    assert document.fit.dropped["minimum_tick"] == 24
    assert_clean(document)


@pytest.mark.parametrize("factor", [0.1, 0.99, 1.05, 10])
def test_a_bad_spot_tick_inside_the_window(factor):
    ticks = [replace(t, price=100 * factor) if t.ts == CLOSE - 30 * SECOND else t for t in TICKS]
    document = CHAIN.fit(ticks + CHAIN.events(ts=CLOSE - 30 * SECOND + 1)[1:])
    assert document.fit.dropped["bad_spot"] == 1
    assert_clean(document, 2e-4)


@pytest.mark.parametrize(("factor", "quoted_at"), [(0.1, 2), (1.1, 2), (1.02, 1)])
def test_a_bad_last_spot_is_set_aside(factor, quoted_at):
    quotes = CHAIN.events(ts=CLOSE - quoted_at * SECOND)[1:]
    document = CHAIN.fit([*TICKS, *quotes, Spot("X", CLOSE - SECOND, 100 * factor)])
    assert (document.spot, document.quality.reasons) == (100.0, ["suspect_spot"])
    assert_clean(document)


def test_a_jump_that_the_quotes_confirm_is_followed_at_once():
    document = CHAIN.fit(TICKS + Chain(spot=88.0).events())
    assert (document.spot, document.quality.state) == (88.0, "ok")


def test_a_stale_spot_degrades_the_surface_but_parity_holds():
    document = CHAIN.fit([Spot("X", CLOSE - 60 * MINUTE, 99.0), *CHAIN.events()[1:]])
    assert document.quality.reasons == ["stale_spot"]
    assert_clean(document)


def test_a_wrong_forward_event_is_overruled_and_a_plausible_one_obeyed():
    wrong = Forward("X", CLOSE - SECOND, CHAIN.expiries[1], CHAIN.forwards[1] * 1.03)
    near = Forward("X", CLOSE - SECOND, CHAIN.expiries[4], CHAIN.forwards[4] * 1.0002)
    document = CHAIN.fit([*CHAIN.events(), wrong, near])
    assert document.slices[1].flags == ["forward_event_overruled"]
    assert document.slices[1].forward == pytest.approx(CHAIN.forwards[1])
    assert (document.slices[4].forward_source, document.slices[4].forward) == ("event", near.forward)
    assert document.fit.dropped["bad_forward"] == 1


@pytest.mark.parametrize(("bad", "vol"), [(2, 0.3), (2, 0.12), (0, 0.6), (5, 0.1), (3, 0.6)])
def test_one_bad_expiry_is_dropped_and_its_neighbours_stay(bad, vol):
    document = Chain(vols=np.where(np.arange(6) == bad, vol, 0.2)).fit()
    (dropped,) = document.fit.dropped_expiries
    assert (dropped.expiry.timestamp() * SECOND, dropped.reason) == (CHAIN.expiries[bad], "bad_expiry")
    assert document.fit.dropped["bad_expiry"] == 19
    np.testing.assert_allclose(column(document, "atm_vol"), 0.2, atol=1e-5)


@pytest.mark.parametrize(("bad", "vol"), [(0, 0.1), (5, 0.5)])
def test_a_bad_expiry_at_either_end_that_breaks_no_bound_is_flagged(bad, vol):
    document = Chain(vols=np.where(np.arange(6) == bad, vol, 0.2)).fit()
    assert [piece.flags for piece in document.slices] == [
        ["off_term_structure"] * (n == bad) for n in range(6)
    ]


@pytest.mark.parametrize(
    ("name", "ts"),
    [
        ("spx-2019-05", "2019-05-02"),
        ("spxw-2018-01-05", "2018-01-05T20:55"),
        ("nifty-2025-12", "2025-12-04T09:13"),
        ("nifty-2025-12", "2025-12-04T09:57"),
        ("btc-2026-02", "2026-02-03T21"),
        ("btc-2026-02", "2026-02-06T04"),
        ("cboe-rut-2023.json", None),
        ("yfinance-spx-2026-01-30.csv", None),
    ],
)
def test_corrupting_two_percent_of_a_real_chain(name, ts):
    clean, vols, forwards = corrupted(real_chain(name, ts), range(8))
    assert 0 < vols[:, liquid(clean)].max() < 1e-3
    assert forwards[:, liquid(clean)].max() < 1e-4


def test_in_a_crash_corruption_moves_no_vol_by_its_own_standard_error():
    clean, vols, _ = corrupted(real_chain("btc-2026-02", "2026-02-05T21"), range(20))
    assert "outlier" not in clean.document.fit.dropped
    well_quoted = column(clean.document, "options") >= 20
    assert np.all((vols < column(clean.document, "atm_vol_error"))[:, well_quoted])


def curved_smile(deviations):
    """One expiry, with wings that rise faster than eSSVI's can."""
    quotes, t = [], CHAIN.t[2]
    for z, strike in zip(deviations, CHAIN.strikes(2, deviations), strict=True):
        vol = 0.2 * (1.0 - 0.1 * z + 0.05 * z**2)
        for right in "CP":
            mid = float(black.price(CHAIN.forwards[2], strike, vol**2 * t, right == "C", CHAIN.discounts[2]))
            half = min(0.002, 0.02 * mid)
            quotes.append(
                Quote("X", CLOSE - SECOND, CHAIN.expiries[2], strike, right, mid - half, mid + half)
            )
    return quotes


def spoiled(quotes, places, factor):
    """`curved_smile` with some of its strikes' out-of-the-money quotes multiplied."""
    outside = [n for n, q in enumerate(quotes) if (q.right == "C") == (q.strike >= CHAIN.forwards[2])]
    chosen = {outside[place] for place in places}
    return [scaled(quote, factor) if n in chosen else quote for n, quote in enumerate(quotes)]


def test_a_curved_wing_with_strikes_far_apart_is_kept():
    deviations = [-4.4, -2.9, -1.8, -0.9, *np.linspace(-0.55, 1.5, 12)]
    assert CHAIN.fit(curved_smile(deviations)).fit.dropped == {"in_the_money": 16}


@pytest.mark.parametrize(
    ("places", "factor"),
    [([12], 4), ([9], 0.2), ([15, 16, 17], 0.2), ([6, 7, 8], 4), ([-2, -1], 5), ([0, 1], 5)],
)
def test_bad_quotes_alone_or_side_by_side_do_not_shift_a_smile_that_the_model_misses(places, factor):
    quotes = curved_smile(np.linspace(-3.1, 2.9, 25))
    clean, dirty = CHAIN.fit(quotes), CHAIN.fit(spoiled(quotes, places, factor))
    assert dirty.fit.dropped == {"in_the_money": 25, "outlier": len(places)}
    assert dirty.fit.options == 25 - len(places)
    assert dirty.slices[0].atm_vol == pytest.approx(
        clean.slices[0].atm_vol, abs=5e-5 if len(places) == 1 else 6e-4
    )


def loosened(quote, half, bias):
    mid = (quote.bid + quote.ask) / 2 + bias
    return replace(quote, bid=mid - half, ask=mid + half)


def test_a_crowd_of_wide_pairs_does_not_outvote_the_tight_ones():
    quotes = CHAIN.quotes(4, np.linspace(-1, 1, 25))
    quotes = [loosened(q, 0.4, 0.3) if q.right == "C" and n % 8 else q for n, q in enumerate(quotes)]
    (piece,) = CHAIN.fit(quotes, rate=CHAIN.rate).slices
    assert piece.forward == pytest.approx(CHAIN.forwards[4], rel=3e-4)
    assert piece.atm_vol == pytest.approx(0.2, abs=1e-3)


def test_every_option_is_fitted_or_counted():
    events = snapshot("nifty-2025-12", "2025-12-02T09:59")
    fit = calibrate_events(events, stream_settings().market("NIFTY")).document.fit
    assert fit.options + sum(fit.dropped.values()) == sum(type(event) is Quote for event in events)
