"""The steps of the refined fit still work together as they did in 0.1.0."""

import numpy as np
from numpy.testing import assert_allclose

from essvi import calibrate
from essvi.refined.fit import retired, retired_banded
from essvi.refined.fit.grid import maturities
from essvi.refined.fit.targets import targets_of
from tests.refined.markets import market, usual
from tests.refined.oracles import programme_of, solve_as_the_fit_does


def test_a_problem_of_grids_solves_to_the_same_unknowns():
    basket = market((0.08, 0.1))
    slices, ones = calibrate(basket), np.ones(len(basket))
    targets = targets_of(basket, slices)
    problem = retired.Problem(targets, retired.grids(targets, slices, maturities(slices), np.zeros(2, bool)))
    unknowns, _ = retired.solve(problem.programme(1000.0 * ones, ones), 1e-8)
    assert_allclose(unknowns, solve_as_the_fit_does(programme_of(basket, slices), 1e-8).unknowns, atol=1e-3)
    assert problem.excess(unknowns).max() == 0.0


def test_the_splines_have_the_blocks_densities():
    slices, block, _ = usual()
    splines, unknowns, _ = retired.fit_splines(targets_of(market(), slices), slices, maturities(slices))
    for spline, part in zip(splines, block.slices, strict=True):
        assert_allclose(spline.density(unknowns), part.density, rtol=1e-7)


def test_normal_equations_in_the_released_layout():
    band, heights = np.zeros((3, 2 + retired_banded.PADDING)), np.array([2, 2, 1])
    dense, weights = np.array([[1.0, 2.0, 0.0], [0.0, 3.0, 1.0], [0.0, 0.0, 2.0]]), np.array([1.0, 2.0, 3.0])
    retired_banded.add_squares(band, np.array([0, 2, 4, 5]), dense.nonzero()[1], dense[dense != 0], weights)
    retired_banded.factor(band, heights)
    assert_allclose(dense.T * weights @ dense @ retired_banded.solve(band, heights, weights), weights)
