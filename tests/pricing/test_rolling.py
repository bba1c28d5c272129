from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from essvi import InputError, Surface
from essvi.engine.fit import gate
from tests.pricing.surfaces import (
    AS_OF,
    clocked,
    flat,
    on_futures,
    paying,
    random_surfaces,
    refined_text,
    surface,
    with_fields,
)

EVENTS = clocked((10.01, 9.0)) | paying((20, 1.0), (110, 1.2))
STOCK = surface(**EVENTS)


def atm_variance(pricer, expiry):
    return pricer.total_variance(pricer.forward(expiry), expiry)


def test_black_and_scholes_stays_itself():
    later = flat(dividends=[(20, 1.0), (110, 1.2)]).at(timedelta(days=30), spot=90.0)
    t = np.array([0.01, 61 / 365, 0.5, 335 / 365, 2.0])
    forward = (90 - 1.2 * np.exp(-0.05 * 80 / 365) * (t >= 80 / 365)) * np.exp(0.05 * t)
    assert_allclose(later.forward(t), forward, rtol=1e-12)
    assert_allclose(later.discount(t), np.exp(-0.05 * t), rtol=1e-12)
    assert_allclose(later.implied_vol(95, t), 0.25, rtol=1e-7)


def test_what_has_passed_falls_away():
    before, after = (STOCK.at(timedelta(days=day)) for day in (10, 25))
    assert (before.expiries, before.spot, before.as_of) == (
        STOCK.expiries[1:],
        100,
        AS_OF + timedelta(days=10),
    )
    assert (len(before.document.announcements), len(before.document.dividends)) == (1, 2)
    assert (after.document.announcements, [d.amount for d in after.document.dividends]) == ([], [1.2])
    assert "Rolled forward from 2026-03-02T21:00:00Z" in after.quality.notes[-1]
    assert STOCK.at(AS_OF) is STOCK


def test_each_date_keeps_the_variance_that_is_still_ahead():
    when, dates = AS_OF + timedelta(days=12.3), [AS_OF + timedelta(days=day) for day in (13, 30, 200, 700)]
    ahead = atm_variance(STOCK, dates) - atm_variance(STOCK, when)
    assert_allclose(atm_variance(STOCK.at(when), dates), ahead, rtol=1e-9)


def test_two_rolls_are_one():
    start = Surface.from_json(with_fields(refined_text(), **EVENTS))
    twice, once = start.at(timedelta(days=5)).at(timedelta(days=19)), start.at(timedelta(days=24))
    strike, t = np.array([[90.0], [104.0]]), once.maturities
    for one, other in ((twice, once), (twice.refined, once.refined)):
        assert_allclose(one.price(strike, t, "C"), other.price(strike, t, "C"), rtol=1e-9)


@settings(max_examples=40)
@given(random_surfaces(), st.floats(1e-6, 0.9999))
def test_a_rolled_surface_passes_the_gate(drawn, share):
    assert gate.check(drawn.at(share * (drawn.expiries[-1] - AS_OF)).to_json()) == []


@pytest.mark.parametrize("days", [0.01, 6.99, 7, 10.02, 364])
def test_the_refined_layer_rolls_with_it(days):
    start = Surface.from_json(with_fields(refined_text(), **EVENTS))
    later = start.refined.at(timedelta(days=days))
    assert (type(later), gate.check(later.document.model_dump_json())) == (type(start.refined), [])
    t = np.geomspace(1e-4, 2, 40)
    assert_allclose(later.atm_vol(t), start.at(timedelta(days=days)).atm_vol(t), rtol=0.06)


def test_futures_stay_where_they_are_and_keep_their_vols():
    start = Surface.from_json(on_futures())
    later = start.at(timedelta(days=30))
    assert_allclose(later.forward(later.expiries), [18, 19])
    assert_allclose(later.atm_vol(later.expiries), start.atm_vol(later.expiries))
    assert gate.check(later.to_json()) == []


@pytest.mark.parametrize(
    ("when", "cause"),
    [
        (timedelta(days=365), "no expiry is left"),
        (timedelta.max, "no expiry is left"),
        (timedelta(seconds=-1), "before the surface"),
        (datetime(2026, 3, 9), "time zone"),  # noqa: DTZ001
        (0.1, "timedelta"),
    ],
)
def test_an_instant_outside_the_surface_is_refused(when, cause):
    with pytest.raises(InputError, match=cause):
        STOCK.at(when)
