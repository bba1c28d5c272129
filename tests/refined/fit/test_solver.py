"""The banded factorisation against NumPy, and the interior-point method against PIQP."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from essvi import calibrate
from essvi.refined.fit import banded, solver
from tests.refined.markets import market
from tests.refined.oracles import objective, programme_of, solve_with_piqp


@pytest.mark.parametrize(("size", "tallest"), [(1, 1), (9, 2), (60, 7), (60, 40)])
def test_a_ragged_band_solves_as_a_dense_matrix_does(size, tallest):
    random, index = np.random.default_rng(size), np.arange(size)
    heights = np.minimum(np.maximum.accumulate(index + random.integers(1, tallest + 1, size)), size) - index
    band, dense = np.zeros((size, tallest + banded.PADDING)), np.zeros((size, size))
    for j, height in enumerate(heights):
        band[j, :height] = np.append(2.0 * tallest, random.uniform(-1, 1, height - 1))
        dense[j, j : j + height] = dense[j : j + height, j] = band[j, :height]
    right = random.normal(size=size)
    banded.factor(band, heights)
    assert_allclose(banded.solve(band, heights, right), np.linalg.solve(dense, right), atol=1e-14)


@pytest.mark.parametrize("noise", [0.3, 4.0])
def test_it_finds_the_optimum_that_piqp_finds(noise):
    basket = market((0.08, 0.1), noise=noise)
    programme = programme_of(basket, calibrate(basket))
    ours, theirs = solver.solve(programme, 1e-8)[0], solve_with_piqp(programme)
    assert objective(programme, ours) == pytest.approx(objective(programme, theirs), rel=1e-4)
    hard = (programme.rows @ ours + programme.row_constants)[: -programme.prices.size]
    assert hard.min() >= -solver.FEASIBILITY
