"""The compiled estimators, against plain statements of the same thing."""

import numpy as np
import pytest

from essvi.market.carry.discounts import zero_rates
from essvi.market.robust import fit_line, median, weighted_median
from essvi.market.window.spots import Ticks


@pytest.mark.parametrize("size", [1, 2, 3, 10, 101])
def test_a_weight_counts_as_so_many_copies(size):
    random = np.random.default_rng(size)
    for _ in range(50):
        values, copies = random.integers(0, 20, size).astype(float), random.integers(0, 4, size)
        copies[0] += 1
        assert median(values.copy()) == np.median(values)
        repeated = np.sort(np.repeat(values, copies))
        middle = repeated[(repeated.size - 1) // 2], repeated[repeated.size // 2]
        assert middle[0] <= weighted_median(values, copies.astype(float)) <= middle[1]


@pytest.mark.parametrize(
    ("y", "noise"),
    [
        ([0.0] * 4 + [50.0] * 11, [1.0] * 4 + [100.0] * 11),  # a loose crowd
        ([0.0] * 8 + [50.0] * 3, [1.0] * 8 + [0.1] * 3),  # fat fingers that look precise
    ],
)
def test_the_level_is_the_one_that_fewest_values_contradict(y, noise):
    level, *_ = fit_line(np.arange(len(y), dtype=float), np.array(y), np.array(noise), False)
    assert level == pytest.approx(0.0, abs=0.1)


@pytest.mark.parametrize("size", [1, 2, 7, 300])
@pytest.mark.parametrize("reach", [np.inf, 40.0])
def test_the_spot_at_each_time(size, reach):
    random = np.random.default_rng(size)
    times = 1.7e15 + np.cumsum(np.ceil(random.exponential(3.0, size) ** 3))
    asked = np.concatenate((times, times - 1, random.uniform(times[0] - 99, times[-1] + 99, 200).round()))
    expected = []
    for ts in asked:
        before, after = times[(times <= ts) & (ts - times <= reach)], times[times > ts]
        expected.append(before[-1] if before.size else after[0] if after.size else times[-1])
    assert Ticks(times, times).at(asked, reach).tolist() == expected


def test_the_zero_curve_ignores_a_bad_expiry_and_fills_an_unknown_one():
    t = np.array([0.1, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0])
    rates = 0.04 - 0.02 * -np.expm1(-t / 1.5) / (t / 1.5)
    discount = np.exp(-rates * t)
    discount[2], discount[5] = 0.8, np.nan
    np.testing.assert_allclose(zero_rates(t, discount, np.full(8, 1e-6)), rates, atol=1e-4)
