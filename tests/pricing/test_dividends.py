"""Cash dividends, against the closed form of a flat market."""

from datetime import timedelta

import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

from essvi.model import black
from tests.pricing.surfaces import AS_OF, flat, paying, surface

DIVIDENDS = [(20, 2.0), (110, 3.0), (200, 2.5), (400, 2.0)]
FLAT, SKEWED = flat(borrow=0.01, dividends=DIVIDENDS), surface(**paying(*DIVIDENDS))
STRIKES = np.array([80.0, 97.0, 120.0])


def forward(t, spot=100.0, passed=0.0, shift=0.0):
    growth = 0.04 + shift
    paid = sum(cash * np.exp(-growth * (day / 365 - passed)) * (day / 365 <= t) for day, cash in DIVIDENDS)
    return (spot - paid) * np.exp(growth * (t - passed))


def test_the_forward_steps_on_each_ex_date_and_the_cash_does_not_move_with_the_spot():
    t = np.array([0, 19.99, 20, 91, 109.99, 110.01, 365, 399.99, 400.01, 900]) / 365
    assert_allclose(FLAT.forward(t), forward(t), rtol=1e-13)
    assert_allclose(FLAT.forward(t, spot=70), forward(t, 70), rtol=1e-13)


def test_the_fast_paths_move_the_forward_as_the_plain_one_does():
    t, spot = np.linspace(0.01, 1.5, 9000), np.linspace(80, 120, 9000)
    plain = SKEWED.greeks(95.0, t, "P", spot)
    assert_allclose(SKEWED.implied_vol(95.0, t, spot), plain.vol, rtol=1e-12)
    singly = [SKEWED.price(95.0, one, "P", level) for one, level in zip(t[::300], spot[::300], strict=True)]
    assert_allclose(singly, plain.price[::300], rtol=1e-11)


@pytest.mark.parametrize("t", [0.03, 0.4, 1.3])
def test_greeks_hold_the_cash_fixed(t):
    def value(spot=90.0, passed=0.0, shift=0.0, vol=0.25):
        discount = np.exp(-(0.05 + shift) * (t - passed))
        return black.price(forward(t, spot, passed, shift), STRIKES, vol**2 * (t - passed), True, discount)

    h, greeks = 1e-5, FLAT.greeks(STRIKES, t, "C", spot=90)
    expected = {
        "delta": (value(90 + h) - value(90 - h)) / (2 * h),
        "gamma": (value(90.01) - 2 * value() + value(89.99)) / 1e-4,
        "theta": (value(passed=h) - value(passed=-h)) / (2 * h),
        "rho": (value(shift=h) - value(shift=-h)) / (2 * h),
        "vanna": sum(i * j * value(90 + i * 0.01, vol=0.25 + j * h) for i in (-1, 1) for j in (-1, 1))
        / (0.04 * h),
    }
    for name, figures in expected.items():
        assert_allclose(getattr(greeks, name), figures, rtol=1e-4, atol=1e-7, err_msg=name)


def test_the_strike_of_a_delta_has_that_delta():
    strike = SKEWED.strike_from_delta([0.25, -0.4], 0.7, spot=85)
    assert_allclose(SKEWED.greeks(strike, 0.7, ["C", "P"], spot=85).delta, [0.25, -0.4], rtol=1e-9)


def test_quantlib_gets_a_forward_that_steps_between_the_expiries():
    process = FLAT.to_quantlib_process()
    for day in (19, 20, 109, 110, 150):
        when = AS_OF + timedelta(days=day)
        date = ql.Date(when.day, when.month, when.year)
        theirs = 100 * process.dividendYield().discount(date) / process.riskFreeRate().discount(date)
        assert theirs == pytest.approx(forward(day / 365), rel=1e-12)
