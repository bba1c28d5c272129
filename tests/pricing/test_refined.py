"""`surface.refined` offers the same methods, and they agree with its own prices."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from essvi import Surface
from essvi.model import black
from tests.pricing.surfaces import refined_text, surface

STRIKES = np.array([85.0, 97.0, 103.0, 108.0])


@pytest.fixture(scope="module")
def loaded():
    return Surface.from_json(refined_text())


def test_the_block_changes_nothing_else_and_survives_a_round_trip(loaded):
    assert loaded.price(97, 0.25, "P") == surface().price(97, 0.25, "P")
    assert abs(loaded.refined.implied_vol(90, 1) - loaded.implied_vol(90, 1)) > 1e-3
    for copy in (Surface.from_json(loaded.to_json()), pickle.loads(pickle.dumps(loaded))):
        assert copy.refined.price(97, 0.25, "P") == loaded.refined.price(97, 0.25, "P")


def test_a_block_of_a_newer_version_leaves_the_surface_usable():
    newer = json.loads(refined_text()) | {"refined": {"version": 2}}
    assert Surface.from_json(json.dumps(newer)).refined is None


@pytest.mark.parametrize("t", [0.2, 1.0, 1.1])
def test_vols_greeks_and_density_follow_from_its_prices(loaded, t):
    refined, h = loaded.refined, 0.003
    down, price, up = (refined.price(STRIKES, t, "C", spot=100 + d) for d in (-h, 0, h))
    variance = refined.total_variance(STRIKES, t)
    assert_allclose(
        black.price(refined.forward(t), STRIKES, variance, True, refined.discount(t)), price, atol=1e-10
    )
    greeks = refined.greeks(STRIKES, t, "C", sticky="moneyness")
    assert_allclose(greeks.delta, (up - down) / (2 * h), rtol=1e-6)
    assert_allclose(greeks.gamma, (up - 2 * price + down) / h**2, rtol=1e-3)
    assert_allclose(refined.density(STRIKES, t), greeks.gamma * (100 / STRIKES) ** 2 / refined.discount(t))
    deltas = [-0.01, -0.25, 0.5, 0.01]
    assert_allclose(refined.greeks(refined.strike_from_delta(deltas, t), t, [*"PPCC"]).delta, deltas)
    assert refined.variance_swap(t) == pytest.approx(loaded.variance_swap(t), rel=0.03)


def test_far_strikes_and_extreme_maturities_give_numbers(loaded):
    strike, t = (
        100 * np.exp(np.sinh(np.linspace(-3, 3, 201))),
        np.array([0, 1e-9, 0.005, 0.03, 0.5, 1, 50])[:, None],
    )
    for sticky in ("strike", "moneyness"):
        assert np.isfinite(list(vars(loaded.refined.greeks(strike, t, "P", sticky=sticky)).values())).all()
    assert np.all(loaded.refined.implied_vol(strike, t) > 0)
    assert not np.isnan(loaded.refined.local_vol(strike, t)).any()


def test_its_frame_shows_its_own_fit(loaded):
    frame, block = loaded.refined.to_frame(), loaded.document.refined
    assert frame["inside_spread"].tolist() == [s.inside_spread for s in block.slices if s.options]
    assert "theta" not in frame
