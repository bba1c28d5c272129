import numpy as np
import pytest
from scipy.integrate import quad

from essvi.errors import InputError
from essvi.model import black
from essvi.validation.arbitrage.grid import check_grid
from essvi.validation.rivals.cpt import Cpt, CptShape
from essvi.validation.rivals.cpt_fit import NODES, fit_cpt
from tests.validation.rivals.markets import MATURITIES, basket_of

TAU = 0.2 * np.sqrt(MATURITIES)


def random_curvatures(seed, spread=1.0):
    return np.insert(np.exp(np.random.default_rng(seed).normal(0.0, spread, NODES.size)), 6, 1.0)


@pytest.mark.parametrize("nodes", [NODES, [], [0.0], [0.5, 1.0], [-2.0, 0.0, 3.0]])
@pytest.mark.parametrize("is_call", [True, False])
def test_a_gaussian_shape_is_black_scholes(nodes, is_call):
    tau = np.array([0.003, 0.1, 0.8, 3.0])
    model = Cpt(MATURITIES, tau, CptShape(nodes, np.ones(len(nodes) + 1)))
    k = np.linspace(-4.0, 4.0, 41)[:, None] * np.minimum(tau, 1.0)
    expected = black.normalised_price(k, tau, is_call)
    assert model.normalised_price(k, MATURITIES, is_call) == pytest.approx(expected, abs=1e-12, rel=0)
    assert model.implied_vol(k, MATURITIES) / (tau / np.sqrt(MATURITIES)) == pytest.approx(1.0, abs=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_prices_agree_with_numerical_integration(seed):
    """A call is ∫ (ω(z + τ) − e^k ω(z))₊ dz, with h rebuilt here as a sum of ramps."""
    curvatures = random_curvatures(seed)
    outward = np.sign(NODES)

    def density(z):
        ramps = np.maximum(outward * (z - NODES), 0.0) ** 2
        return np.exp(-0.5 * (z**2 + (outward * np.diff(curvatures)) @ ramps))

    def integral(function):
        breaks = np.r_[NODES, NODES - 0.3]
        return quad(function, -40.0, 40.0, points=breaks, limit=400, epsabs=1e-12, epsrel=1e-12)[0]

    model = Cpt(np.array([1.0]), np.array([0.3]), CptShape(NODES, curvatures))
    for k in (-1.2, -0.3, 0.0, 0.2, 0.9):
        call = integral(lambda z, k=k: max(density(z + 0.3) - np.exp(k) * density(z), 0.0)) / integral(
            density
        )
        assert model.normalised_price(k, 1.0, True) == pytest.approx(call, abs=1e-9)
        assert model.normalised_price(k, 1.0, False) == pytest.approx(call + np.expm1(k), abs=1e-9)


def test_sensitivities_match_finite_differences():
    curvatures, z = random_curvatures(5), np.linspace(-4.0, 4.0, 33)
    columns = [
        np.subtract(*(CptShape(NODES, curvatures + way * step).probability(z, True) for way in (1, -1)))
        / 2e-6
        for step in 1e-6 * np.eye(curvatures.size)
    ]
    assert CptShape(NODES, curvatures).sensitivities(z) == pytest.approx(np.transpose(columns), abs=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_any_shape_is_free_of_arbitrage(seed):
    curvatures = np.clip(random_curvatures(seed, spread=4.0), 1e-4, 1e2)
    model = Cpt(MATURITIES, TAU, CptShape(NODES, curvatures))
    assert check_grid(model.normalised_price, MATURITIES).violations == []


@pytest.mark.parametrize("seed", range(4))
def test_calibration_recovers_its_own_surface(seed):
    truth = Cpt(MATURITIES, TAU, CptShape(NODES, random_curvatures(seed, spread=0.5)))
    basket = basket_of(truth.normalised_price)
    model, solution = fit_cpt(basket, np.ones(len(basket)))
    assert solution.converged
    assert model.tau == pytest.approx(TAU, rel=1e-5)
    assert model.implied_vol(basket.k, basket.t) == pytest.approx(
        truth.implied_vol(basket.k, basket.t), abs=1e-6
    )


@pytest.mark.parametrize(
    "build",
    [
        lambda: CptShape([1.0, 0.0], [1.0, 1.0, 1.0]),
        lambda: CptShape([0.0], [1.0]),
        lambda: CptShape([0.0], [1.0, -1.0]),
        lambda: Cpt(MATURITIES, TAU[::-1], CptShape([], [1.0])),
        lambda: Cpt(MATURITIES, TAU, CptShape([], [1.0])).normalised_price(0.0, 0.0, True),
    ],
)
def test_impossible_parameters_are_refused(build):
    with pytest.raises(InputError, match="CPT"):
        build()
