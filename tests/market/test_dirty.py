import numpy as np
import pytest
from msgspec.structs import replace

from essvi.engine.oneshot import calibrate_events
from essvi.market.events import Forward, Quote, Spot, Trade
from essvi.times import MINUTE, SECOND
from tests.chains import CLOSE, Chain, as_trades, column, scaled, snapshot, stream_settings
from tests.market.damage import corrupted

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


def test_a_bad_last_expiry_that_breaks_no_bound_is_flagged():
    document = Chain(vols=(0.2, 0.2, 0.2, 0.2, 0.2, 0.5)).fit()
    assert [piece.flags for piece in document.slices] == [[]] * 5 + [["off_term_structure"]]


@pytest.mark.parametrize(
    ("name", "ts"),
    [
        ("spx-2019-05", "2019-05-02"),
        ("spxw-2018-01-05", "2018-01-05T20:55"),
        ("nifty-2025-12", "2025-12-04T09:57"),
    ],
)
def test_corrupting_two_percent_of_a_real_chain(name, ts):
    vols, forwards = corrupted(name, ts, draws=6)
    assert 0 < vols.max() < 1e-3
    assert forwards.max() < 1e-4


def test_every_option_is_fitted_or_counted():
    events = snapshot("nifty-2025-12", "2025-12-02T09:59")
    fit = calibrate_events(events, stream_settings().market("NIFTY")).document.fit
    assert fit.options + sum(fit.dropped.values()) == sum(type(event) is Quote for event in events)
