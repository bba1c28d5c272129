"""SSVI and sequential eSSVI."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from essvi.model import black
from essvi.model.admissible import violations
from essvi.model.coordinates import from_global
from essvi.model.slices import Slices
from essvi.validation.rivals.anchors import anchors
from essvi.validation.rivals.sequential import fit_sequential
from essvi.validation.rivals.ssvi import fit_ssvi
from tests.validation.rivals.markets import MATURITIES, TRUE_ESSVI, essvi_basket

CROSSING = Slices(np.array([1.0, 1.1]), np.array([0.040, 0.041]), np.full(2, -0.5), np.array([0.1, 0.2]))
TOO_STEEP = Slices(np.array([0.5, 1.0]), np.array([0.02, 0.04]), np.full(2, -0.7), np.array([0.3, 0.45]))
FALLING = Slices(np.array([0.5, 0.6, 1.0]), np.array([0.03, 0.02, 0.05]), np.full(3, -0.5), np.full(3, 0.1))


def fitted(fit, basket):
    return fit(basket, np.ones(len(basket)))


def test_ssvi_recovers_a_surface_with_one_rho():
    truth = replace(TRUE_ESSVI, rho=np.full(4, -0.6))
    slices, _ = fitted(fit_ssvi, essvi_basket(truth))
    for name in ("theta", "rho", "psi"):
        assert getattr(slices, name) == pytest.approx(getattr(truth, name), rel=1e-6)


@pytest.mark.parametrize("truth", [TRUE_ESSVI, CROSSING, TOO_STEEP], ids=["free", "calendar", "butterfly"])
def test_ssvi_is_as_good_as_scipy_over_the_global_coordinates(truth):
    basket, count = essvi_basket(truth), truth.t.size

    def errors(x):
        rho = np.full(count, x[0])
        theta, psi = from_global(rho, x[1 : count + 1], x[count + 1 :])
        w = Slices(truth.t, theta, rho, psi).total_variance(basket.k, basket.t)
        return basket.unit * black.normalised_price(basket.k, np.sqrt(w), basket.is_call) - basket.mid

    start = np.r_[0.0, np.full(count, 0.01), np.full(count, 0.5)]
    bounds = np.r_[-0.95, np.zeros(2 * count)], np.r_[0.95, np.ones(2 * count)]
    slices, solution = fitted(fit_ssvi, basket)
    assert np.ptp(slices.rho) == 0.0
    assert solution.cost == pytest.approx(2.0 * least_squares(errors, start, bounds=bounds).cost, rel=1e-3)


def test_the_sequential_fit_recovers_an_essvi_surface():
    slices, stuck = fitted(fit_sequential, essvi_basket(strikes=24))
    assert stuck == []
    assert slices.rho == pytest.approx(TRUE_ESSVI.rho, abs=0.005)
    assert np.r_[slices.theta, slices.psi] == pytest.approx(
        np.r_[TRUE_ESSVI.theta, TRUE_ESSVI.psi], rel=0.005
    )


def test_a_sequential_slice_ignores_later_maturities_and_meets_its_anchor():
    basket = essvi_basket(replace(TRUE_ESSVI, psi=TRUE_ESSVI.psi * [1, 1, 2, 1]))
    whole, _ = fitted(fit_sequential, basket)
    front, _ = fitted(fit_sequential, basket.select(basket.t < MATURITIES[2]))
    assert list(whole.psi[:2]) == list(front.psi)
    k, variance = anchors(basket)
    assert whole.total_variance(k, whole.t) == pytest.approx(variance)


def test_a_sequential_slice_with_no_room_is_reported():
    slices, stuck = fitted(fit_sequential, essvi_basket(FALLING))
    assert stuck == [1]
    assert slices.theta == pytest.approx([0.03, 0.03, 0.05])


@pytest.mark.parametrize("fit", [fit_ssvi, fit_sequential])
@pytest.mark.parametrize("truth", [CROSSING, TOO_STEEP, FALLING], ids=["crossing", "steep", "falling"])
def test_prices_with_arbitrage_give_slices_with_none(fit, truth):
    assert violations(truth, "gj")
    assert violations(fitted(fit, essvi_basket(truth))[0], "gj") == []
