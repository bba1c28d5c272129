"""American prices and Greeks from a document, against QuantLib's finite differences."""

import subprocess
import sys
from datetime import timedelta

import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

from essvi import InputError, Surface
from tests.early_exercise import TODAY, Case
from tests.pricing.surfaces import clocked, flat, on_futures, paying, refined_text, surface, with_fields

DIVIDENDS = ((5, 1.5), (96, 1.5))
STOCK = with_fields(refined_text(), **paying(*DIVIDENDS), **clocked((10.01, 9.0)))


def quantlib(strike, right, days=365, spot=100.0, rate=0.06, borrow=0.01, vol=0.25):
    ql.Settings.instance().evaluationDate = TODAY
    count = ql.Actual365Fixed()
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, each, count)) for each in (borrow, rate))
    vols = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, count))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, vols)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if right == "C" else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + days))
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, 300, 400, 2))
    return option


@pytest.mark.parametrize(
    ("strike", "right", "borrow"),
    [(85.0, "P", 0.01), (100.0, "P", 0.01), (120.0, "P", 0.01), (90.0, "C", 0.12)],
)
def test_greeks_agree_with_quantlib(strike, right, borrow):
    def bumped(name, down, up):
        low, high = (quantlib(strike, right, borrow=borrow, **{name: each}) for each in (down, up))
        return np.array([high.NPV() - low.NPV(), high.delta() - low.delta()]) / (up - down)

    greeks = flat(rate=0.06, borrow=borrow).greeks(strike, 1.0, right, exercise="american")
    option, (vega, vanna) = quantlib(strike, right, borrow=borrow), bumped("vol", 0.24, 0.26)
    assert (greeks.price, greeks.delta) == pytest.approx((option.NPV(), option.delta()), abs=5e-3, rel=0)
    assert greeks.delta == pytest.approx(option.delta(), abs=5e-4)
    assert greeks.vanna == pytest.approx(vanna, abs=0.02)
    expected = option.gamma(), vega, -365 * bumped("days", 363, 367)[0], bumped("rate", 0.058, 0.062)[0]
    assert (greeks.gamma, greeks.vega, greeks.theta, greeks.rho) == pytest.approx(expected, rel=0.015)


@pytest.mark.parametrize(("strike", "right"), [(92.0, "C"), (108.0, "P")])
def test_the_premium_with_dividends_agrees_with_quantlib(strike, right):
    stock = flat(days=(30, 120), dividends=DIVIDENDS)
    ours = stock.price(strike, 120 / 365, right, exercise="american") - stock.price(strike, 120 / 365, right)
    theirs = Case(120, 0.05, dividends=DIVIDENDS).premium(strike, 0.25, right == "C", steps=400)
    assert (ours, theirs > 0.05) == (pytest.approx(theirs, abs=0.005), True)


def test_greeks_with_dividends_are_differences_of_prices():
    strike, t = np.array([90.0, 100.0, 108.0]), 120 / 365

    def value(passed=0.0, rate=0.05, spot=100.0):
        market = flat(days=(30, 120), rate=rate, dividends=DIVIDENDS).at(timedelta(days=passed))
        return market.price(strike, t - passed / 365, [["C"], ["P"]], spot, exercise="american")

    greeks = flat(days=(30, 120), dividends=DIVIDENDS).greeks(strike, t, [["C"], ["P"]], exercise="american")
    assert_allclose(greeks.price, value(), rtol=1e-9)
    assert_allclose(greeks.delta, value(spot=100.5) - value(spot=99.5), atol=2e-3)
    assert_allclose(greeks.theta, (value(passed=0.1) - value()) * 3650, rtol=0.02)
    assert_allclose(greeks.rho, (value(rate=0.051) - value(rate=0.049)) * 500, rtol=0.02)


@pytest.mark.parametrize("refined", [False, True])
def test_sticky_moneyness_is_how_the_price_follows_the_spot(refined):
    layer = Surface.from_json(STOCK).refined if refined else Surface.from_json(STOCK)
    strike = np.array([90.0, 100.0, 110.0])
    down, up = layer.price(strike, 0.6, "P", [[99.7], [100.3]], exercise="american")
    greeks = layer.greeks(strike, 0.6, "P", sticky="moneyness", exercise="american")
    assert_allclose(greeks.delta, (up - down) / 0.6, atol=2e-3)


def test_greeks_are_smooth_in_strike_and_exact_where_the_option_is_exercised():
    strike = np.arange(70.0, 200.0, 0.25)
    greeks = flat(rate=0.06).greeks(strike, 1.0, "P", exercise="american")
    held, exercised = strike < 127, strike > 135
    assert np.abs(np.diff(greeks.delta[held], 2)).max() < 5e-5
    assert np.abs(np.diff(greeks.gamma[held], 2)).max() < 1e-4
    assert (np.diff(greeks.delta) <= 1e-4).all()
    assert_allclose(greeks.price[exercised], strike[exercised] - 100, rtol=1e-15)
    assert (greeks.delta[exercised] == -1).all()
    assert not np.any([getattr(greeks, name)[exercised] for name in ("gamma", "vega", "theta", "rho")])


@pytest.mark.parametrize("implied_spot", [None, 99.8, 100.2])
def test_no_price_is_under_intrinsic_or_under_the_european(implied_spot):
    whole = Surface.from_json(with_fields(STOCK, implied_spot=implied_spot))
    strike, t = np.geomspace(5, 2000, 60), np.array([[0.0], [1e-7], [0.02], [2.0]])
    for layer in (whole, whole.refined):
        for right, sign in (("C", 1), ("P", -1)):
            american = layer.price(strike, t, right, 93.0, exercise="american")
            assert (american >= np.maximum(sign * (93.0 - strike), layer.price(strike, t, right, 93.0))).all()


def test_a_stale_spot_is_not_read_as_a_dividend():
    stale, fresh = flat(spot=100.3, implied_spot=100.0), flat()
    assert stale.price(95, 91 / 365, "C", exercise="american") == pytest.approx(
        fresh.price(95, 91 / 365, "C")
    )


def test_a_future_has_no_drift():
    futures, t = Surface.from_json(on_futures()), 80 / 365
    rate, vol = -np.log(futures.discount(t)) / t, futures.implied_vol(10.0, t)
    option = quantlib(10.0, "C", 80, 19.0, rate, rate, vol)
    greeks = futures.greeks(10.0, t, "C", exercise="american")
    assert (greeks.price, greeks.delta) == pytest.approx((option.NPV(), option.delta()), abs=1e-3)
    assert greeks.price > futures.price(10.0, t, "C") + 0.03


def test_scalars_give_floats_and_an_expired_option_its_payoff():
    greeks = surface().greeks(110, 0.0, "P", exercise="american")
    assert (type(greeks.price), greeks.price, greeks.delta) == (float, pytest.approx(10.0), -1.0)
    assert surface().greeks([], 0.5, "P", exercise="american").theta.shape == (0,)
    with pytest.raises(InputError, match="exercise must be 'european' or 'american'"):
        surface().price(100, 1, "P", exercise="bermudan")


def test_it_needs_no_solver_no_broker_and_no_calendar():
    script = """
import sys
from datetime import timedelta
from essvi import Surface
later = Surface.from_json(sys.stdin.read()).at(timedelta(days=1))
assert later.refined.greeks(110, 0.5, "P", exercise="american").price > later.refined.price(110, 0.5, "P")
assert not {"numba", "kafka", "pandas", "exchange_calendars"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], input=STOCK, text=True, check=True)
