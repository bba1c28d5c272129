import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from essvi.model.admissible import violations
from essvi.model.coordinates import to_global
from essvi.model.slices import Slices, total_variance, variance_in_k
from tests.dense import CROSSING, assert_no_arbitrage, box_points, slices_of, smile

both_bounds = pytest.mark.parametrize("butterfly", ["gj", "mm"])


@both_bounds
@settings(max_examples=150)
@given(point=box_points())
def test_every_point_of_the_box_is_free_of_arbitrage(point, butterfly):
    slices = slices_of(point, butterfly)
    assert_no_arbitrage(slices)
    assert violations(slices, butterfly) == []


@both_bounds
@given(point=box_points())
def test_the_coordinates_round_trip(point, butterfly):
    t, rho, a, c = point
    a, c = np.maximum(a, 1e-3), np.clip(c, 0.1, 0.7)  # at the edge of the box, c is lost to rounding
    slices = slices_of((t, rho / 2, a, c), butterfly)
    np.testing.assert_allclose(to_global(slices.theta, rho / 2, slices.psi, butterfly), (a, c), rtol=1e-6)


def test_the_dense_check_and_the_exact_one_both_catch_the_crossing_pair():
    with pytest.raises(AssertionError):
        assert_no_arbitrage(CROSSING)
    assert [(v.kind, v.index) for v in violations(CROSSING)] == [("calendar", 1)]


def test_the_exact_calendar_verdict_agrees_with_a_dense_search():
    random, verdicts = np.random.default_rng(0), []
    k = np.sinh(np.linspace(-16, 16, 20001)) / 100
    for _ in range(400):
        theta, psi = (
            0.04 * np.array([1, random.uniform(0.9, 2)]),
            0.05 * np.array([1, random.uniform(0.9, 4)]),
        )
        rho = random.uniform(-0.6, 0.2, 2)
        crosses = np.any(smile(theta[1], rho[1], psi[1])(k) < smile(theta[0], rho[0], psi[0])(k))
        assert bool(violations(Slices(np.array([1.0, 2.0]), theta, rho, psi))) == crosses
        verdicts.append(crosses)
    assert 100 < sum(verdicts) < 300


def test_interpolation_and_extrapolation():
    slices = Slices(np.array([1.0, 2.0]), np.array([0.04, 0.1]), np.array([-0.5, -0.2]), np.array([0.1, 0.2]))
    theta, rho, psi = slices.at([0.25, 1.5, 4.0])
    np.testing.assert_allclose(theta, [0.01, 0.07, 0.22])
    np.testing.assert_allclose(psi, [0.025, 0.15, 0.2])
    np.testing.assert_allclose(rho, [-0.5, -0.045 / 0.15, -0.2])
    alone = Slices(*(values[:1] for values in (slices.t, slices.theta, slices.rho, slices.psi)))
    np.testing.assert_allclose(alone.at(3.0), [0.12, -0.5, 0.1])


@given(k=st.floats(-2, 2), theta=st.floats(0.01, 1), rho=st.floats(-0.9, 0.9), psi=st.floats(0.01, 0.2))
def test_derivatives_in_strike_match_finite_differences(k, theta, rho, psi):
    h = 1e-4
    below, at, above = total_variance([k - h, k, k + h], theta, rho, psi)
    expected = (at, (above - below) / (2 * h), (above - 2 * at + below) / h**2)
    np.testing.assert_allclose(variance_in_k(k, theta, rho, psi), expected, rtol=1e-4, atol=1e-6)
