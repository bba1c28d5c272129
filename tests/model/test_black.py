import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from essvi.compiled import deviation, time_value
from essvi.model import black


def precise_price(k, s, is_call):
    with mpmath.workdps(60):
        k, s, sign = mpmath.mpf(k), mpmath.mpf(s), 1 if is_call else -1
        d1 = -k / s + s / 2
        return float(sign * (mpmath.ncdf(sign * d1) - mpmath.exp(k) * mpmath.ncdf(sign * (d1 - s))))


deviations = st.floats(-4, 1.7).map(lambda power: float(np.exp(2 * power) / 5))


@given(z=st.floats(-8, 8), s=deviations, is_call=st.booleans())
def test_prices_match_sixty_digit_arithmetic(z, s, is_call):
    assert black.normalised_price(z * s, s, is_call) == pytest.approx(
        precise_price(z * s, s, is_call), rel=1e-8
    )


@given(z=st.floats(-20, 20), s=deviations)
def test_both_inverses_recover_the_vol_far_into_the_wings(z, s):
    value = precise_price(z * s, s, z >= 0)
    assert black.implied_deviation(z * s, value, z >= 0) == pytest.approx(s, rel=1e-8)
    assert deviation(z * s, value) == pytest.approx(s, rel=1e-7)


@given(z=st.floats(-4, 4), s=deviations)
def test_vega_matches_a_finite_difference(z, s):
    k, h = z * s, 1e-5 * s
    slope = (precise_price(k, s + h, k >= 0) - precise_price(k, s - h, k >= 0)) / (2 * h)
    assert black.normalised_vega(k, s) == pytest.approx(slope, rel=1e-6)
    assert time_value(k, np.exp(k), s)[1] == pytest.approx(slope, rel=1e-6)


def test_implied_vol_in_the_money_and_discounted():
    strike, is_call = np.array([80.0, 100.0, 125.0]), np.array([[True], [False]])
    price = black.price(101.0, strike, 0.3**2 * 2, is_call, 0.9)
    np.testing.assert_allclose(black.implied_vol(price, 101.0, strike, 2, is_call, 0.9), 0.3, rtol=1e-12)


def test_a_price_outside_the_static_bounds_has_no_vol():
    vols = black.implied_vol([19.0, 100.0, np.nan, -1.0], 100.0, 80.0, 1.0, True)
    assert np.isnan(vols).all()
    assert black.implied_vol(0.0, 100.0, 120.0, 1.0, True) == 0.0
    assert np.isnan([deviation(0.1, value) for value in (0.0, -1.0, 1.0, np.nan)]).all()
