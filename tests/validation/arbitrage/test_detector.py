import os
from collections import Counter

import numpy as np
import pytest
from scipy.optimize import linprog

from essvi.errors import InputError
from essvi.model import black
from essvi.validation.arbitrage.detector import FAMILIES, UNDERLYING, find_violations

# (maturity, strike, price) rows; then the legs and the size of the violation planted in them.
PLANTED = {
    "outright": ([(1, 1.0, 0.1), (1, 1.5, -0.01)], (1,), 0.01),
    "vertical spread": ([(1, 1.0, 0.10), (1, 1.1, 0.12)], (1, 0), 0.02),
    "vertical butterfly": ([(1, 0.9, 0.16), (1, 1.0, 0.11), (1, 1.1, 0.04)], (1, 0, 2), 0.01),
    "calendar spread": ([(1, 1.0, 0.10), (2, 1.0, 0.07)], (0, 1), 0.03),
    "calendar vertical spread": ([(1, 1.1, 0.10), (2, 1.0, 0.08)], (0, 1), 0.02),
    "calendar butterfly": ([(1, 1.0, 0.11), (2, 0.9, 0.16), (2, 1.1, 0.04)], (0, 1, 2), 0.01),
}


def random_prices(seed):
    """Black prices at a few expiries, some on shared strikes, with noise of a random size."""
    random = np.random.default_rng(seed)
    pool = np.linspace(0.7, 1.4, 8) if seed % 2 else random.uniform(0.7, 1.4, 40)
    rows = [
        (t, strike)
        for t in np.cumsum(random.uniform(0.01, 0.1, random.integers(2, 5))) + 0.3
        for strike in np.sort(random.choice(pool, random.integers(2, 6), replace=False))
    ]
    t, x = np.array(rows).T
    noise = random.normal(size=t.size) * 10 ** random.uniform(-3.5, -1.7)
    return t, x, black.price(1.0, x, 0.09 * t, True) + noise


@pytest.mark.parametrize("family", FAMILIES)
def test_a_planted_violation_is_named_with_its_options_and_size(family):
    rows, options, size = PLANTED[family]
    [found] = find_violations(*np.array(rows).T)
    assert (found.family, found.options) == (family, options)
    assert found.size == pytest.approx(size)


@pytest.mark.parametrize(
    ("rows", "options", "size"),
    [
        ([(1, 0.8, 0.15)], (0, UNDERLYING), 0.05),
        ([(1, 0.8, 1.05)], (0, UNDERLYING), 0.05),
        ([(1, 0.8, 0.30), (1, 0.9, 0.15)], (0, 1), 0.05),
        ([(1, 1.0, 0.10), (1, 1.0, 0.15)], (1, 0), 0.05),
    ],
    ids=["below intrinsic", "above the forward", "steeper than -1", "two prices for one strike"],
)
def test_the_other_vertical_spreads(rows, options, size):
    [found] = [v for v in find_violations(*np.array(rows).T) if v.family == "vertical spread"]
    assert (found.options, found.size) == (options, pytest.approx(size))


def test_a_butterfly_that_trades_only_across_wide_neighbours_is_found():
    x = [0.9, 0.95, 1.0, 1.05, 1.1]
    bid, ask = [0.15, 0.10, 0.11, 0.04, 0.03], [0.16, 0.15, 0.12, 0.10, 0.04]
    [found] = find_violations(1.0, x, bid, ask)
    assert (found.family, found.options) == ("vertical butterfly", (2, 0, 4))
    assert found.quantities == pytest.approx((-1.0, 0.5, 0.5))


def test_an_absent_side_is_never_traded():
    assert find_violations(1.0, [1.0, 1.1], [0.09, 0.12], [np.nan, 0.13]) == []
    assert find_violations(1.0, [1.0, 1.1], [0.09, np.nan], [0.10, 0.13]) == []
    assert len(find_violations(1.0, [1.0, 1.1], [np.nan, 0.12], [0.10, np.nan])) == 1


def test_verdicts_agree_with_arbitragerepair():
    if os.environ.get("CI") != "true":
        pytest.importorskip("arbitragerepair")
    from tests.validation.arbitrage.oracle import breaches

    seen = Counter()
    for seed in range(120):
        prices = random_prices(seed)
        theirs = {family for family, count in zip(FAMILIES, breaches(*prices), strict=True) if count}
        ours = {violation.family for violation in find_violations(*prices)}
        assert bool(ours) == bool(theirs), seed
        # The package keeps only the conditions that the earlier families do not imply, so the two
        # must agree up to the first family that is broken, with the two spreads across time as one.
        for group in (FAMILIES[:3], FAMILIES[3:5], FAMILIES[5:]):
            assert ours.isdisjoint(group) == theirs.isdisjoint(group), seed
            if not ours.isdisjoint(group):
                break
        for family in ("vertical butterfly", "calendar spread"):
            assert (family in ours) == (family in theirs), seed
        seen.update(theirs or ["none"])
    assert min(seen[name] for name in (*FAMILIES, "none")) >= 2


def admits_a_martingale(t, x, bid, ask):
    """Whether some convex, falling call curves, rising with maturity, pass through every spread."""
    grid, times = np.append(0.0, np.unique(x)), np.unique(t)
    slopes = np.diff(np.eye(grid.size), axis=0) / np.diff(grid)[:, None]
    shape = np.vstack([-slopes[:1], -np.diff(slopes, axis=0), slopes[-1:]])
    calendar = np.kron(-np.diff(np.eye(times.size), axis=0), np.eye(grid.size))
    limits = np.append(np.tile(np.eye(grid.size)[0], times.size), np.zeros(len(calendar)))
    bounds = np.tile([0.0, 1.0], (times.size, grid.size, 1))
    bounds[:, 0, 0] = 1.0
    bounds[np.searchsorted(times, t), np.searchsorted(grid, x)] = np.c_[np.maximum(bid, 0.0), ask]
    rows = np.vstack([np.kron(np.eye(times.size), shape), calendar])
    return linprog(np.zeros(rows.shape[1]), rows, limits, bounds=bounds.reshape(-1, 2)).status == 0


def test_verdicts_at_bid_and_ask_agree_with_a_linear_programme():
    verdicts = []
    for seed in range(150):
        t, x, mid = random_prices(seed)
        half = np.random.default_rng(seed).exponential(0.001, t.size)
        verdicts.append(not find_violations(t, x, mid - half, mid + half))
        assert verdicts[-1] == admits_a_martingale(t, x, mid - half, mid + half), seed
    assert 30 < sum(verdicts) < 120


def test_the_order_of_the_prices_does_not_matter():
    t, x, price = random_prices(4)
    price = price + np.random.default_rng(0).normal(0.0, 0.03, t.size)
    shuffle = np.random.default_rng(1).permutation(t.size)
    straight, shuffled = find_violations(t, x, price), find_violations(t[shuffle], x[shuffle], price[shuffle])
    assert straight
    assert [(v.family, v.options[0]) for v in straight] == [
        (v.family, shuffle[v.options[0]]) for v in shuffled
    ]


@pytest.mark.parametrize(
    "arguments",
    [
        ([1, 2], [1, 1, 1], 0.1),
        (1, 0.0, 0.1),
        (np.nan, 1, 0.1),
        (1, 1, np.nan),
        (1, 1, 0.1, np.inf),
        (1, "a", 1),
    ],
)
def test_bad_input_is_refused(arguments):
    with pytest.raises(InputError):
        find_violations(*arguments)


def test_no_prices_hold_no_arbitrage():
    assert find_violations([], [], []) == []
