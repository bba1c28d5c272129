from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from essvi import Basket, calibrate
from essvi.calibration.fast.solver import first_levels
from essvi.calibration.weights import option_weights
from essvi.errors import FitError, InputError
from essvi.model import black
from essvi.model.admissible import violations
from essvi.model.butterfly import psi_limit
from essvi.model.slices import Slices
from tests.dense import CROSSING, assert_no_arbitrage, box_points, slices_of
from tests.market_data import BASKETS, LEAST_KNOWN, load_basket

TRUTH = Slices(
    np.array([0.05, 0.25, 1.0]),
    np.array([0.002, 0.011, 0.05]),
    np.array([-0.4, -0.5, -0.6]),
    np.array([0.03, 0.08, 0.2]),
)


def basket_of(slices, strikes=15, forward=100.0):
    t = np.repeat(slices.t, strikes)
    k = np.outer(np.sqrt(slices.theta), np.linspace(-2, 2, strikes)).ravel()
    price = black.price(forward, forward * np.exp(k), slices.total_variance(k, t), k > 0, 0.98)
    return Basket(t, forward * np.exp(k), k > 0, forward, 0.98, 0.99 * price, 1.01 * price)


def assert_strictly_in_the_box(fit):
    assert np.all((fit.a > 0) & (fit.c > 0) & (fit.c < 1) & (np.abs(fit.rho) <= 0.95))
    assert violations(fit, fit.butterfly) == []


@pytest.mark.parametrize("name", BASKETS)
@pytest.mark.parametrize("weights", ["constant", "spread"])
def test_real_baskets_reach_the_least_known_error_cold_and_warm(name, weights):
    basket, least = load_basket(name), LEAST_KNOWN[name][weights == "spread"]
    neighbour = next(other for other in BASKETS if other != name and other[:3] == name[:3])
    for start in (None, calibrate(load_basket(neighbour), weights)):
        fit = calibrate(basket, weights, start=start)
        weight = 1.0 if weights == "constant" else 2 / (basket.ask - basket.bid)
        cost = np.sum((weight * (fit.prices(basket) - basket.mid)) ** 2)
        assert cost <= 1.001 * least
        assert fit.cost == pytest.approx(cost, rel=1e-9)
        assert fit.converged
        assert fit.warm_start == (start is not None)
        assert_strictly_in_the_box(fit)


@pytest.mark.parametrize("name", ["btc-2026-02-05-2129", "nifty-2025-12-04-1527", "spx-2011-01-03"])
@given(point=box_points(), weights=st.sampled_from(["constant", "vega", "spread"]))
def test_a_bad_start_gives_the_cold_answer(name, point, weights):
    basket = load_basket(name)
    cold, warm = calibrate(basket, weights), calibrate(basket, weights, start=slices_of(point, "mm"))
    np.testing.assert_allclose(
        *(np.sqrt(fit.variances(basket) / basket.t) for fit in (warm, cold)), rtol=2e-4
    )


def test_a_start_that_is_no_surface_is_ignored():
    fit = calibrate(basket_of(TRUTH), start=replace(TRUTH, theta=np.array([np.nan, -1.0, 0.0])))
    assert not fit.warm_start
    np.testing.assert_allclose(fit.theta, TRUTH.theta, rtol=1e-6)


def test_a_good_start_saves_passes():
    basket = load_basket("spxw-2018-01-05-1555")
    warm = calibrate(basket, start=calibrate(load_basket("spxw-2018-01-05-1554")))
    assert warm.evaluations < calibrate(basket).evaluations


@pytest.mark.parametrize("solver", ["fast", "reference"])
@pytest.mark.parametrize("butterfly", ["gj", "mm"])
@pytest.mark.parametrize("weights", ["constant", "vega", "spread"])
def test_exact_prices_give_back_their_parameters(solver, butterfly, weights):
    basket = basket_of(TRUTH)
    shuffled = basket.select(np.random.default_rng(0).permutation(len(basket)))
    fit = calibrate(shuffled, weights, butterfly, solver=solver)
    np.testing.assert_allclose([fit.theta, fit.rho, fit.psi], [TRUTH.theta, TRUTH.rho, TRUTH.psi], rtol=1e-4)
    assert_strictly_in_the_box(fit)


def test_the_prior_gives_way_to_few_but_exact_prices():
    fit = calibrate(basket_of(TRUTH, strikes=5))
    np.testing.assert_allclose([fit.theta, fit.rho, fit.psi], [TRUTH.theta, TRUTH.rho, TRUTH.psi], rtol=1e-4)


def test_the_two_solvers_agree_on_a_real_basket():
    basket = load_basket("btc-2026-02-03-0933")
    fast, reference = calibrate(basket), calibrate(basket, solver="reference")
    assert fast.cost <= reference.cost * (1 + 1e-6) <= 1.01 * fast.cost
    assert calibrate(basket, start=reference, solver="reference").warm_start


def test_quotes_from_the_crossing_pair_are_fitted_with_no_crossing():
    assert_no_arbitrage(calibrate(basket_of(CROSSING)))


@pytest.mark.parametrize("butterfly", ["gj", "mm"])
@given(point=box_points(), seed=st.integers(0, 99), strikes=st.integers(1, 12))
def test_any_prices_at_all_give_a_surface_in_the_box(point, seed, strikes, butterfly):
    t, rho, a, c = point
    clean = basket_of(slices_of((t, rho / 3, a / 10, c), "gj"), strikes)
    noise = np.exp(np.random.default_rng(seed).normal(0, 0.7, len(clean))) / 4
    prices = clean.mid * noise
    fit = calibrate(
        Basket(clean.t, clean.strike, clean.is_call, 100, 0.98, prices, prices), butterfly=butterfly
    )
    assert_strictly_in_the_box(fit)
    assert np.isfinite(fit.atm_vol_error).all()


@pytest.mark.parametrize("name", BASKETS)
@pytest.mark.parametrize("weights", ["constant", "vega", "spread"])
def test_mm_is_never_worse_than_gj(name, weights):
    basket = load_basket(name)
    exact = calibrate(basket, weights, "mm")
    assert exact.cost <= calibrate(basket, weights).cost * (1 + 1e-7)
    assert_strictly_in_the_box(exact)


@pytest.mark.parametrize("solver", ["fast", "reference"])
def test_mm_fits_a_steep_smile_that_gj_cannot(solver):
    basket = basket_of(replace(TRUTH, psi=0.98 * psi_limit(TRUTH.theta, TRUTH.rho, "mm")))
    exact = calibrate(basket, butterfly="mm", solver=solver)
    assert exact.cost < 1e-4 * calibrate(basket, solver=solver).cost
    assert_no_arbitrage(exact)


def test_mm_solvers_agree_where_the_bound_binds():
    basket = basket_of(replace(TRUTH, psi=1.3 * psi_limit(TRUTH.theta, TRUTH.rho, "mm")))
    fast = calibrate(basket, butterfly="mm")
    assert fast.cost == pytest.approx(calibrate(basket, butterfly="mm", solver="reference").cost, rel=1e-3)
    np.testing.assert_allclose(fast.psi, psi_limit(fast.theta, fast.rho, "mm"), rtol=1e-6)


def test_vega_weights_turn_price_errors_into_vol_errors():
    basket = basket_of(TRUTH)
    vol = np.sqrt(TRUTH.total_variance(basket.k, basket.t) / basket.t)
    bumped = black.price(100, basket.strike, (vol + 1e-7) ** 2 * basket.t, basket.is_call, 0.98)
    np.testing.assert_allclose(option_weights(basket, "vega") * (bumped - basket.mid), 1e-7, rtol=1e-4)


def test_under_spread_weights_a_trade_counts_as_a_typical_quote():
    basket = Basket([1, 1, 1, 2], [90, 100, 110, 100], True, 100, 1, [12, 7, 3, 9], [13, 7, 6, 9])
    np.testing.assert_allclose(option_weights(basket, "spread"), [2, 1, 2 / 3, 1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"t": [1, 0]}, "`t` must be positive.*option 1"),
        ({"strike": [np.nan, 1]}, "`strike`"),
        ({"bid": [9, 1]}, "`ask` must be finite and ≥ `bid`.*option 0"),
        ({"forward": [1, 2, 3]}, "one length"),
        ({"is_call": ["C", "P"]}, "`is_call` must hold numbers"),
        ({"is_call": [1, -1]}, "`is_call` must be boolean"),
    ],
)
def test_a_bad_basket_is_refused_with_the_cause(change, message):
    good = {"t": [1, 1], "strike": 100, "is_call": True, "forward": 100, "discount": 1, "bid": 7, "ask": 8}
    with pytest.raises(InputError, match=message):
        Basket(**good | change)


@pytest.mark.parametrize("argument", ["weights", "butterfly", "start", "solver"])
def test_a_bad_argument_is_named(argument):
    with pytest.raises(InputError, match=argument):
        calibrate(basket_of(TRUTH), **{argument: "other"})


def test_prices_with_no_vol_are_an_error():
    with pytest.raises(FitError, match="static bounds"):
        calibrate(Basket(1, [90, 110], True, 100, 1, 500, 501))


@pytest.mark.parametrize("solver", ["fast", "reference"])
def test_with_no_calendar_condition_variance_may_fall(solver):
    falling = replace(TRUTH, theta=np.array([0.02, 0.05, 0.03]), psi=np.array([0.1, 0.2, 0.08]))
    fit = calibrate(basket_of(falling), solver=solver, calendar=False)
    np.testing.assert_allclose([fit.theta, fit.rho, fit.psi], [falling.theta, falling.rho, falling.psi], 1e-4)
    np.testing.assert_allclose([fit.a, fit.c], [fit.theta, fit.psi / psi_limit(fit.theta, fit.rho)])
    assert (np.diff(calibrate(basket_of(falling)).theta) > 0).all()


def test_thin_expiries_keep_their_vols_around_an_announcement():
    t = np.array([3.0, 10.0, 17.0, 45.0]) / 365
    theta = 0.09 * t + 0.01 * (t > 0.02)
    exact = basket_of(Slices(t, theta, np.full(4, -0.3), 0.5 * np.sqrt(theta)), strikes=3)
    wide = Basket(exact.t, exact.strike, exact.is_call, 100, 0.98, 0.7 * exact.mid, 1.3 * exact.mid)
    told, untold = calibrate(wide, announcements=[0.02]), calibrate(wide)
    np.testing.assert_allclose(told.atm_vol, np.sqrt(theta / t), rtol=0.025)
    assert np.abs(untold.atm_vol / np.sqrt(theta / t) - 1).max() > 0.1


@pytest.mark.parametrize("seed", range(5))
def test_a_flat_smile_converges(seed):
    """Its wing slopes tend to 0, which in their logarithms is infinitely far. Two expiries share a day."""
    t = np.repeat([0.0006, 0.0957, 0.0964], 39)
    k = np.tile(np.linspace(-0.7, 0.7, 39), 3) * 0.2 * np.sqrt(t)
    forward = 5000.0 + np.random.default_rng(seed).uniform(-1, 1)
    mid = np.round(20 * black.price(forward, forward * np.exp(k), 0.04 * t, k > 0)) / 20
    fit = calibrate(Basket(t, forward * np.exp(k), k > 0, forward, 1.0, mid - 0.125, mid + 0.125))
    assert fit.converged
    assert fit.evaluations < 50
    np.testing.assert_allclose(fit.atm_vol, 0.2, atol=2e-4)


def test_thin_noisy_markets_converge():
    """An expiry of one or two options costs next to nothing, and leans on a curved constraint."""
    for seed in range(150):
        random, full = np.random.default_rng(seed), basket_of(TRUTH)
        thin = full.select(random.choice(len(full), random.integers(4, 16), replace=False))
        mid = thin.mid * random.lognormal(0.0, 0.4, len(thin))
        assert calibrate(Basket(thin.t, thin.strike, thin.is_call, 100, 0.98, 0.8 * mid, 1.2 * mid)).converged


def test_an_expiry_whose_prices_have_no_vol_takes_its_neighbours():
    t, theta = np.array([1.0, 2.0, 3.0, 4.0, 5.0]), np.array([np.nan, 0.08, np.nan, 0.32, np.nan])
    np.testing.assert_allclose(first_levels(t, theta) / t, [0.04, 0.04, 0.06, 0.08, 0.08])
