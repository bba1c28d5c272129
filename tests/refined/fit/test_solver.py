"""Solving in runs of slices, against PIQP on the whole programme."""

import pytest

from essvi import calibrate
from essvi.refined.fit import solver
from tests.refined.markets import market
from tests.refined.oracles import matrices, objective, programme_of, solve_as_the_fit_does, solve_with_piqp


@pytest.mark.parametrize("noise", [0.3, 4.0])
def test_it_finds_the_optimum_that_piqp_finds(noise):
    basket = market((0.08, 0.1), noise=noise)
    programme = programme_of(basket, calibrate(basket))
    ours, theirs = solve_as_the_fit_does(programme, 1e-8), solve_with_piqp(programme)
    assert 0 < ours.is_joined.sum() < ours.is_joined.size - 1
    assert objective(programme, ours.unknowns) == pytest.approx(objective(programme, theirs), rel=1e-5)
    _, rows, constant, prices = matrices(programme)
    assert (rows @ ours.unknowns + constant)[prices == float("inf")].min() >= -solver.FEASIBILITY
