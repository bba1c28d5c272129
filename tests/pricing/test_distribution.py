"""The density, the local vol and the variance swap."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.linalg import solve_banded

from essvi import InputError
from essvi.model import black
from essvi.pricing.pricer import Pricer
from essvi.pricing.smile import PriceShape, PriceSmile
from tests.pricing.surfaces import random_surfaces, surface

ACME = surface()


@given(random_surfaces())
def test_the_density_has_mass_one_and_mean_the_forward(drawn):
    for t in (0.5 * drawn.maturities[0], drawn.maturities[-1], 0.7, 2 * drawn.maturities[-1]):
        forward, scale = drawn.forward(t, spot=80), 0.1 * drawn.atm_vol(t) * np.sqrt(t)
        u = np.linspace(-1, 1, 4001) * np.arcsinh(340 / scale)
        strike = forward * np.exp(scale * np.sinh(u))
        mass = drawn.density(strike, t, spot=80) * strike * scale * np.cosh(u) * (u[1] - u[0])
        assert mass.min() >= 0
        # With more variance than this at its ends, over a millionth lies beyond any grid of doubles.
        if drawn.total_variance(strike[[0, -1]], t, spot=80).max() < 1.3 * 340:
            assert (mass.sum(), mass @ strike) == pytest.approx((1, forward), rel=1e-6)


def test_the_density_is_the_price_of_a_butterfly():
    strike, h = np.linspace(60, 140, 9), 0.01
    fly = sum(n * ACME.price(strike + d, 0.4, "C") for n, d in ((1, -h), (-2, 0), (1, h)))
    assert_allclose(ACME.density(strike, 0.4), fly / h**2 / ACME.discount(0.4), rtol=1e-4)


@given(random_surfaces())
def test_local_vol_is_finite_and_positive(drawn):
    t = np.concatenate([[0.0], drawn.maturities, np.geomspace(1e-6, 30, 40)])[:, None]
    vol = drawn.local_vol(100 * np.exp(np.sinh(np.linspace(-3, 3, 101))), t)
    assert np.all(np.isfinite(vol) & (vol > 0))


def backward_pde(pricer, strikes, expiry):
    """Puts by the Black–Scholes equation in y = ln(S / F(t)), with implicit steps, twice, extrapolated."""
    y = 0.02 * np.sinh(np.linspace(-5.5, 5.5, 601))
    below, above = np.diff(y)[:-1], np.diff(y)[1:]
    lower, upper = (2 + above) / (below * (below + above)), (2 - below) / (above * (below + above))
    ends = [0.0, *pricer.maturities[pricer.maturities < expiry], expiry]

    def solve(steps):
        times = (
            np.interp(np.arange((len(ends) - 1) * steps + 1) / steps, range(len(ends)), np.sqrt(ends)) ** 2
        )
        values = np.maximum(strikes - pricer.forward(expiry) * np.exp(y)[:, None], 0)
        for t, dt in zip((times[1:] + times[:-1])[::-1] / 2, np.diff(times)[::-1], strict=True):
            step = 0.5 * dt * pricer.local_vol(pricer.forward(t) * np.exp(y[1:-1]), t) ** 2
            bands = np.zeros((3, y.size))
            bands[0, 2:], bands[1], bands[2, :-2] = -step * upper, 1.0, -step * lower
            bands[1, 1:-1] += step * (lower + upper)
            values = solve_banded((1, 1), bands, values)
        return values[y.size // 2]

    return pricer.discount(expiry) * (2 * solve(80) - solve(40))


@pytest.mark.parametrize("t", [30 / 365, 0.6, 1.5])
def test_local_vol_reprices_vanillas_in_a_pde(t):
    strikes = ACME.strike_from_delta([-0.05, -0.25, 0.5, 0.25, 0.05], t)
    prices = backward_pde(ACME, strikes, t)
    vols = black.implied_vol(prices, ACME.forward(t), strikes, t, False, ACME.discount(t))
    assert_allclose(vols, ACME.implied_vol(strikes, t), atol=1e-4)


@given(random_surfaces())
def test_the_variance_swap_is_the_mean_log_return(drawn):
    t = np.array(0.8 * drawn.maturities[-1])
    scale = drawn.atm_vol(t) * np.sqrt(t)

    def integrand(u):
        k = scale * np.sinh(u)
        return -2 * k * drawn.smile.density(k, t) * scale * np.cosh(u)

    variance = quad(integrand, -16, 16, points=[-3, 0, 3], epsabs=0, epsrel=1e-10, limit=200)[0]
    assert drawn.variance_swap(t) == pytest.approx(np.sqrt(variance / t), rel=1e-8)


def test_the_variance_swap_of_a_flat_smile_is_its_vol():
    flat = surface(days=[365], rho=[0.0], a=[0.04], c=[1e-9])
    assert_allclose(flat.variance_swap([[2.0, 1e-4], [0.5, 2.0]]), np.full((2, 2), 0.2), rtol=1e-9)


def test_there_is_no_density_at_expiry():
    with pytest.raises(InputError, match="t must be positive"):
        ACME.density(100, 0)


class FromPrices(PriceSmile):
    """ACME again, known only by its prices and their finite differences."""

    def time_value(self, k, t):
        return ACME.smile.price(k, t, k >= 0)

    def price_shape(self, k, t):
        h, x, sign = 1e-4, np.exp(k), np.where(k >= 0, 1, -1)
        down, middle, up = (ACME.smile.price(np.log(x + d), t, k >= 0) for d in (-h, 0, h))
        growth = (self.time_value(k, t + h) - self.time_value(k, t - h)) / (2 * h)
        return PriceShape(sign * (down - up) / (2 * h), x * (down - 2 * middle + up) / h**2, growth)


def test_a_model_stated_in_prices_gives_the_same_answers():
    other, strike = Pricer(ACME.document, FromPrices()), np.array([70.0, 99.0, 104.0, 130.0])
    for method in ("implied_vol", "density", "local_vol"):
        assert_allclose(getattr(other, method)(strike, 0.5), getattr(ACME, method)(strike, 0.5), rtol=1e-5)
    ours, theirs = (vars(p.greeks(strike, 0.5, "P", sticky="moneyness")) for p in (ACME, other))
    assert_allclose(list(theirs.values()), list(ours.values()), rtol=1e-4)
    assert_allclose(other.price(strike, 0.5, "C"), ACME.price(strike, 0.5, "C"), rtol=1e-12)
    assert other.variance_swap(0.5) == pytest.approx(ACME.variance_swap(0.5), rel=1e-9)
