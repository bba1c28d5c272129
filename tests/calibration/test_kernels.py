import numpy as np
import pytest
from scipy.optimize import minimize

from essvi import Basket
from essvi.calibration.fast import banded
from essvi.calibration.fast.feasible import ROWS, linearise
from essvi.calibration.fast.qp import solve_step
from essvi.calibration.fast.residuals import evaluate, targets
from essvi.calibration.fast.solver import point
from essvi.model import black
from essvi.model.slices import total_variance

SIZE = 12
X = point(np.array([0.01, 0.03, 0.2]), np.array([0.05, 0.11, 0.4]), np.array([0.06, 0.3, 0.45]))


def dense(band):
    lower = sum(np.diag(band[d:, d], -d) for d in range(banded.WIDTH))
    return lower + np.tril(lower, -1).T


def dense_rows(rows, first):
    return np.array(
        [np.pad(row, (at, SIZE - at - banded.WIDTH)) for row, at in zip(rows, first, strict=True)]
    )


def jacobian(function):
    return np.transpose([(function(X + h) - function(X - h)) / 2e-6 for h in 1e-6 * np.eye(SIZE)])


def random_band(random):
    band = random.normal(size=(SIZE, banded.WIDTH)) / 4
    band[:, 0] = 3
    return band


def test_gradient_and_curvature_match_finite_differences_of_plain_prices():
    random = np.random.default_rng(0)
    t, strike, weight = np.repeat([1, 2, 3], 9), random.uniform(80, 125, 27), random.uniform(1, 2, 27)
    basket = Basket(t, strike, random.random(27) > 0.5, random.uniform(99, 101, 27), 0.9, 5, 6)

    def residuals(x):
        theta, u, v = np.exp(x[3:]).reshape(-1, 3)[basket.slice_index].T
        w = total_variance(basket.k, theta, (u - v) / (u + v), (u + v) / 2)
        return weight * (black.price(basket.forward, strike, w, basket.is_call, 0.9) - basket.mid)

    costs, gradient, band = evaluate(targets(basket, weight), X)
    slopes = jacobian(residuals)
    assert costs.sum() == pytest.approx(np.sum(residuals(X) ** 2))
    np.testing.assert_allclose(gradient, slopes.T @ residuals(X), rtol=1e-6)
    np.testing.assert_allclose(dense(band), slopes.T @ slopes, rtol=1e-6)


@pytest.mark.parametrize("exact", [False, True])
def test_constraint_gradients_match_finite_differences(exact):
    def linearised(x):
        rows, slack = np.empty((3 * ROWS, banded.WIDTH)), np.empty(3 * ROWS)
        linearise(x, exact, rows, slack)
        return rows, slack

    rows = dense_rows(linearised(X)[0], np.repeat([0, 3, 6], ROWS))
    np.testing.assert_allclose(rows, jacobian(lambda x: linearised(x)[1]), atol=1e-4)


def test_banded_solve_and_inverse_match_dense_algebra():
    random = np.random.default_rng(1)
    band, x = random_band(random), random.normal(size=SIZE)
    inverse, factored, solved = np.linalg.inv(dense(band)), band.copy(), x.copy()
    banded.factor(factored)
    banded.solve(factored, solved)
    np.testing.assert_allclose(solved, inverse @ x)
    np.testing.assert_allclose(banded.inverse_band(factored)[:, 0], np.diag(inverse))


@pytest.mark.parametrize("seed", range(10))
def test_the_step_matches_scipy(seed):
    random = np.random.default_rng(seed)
    band, gradient = random_band(random), random.normal(size=SIZE)
    rows, first = random.normal(size=(20, banded.WIDTH)), 3 * random.integers(0, 3, 20)
    slack, matrix, bounds = random.uniform(0, 0.5, 20), dense(band), dense_rows(rows, first)
    expected = minimize(
        lambda d: d @ matrix @ d / 2 + gradient @ d,
        np.zeros(SIZE),
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda d: slack + bounds @ d},
        options={"ftol": 1e-14},
    )
    # A step need be exact only as it gets short; the problem scales with its gradient and slacks.
    for size, tolerance in ((1.0, 5e-3), (1e-2, 5e-5)):
        step = solve_step(band, size * gradient, rows, first, size * slack, np.full(20, 3.0))
        np.testing.assert_allclose(step, size * expected.x, atol=tolerance)
