"""Pricing from a block: against exact arithmetic, finite differences, the detector and eSSVI."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from essvi.model import black
from essvi.refined.block import RefinedSlice
from essvi.refined.pricing.smile import RefinedSmile
from essvi.validation.arbitrage.grid import check_grid
from tests.refined.markets import usual
from tests.refined.oracles import exact_call


def careless_smile(**changes):
    """One narrow triangle that no fit would give, and handovers at which eSSVI crosses it."""
    slices, block, _ = usual()
    only = RefinedSlice(t=0.5, moneyness=[0.8, 0.95, 1.3], density=[0.0, 7.0, 0.0])
    update = {"slices": [only], "start": 0.1, "end": 0.6} | changes
    return RefinedSmile(block.model_copy(update=update), slices)


def test_a_slice_prices_as_its_density_integrates():
    _, block, smile = usual()
    for part in block.slices[::5]:
        x, call = np.array(part.moneyness[12:-12:4]) * 1.001, exact_call(part)
        exact = [float(call(strike) - max(1 - type(call(1))(strike), 0)) for strike in x]
        assert_allclose(smile.time_value(np.log(x), part.t), exact, rtol=1e-11)


@pytest.mark.parametrize("t", [0.001, 0.005, 0.013, 0.06, 0.3, 1.9, 30.0])
def test_tail_density_and_growth_are_the_derivatives_of_the_price(t):
    smile, s = usual()[2], 0.2 * np.sqrt(t)
    k, h = np.linspace(-3.0, 2.0, 12) * s, 1e-3 * s
    down, value, up = (smile.time_value(k + step, t) for step in (-h, 0.0, h))
    slope, curvature = (up - down) / (2 * h), (up - 2 * value + down) / h**2
    shape = smile.price_shape(k, t)
    assert_allclose(shape.tail, np.abs(slope) / np.exp(k), rtol=1e-4)
    assert_allclose(shape.density, (curvature - slope) / np.exp(k), rtol=2e-3)
    assert_allclose(shape.growth, (smile.time_value(k, t * (1 + 1e-7)) - value) / (1e-7 * t), rtol=1e-4)


def test_it_is_essvi_before_and_after_its_slices_and_far_in_the_wings():
    slices, block, smile = usual()
    k, t = np.linspace(-2, 2, 81), np.array([1e-9, block.start / 2, 1.01 * block.end, 100.0])[:, None]
    assert_allclose(smile.total_variance(k, t), slices.total_variance(k, t), rtol=1e-12)
    k, t = np.array([-2000.0, -400.0, -40.0, 20.0, 400.0, 2000.0]), np.array([0.02, 0.05, 0.5, 1.0])[:, None]
    assert_allclose(smile.total_variance(k, t), slices.total_variance(k, t), rtol=1e-12)


def test_it_is_continuous_in_maturity():
    _, block, smile = usual()
    t = np.array([block.start, *(part.t for part in block.slices), block.end])[:, None]
    k = np.linspace(-8, 4, 49) * 0.2 * np.sqrt(t)
    before, after = (smile.time_value(k, t * (1 + step)) for step in (-1e-11, 1e-11))
    assert_allclose(before, after, rtol=1e-7, atol=1e-14)


def test_vols_are_finite_and_give_back_the_prices_everywhere():
    smile = usual()[2]
    k, t = np.sinh(np.linspace(-6, 6, 301)) / 10, np.geomspace(1e-6, 50, 40)[:, None]
    shape = smile.shape(k, t)
    assert np.isfinite(shape).all()
    assert min(shape.w.min(), shape.g.min()) > 0
    assert (np.diff(shape.w, axis=0) >= -1e-9 * shape.w[1:]).all()
    prices = black.normalised_price(k, np.sqrt(shape.w), k >= 0)
    assert_allclose(prices, smile.time_value(k, t), rtol=1e-7, atol=1e-250)


@pytest.mark.parametrize("changes", [{}, {"wing": 1e-3}, {"start": 0.49, "end": 0.51}])
def test_the_formula_is_free_of_arbitrage_even_for_a_careless_block(changes):
    smile = careless_smile(**changes)
    assert check_grid(smile.price, [0.1, 0.5, 0.6], 301, 5, 1e-13).violations == []


def test_the_wing_is_a_straight_line_until_it_touches_essvi():
    slices, smile = usual()[0], careless_smile(wing=1e-3, start=1e-3)
    x = np.linspace(1.3, 3.0, 400)
    value = smile.time_value(np.log(x), 0.5)
    essvi = black.price(1.0, x, slices.total_variance(np.log(x), 0.5), True)
    line = value < essvi * (1 - 1e-9)
    assert 5 < line.sum() < 300
    assert_allclose(np.polyval(np.polyfit(x[line], value[line], 1), 1.0), 1e-3)
    assert_allclose(value[~line], essvi[~line])
