import numpy as np
import pytest

from essvi import Surface
from essvi.market.wire.events import Quote
from essvi.times import MINUTE
from tests.chains import CLOSE, Chain, column, scaled
from tests.dense import assert_no_arbitrage

MARKETS = {
    "vol falls with maturity": Chain(vols=(0.8, 0.5, 0.4, 0.35, 0.3, 0.25)),
    "earnings jump": Chain(days=(3, 10, 17, 45, 90), vols=(0.25, 0.62, 0.5, 0.37, 0.31)),
    "AM and PM on one date": Chain(days=(7, 15 - 6.5 / 24, 15, 30)),
    "hours away": Chain(days=(0.1, 1, 7)),
    "negative rates": Chain(rate=-0.0075),
    "high rates": Chain(rate=0.45),
    "large dividends": Chain(dividend=0.25),
    "3% vol": Chain(vols=0.03),
    "300% vol": Chain(vols=3.0, steepness=0.3),
    "price 0.001": Chain(spot=0.001),
    "price 1,000,000": Chain(spot=1e6),
    "upward skew": Chain(rho=0.7),
    "no smile": Chain(steepness=1e-9),
    "ten years": Chain(days=(30, 365, 1825, 3650)),
}


@pytest.mark.parametrize("name", MARKETS)
@pytest.mark.parametrize("weights", ["constant", "vega", "spread"])
def test_the_truth_comes_back(name, weights):
    chain = MARKETS[name]
    document = chain.fit(weights=weights)
    np.testing.assert_allclose(column(document, "atm_vol"), chain.vols, rtol=2e-4)
    np.testing.assert_allclose(column(document, "forward"), chain.forwards, rtol=1e-5)
    np.testing.assert_allclose(column(document, "discount"), chain.discounts, rtol=1e-4)
    assert document.quality.state == "ok"


def test_total_variance_that_falls_between_two_expiries_is_levelled_and_flagged():
    document = Chain(days=(30, 40), vols=(0.24, 0.2)).fit()
    first, second = document.slices
    assert 0.2**2 * second.t < first.theta < second.theta < 0.24**2 * first.t
    assert first.flags == second.flags == ["constrained"]
    assert_no_arbitrage(Surface(document).slices)


def test_an_old_price_of_a_near_expiry_is_scaled_by_the_time_left():
    then = Chain(days=(0.1, 7), as_of=CLOSE - 9 * MINUTE)
    document = Chain().fit(then.events())
    np.testing.assert_allclose(column(document, "atm_vol"), 0.2, rtol=2e-4)


def test_an_expiry_nearer_than_the_limit_is_left_out():
    document = Chain(days=(0.05, 7)).fit()
    assert [dropped.reason for dropped in document.fit.dropped_expiries] == ["near_expiry"]
    assert len(document.slices) == 1


def test_coin_premiums():
    chain = Chain(spot=64000.0, vols=0.7, rate=0.0, dividend=-0.08)
    forward = dict(zip(chain.expiries, chain.forwards, strict=True))
    events = [scaled(e, 1 / forward[e.expiry]) if type(e) is Quote else e for e in chain.events()]
    document = chain.fit(events, premium="coin")
    np.testing.assert_allclose(column(document, "atm_vol"), 0.7, rtol=1e-5)
    np.testing.assert_allclose(column(document, "forward"), chain.forwards, rtol=1e-7)


def test_with_no_spot_the_surface_says_so():
    chain = Chain()
    document = chain.fit(chain.events()[1:])
    np.testing.assert_allclose(column(document, "forward"), chain.forwards, rtol=1e-6)
    assert document.spot is None
    assert "no spot" in document.quality.notes[0]


def test_a_rate_setting_replaces_parity():
    chain = Chain()
    document = chain.fit(rate=0.035)
    np.testing.assert_allclose(column(document, "discount"), np.exp(-0.035 * chain.t))
    assert document.fit.discount_source == "rate"
