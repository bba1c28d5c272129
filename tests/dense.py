"""Brute-force arbitrage checks that use nothing but values of total variance."""

from itertools import pairwise

import numpy as np
from hypothesis import strategies as st

from essvi.model.coordinates import from_global
from essvi.model.slices import Slices


def least_density_factor(variance, k):
    """Durrleman's condition, with derivatives by a complex step and a difference of two."""

    def slope(at):
        return variance(at + 1e-30j).imag / 1e-30

    w, first = variance(k + 0j).real, slope(k)
    h = 1e-5 * (np.abs(k) + np.abs(k).min() + w.min())
    second = (slope(k + h) - slope(k - h)) / (2 * h)
    return np.min((1 - k * first / (2 * w)) ** 2 - first**2 / 4 * (1 / w + 0.25) + second / 2)


def smile(theta, rho, psi):
    return lambda k: (
        (theta + rho * psi * k + np.sqrt((psi * k + theta * rho) ** 2 + theta**2 * (1 - rho**2))) / 2
    )


def log_strikes(theta, psi, points=400):
    return theta / psi * np.sinh(np.linspace(-12, 12, points))


def assert_no_arbitrage(slices):
    knots = np.concatenate(([0], slices.t, [5 * slices.t[-1]]))
    times = np.unique([np.linspace(a, b, 6)[1:] for a, b in pairwise(knots)])
    smiles = list(zip(*slices.at(times), strict=True))
    for (theta, rho, psi), later in zip(smiles, [*smiles[1:], smiles[-1]], strict=True):
        k = log_strikes(theta, psi)
        assert least_density_factor(smile(theta, rho, psi), k) > -1e-7
        assert np.all(smile(*later)(k) >= smile(theta, rho, psi)(k) * (1 - 1e-11))


@st.composite
def box_points(draw):
    size = draw(st.integers(1, 6))

    def array(elements):
        return np.array(draw(st.lists(elements, min_size=size, max_size=size)))

    t = np.cumsum(array(st.floats(0.002, 2)))
    a = 10 ** array(st.floats(-5, 0.5))
    return t, array(st.floats(-0.95, 0.95)), a, array(st.floats(0.001, 0.999999))


def slices_of(point, butterfly):
    t, rho, a, c = point
    theta, psi = from_global(rho, a, c, butterfly)
    return Slices(t, theta, rho, psi)


CROSSING = Slices(
    np.array([0.5, 0.6]), np.array([0.040, 0.041]), np.array([-0.5, -0.5]), np.array([0.1, 0.2])
)
"""Passes the usual necessary conditions, yet total variance falls near k = 0.129."""
