"""Greeks against QuantLib and against finite differences."""

import json

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from numpy.testing import assert_allclose

from essvi import InputError, Surface
from essvi.model import black
from tests.pricing.surfaces import document, random_surfaces, surface

ACME = surface()
STRIKES = np.array([70.0, 95.0, 101.0, 125.0])


@given(random_surfaces())
def test_prices_and_greeks_agree_with_quantlib(drawn):
    for t in (0.3 * drawn.maturities[0], *drawn.maturities[-2:], 0.41, 1.5 * drawn.maturities[-1]):
        forward, discount = drawn.forward(t, spot=97), drawn.discount(t)
        for strike, (right, kind) in zip(
            STRIKES, 2 * [("C", ql.Option.Call), ("P", ql.Option.Put)], strict=True
        ):
            deviation = np.sqrt(drawn.slices.total_variance(np.log(strike / forward), t))
            oracle = ql.BlackCalculator(ql.PlainVanillaPayoff(kind, strike), forward, deviation, discount)
            expected = {
                "price": oracle.value(),
                "delta": oracle.delta(97),
                "forward_delta": oracle.deltaForward() / discount,
                "gamma": oracle.gamma(97),
                "vega": oracle.vega(t),
                "theta": oracle.theta(97, t),
                "rho": oracle.rho(t),
            }
            greeks = drawn.greeks(strike, t, right, spot=97)
            assert {n: getattr(greeks, n) for n in expected} == pytest.approx(expected, rel=0, abs=1e-10)
            assert drawn.price(strike, t, right, spot=97) == pytest.approx(oracle.value(), rel=0, abs=1e-10)


@pytest.mark.parametrize("right", ["C", "P"])
@pytest.mark.parametrize("sticky", ["strike", "moneyness"])
@pytest.mark.parametrize("t", [0.15, 0.6, 2.0])
def test_greeks_are_the_derivatives_they_claim_to_be(sticky, right, t):
    rate = -np.log(ACME.discount(t)) / t
    carry = np.log(ACME.forward(t) / 100) / t

    def value(spot=0.0, vol=0.0, passed=0.0, shift=0.0):
        left = t - passed
        forward = (100 + spot) * np.exp((carry + shift) * left)
        looked_up = STRIKES if sticky == "strike" else STRIKES * ACME.forward(t) / forward
        variance = (ACME.implied_vol(looked_up, t) + vol) ** 2 * left
        return black.price(forward, STRIKES, variance, right == "C", np.exp(-(rate + shift) * left))

    def derivative(function, name):
        h = 1e-2 if name == "spot" else 3e-5
        return lambda **at: (
            (function(**at | {name: at.get(name, 0) + h}) - function(**at | {name: at.get(name, 0) - h}))
            / (2 * h)
        )

    delta, vega = derivative(value, "spot"), derivative(value, "vol")
    expected = {"price": value, "delta": delta, "vega": vega, "gamma": derivative(delta, "spot")}
    expected |= {"theta": derivative(value, "passed"), "rho": derivative(value, "shift")}
    expected |= {"vanna": derivative(delta, "vol"), "volga": derivative(vega, "vol")}
    greeks = ACME.greeks(STRIKES, t, right, sticky=sticky)
    for name, function in expected.items():
        assert_allclose(getattr(greeks, name), function(), rtol=2e-4, atol=1e-6, err_msg=name)


def test_sticky_moneyness_is_how_the_price_follows_the_spot():
    up, down = (ACME.price(STRIKES, 0.5, "P", spot=100 + h) for h in (1e-3, -1e-3))
    delta = ACME.greeks(STRIKES, 0.5, "P", sticky="moneyness").delta
    assert_allclose(delta, (up - down) / 2e-3, atol=1e-8)
    assert np.abs(delta - ACME.greeks(STRIKES, 0.5, "P").delta).max() > 0.03


def test_with_no_spot_the_first_forward_stands_in():
    spotless = document(spot=None)
    stated = spotless | {"spot": spotless["slices"][0]["forward"]}
    one, other = (Surface.from_json(json.dumps(d)).greeks(95, 0.5, "C") for d in (spotless, stated))
    assert one == other


def test_expired_options_keep_only_their_delta():
    greeks = ACME.greeks([90.0, 100.0, 110.0], [[0.0], [0.5]], "P")
    assert_allclose(greeks.price[0], [0, 0, 10], atol=1e-13)
    assert greeks.delta[0].tolist() == [0.0, -0.5, -1.0]
    assert not np.any([greeks.gamma[0], greeks.vega[0], greeks.theta[0]])
    assert greeks.gamma[1, 1] == pytest.approx(ACME.greeks(100, 0.5, "P").gamma)


def test_every_greek_has_the_shape_of_the_arguments():
    assert {np.shape(value) for value in vars(ACME.greeks(100, 1, ["C", "P"])).values()} == {(2,)}


@given(random_surfaces())
def test_the_strike_of_a_delta_has_that_delta(drawn):
    delta, t = (
        np.array([1e-4, 0.1, 0.25, 0.7, -0.5, -0.25, -0.01]),
        drawn.maturities[-1] * np.array([[1e-4], [0.1], [1.0]]),
    )
    for convention, name in (("spot", "delta"), ("forward", "forward_delta")):
        strike = drawn.strike_from_delta(delta, t, spot=90, convention=convention)
        assert_allclose(getattr(drawn.greeks(strike, t, delta > 0, spot=90), name) / delta, 1, rtol=1e-9)


def test_the_strike_of_a_delta_agrees_with_quantlib():
    strike, discount = ACME.strike_from_delta(-0.25, 0.5), ACME.discount(0.5)
    dividends, deviation = discount * ACME.forward(0.5) / 100, np.sqrt(ACME.total_variance(strike, 0.5))
    oracle = ql.BlackDeltaCalculator(
        ql.Option.Put, ql.DeltaVolQuote.Spot, 100, discount, dividends, deviation
    )
    assert strike == pytest.approx(oracle.strikeFromDelta(-0.25), rel=1e-8)  # QuantLib's inverse normal.


@pytest.mark.parametrize("delta", [0, 25, -1, 0.999, np.nan])
def test_a_delta_that_no_option_has_is_refused(delta):
    with pytest.raises(InputError, match="delta must be"):
        ACME.strike_from_delta(delta, 1.0)


def test_an_unknown_convention_is_refused():
    with pytest.raises(InputError, match="sticky must be 'strike' or 'moneyness'"):
        ACME.greeks(100, 1, "C", sticky="delta")
    with pytest.raises(InputError, match="convention must be"):
        ACME.strike_from_delta(0.25, 1, convention="premium")
