import numpy as np
import pytest

from essvi.calibration.fast.feasible import restore
from essvi.calibration.fast.solver import point
from essvi.model.butterfly import psi_limit
from tests.dense import least_density_factor, log_strikes, smile

THETAS = [1e-7, 1e-4, 0.01, 0.1, 0.5, 1, 2, 3, 3.5, 4, 8, 50]
RHOS = [-0.95, -0.8, -0.4, -0.05, 0, 0.3, 0.7, 0.95]


@pytest.mark.parametrize(
    ("theta", "rho", "expected"),
    [
        (0.001, -0.7, 0.08666511),
        (0.04, 0, 0.8762483),
        (0.04, -0.7, 0.5410982),
        (0.5, -0.3, 2.145259),
        (3, 0, 3.961319),
    ],
)
def test_known_values_of_the_exact_bound(theta, rho, expected):
    assert psi_limit(theta, rho, "mm") == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("theta", THETAS)
def test_the_exact_bound_is_where_a_density_search_turns_negative(theta):
    for rho in RHOS:
        low, high = 0.0, 4.1
        for _ in range(36):
            psi = (low + high) / 2
            k = np.append(log_strikes(theta, psi, 6000), [-1e9, 1e9])
            low, high = (psi, high) if least_density_factor(smile(theta, rho, psi), k) >= 0 else (low, psi)
        assert psi_limit(theta, rho, "mm") == pytest.approx(low, rel=3e-6)
        assert psi_limit(theta, rho, "gj") <= psi_limit(theta, rho, "mm")


@pytest.mark.parametrize("butterfly", ["gj", "mm"])
def test_the_solver_stops_just_on_the_safe_side_of_the_bound(butterfly):
    for theta in THETAS:
        for rho in np.clip(RHOS, -0.9499, 0.9499):
            psi = 1.01 * psi_limit(theta, rho, butterfly)
            x = point(np.array([theta]), np.array([psi * (1 + rho)]), np.array([psi * (1 - rho)]))
            restore(x, butterfly == "mm")
            raised, u, v = np.exp(x[3:])
            assert 1 - 1e-6 < (u + v) / 2 / psi_limit(raised, (u - v) / (u + v), butterfly) < 1
