"""A reader under a trading clock and announcements. The surface is as of a Monday's close."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

from essvi import MalformedSurfaceError, Surface
from essvi.model import black
from essvi.validation.arbitrage.surface import check_surface
from tests.pricing.surfaces import AS_OF, clocked, refined_text, surface, text, with_fields

EVEN, TRADING = surface(), surface(**clocked())
EARNINGS = surface(**clocked((10.01, 9.0)))


def theta(pricer, *when):
    t = pricer.years([datetime(2026, *each, tzinfo=UTC) for each in when])
    return pricer.atm_vol(t) ** 2 * t


@pytest.fixture(scope="module")
def refined():
    return Surface.from_json(with_fields(refined_text(), **clocked((10.01, 9.0))))


def test_sessions_nights_and_weekends_have_their_weights():
    gains = np.diff(theta(TRADING, (3, 3, 14, 30), (3, 3, 21), (3, 4, 14, 30), (3, 6, 21), (3, 9, 13, 30)))
    assert_allclose(gains / gains[:2].sum(), [0.55, 0.45, 2.55, 0.65])  # summer time begins that Sunday


def test_a_holiday_is_a_closed_day():
    thursday, easter_monday, tuesday = theta(TRADING, (4, 2, 20), (4, 6, 20), (4, 7, 20))
    assert (easter_monday - thursday) / (tuesday - easter_monday) == pytest.approx(1.3)


def test_an_announcement_is_a_step_that_no_earlier_expiry_holds():
    at = EARNINGS.document.announcements[0].at
    t = EARNINGS.years([at - timedelta(days=1), at, at + timedelta(seconds=1)])
    day, step = np.diff(EARNINGS.total_variance(EARNINGS.forward(t), t))
    assert step / day == pytest.approx(9.0, rel=1e-4)


def test_the_clock_leaves_expiries_forwards_and_discounts_alone(refined):
    strike, t, plain = (
        np.array([[80.0], [100.0], [115.0]]),
        EVEN.maturities,
        Surface.from_json(refined_text()),
    )
    assert_allclose(EARNINGS.price(strike, t, "P"), EVEN.price(strike, t, "P"), rtol=1e-13)
    assert_allclose(refined.refined.price(strike, t, "P"), plain.refined.price(strike, t, "P"), rtol=1e-13)
    assert (EARNINGS.forward(0.03), EARNINGS.discount(0.03)) == (EVEN.forward(0.03), EVEN.discount(0.03))


def test_every_way_to_a_vol_agrees(refined):
    random = np.random.default_rng(0)
    strike, t = random.uniform(90, 110, 20_000), np.exp(random.uniform(-6, 1, 20_000))
    vols = EARNINGS.implied_vol(strike, t)
    assert_allclose(vols, EARNINGS.greeks(strike, t, "C").vol, rtol=1e-12)
    assert_allclose(vols[:50], list(map(EARNINGS.implied_vol, strike[:50], t[:50])), rtol=1e-12)
    assert_allclose(refined.refined.atm_vol(t[:500]), EARNINGS.atm_vol(t[:500]), rtol=0.02)
    assert np.abs(EARNINGS.atm_vol(t[:500]) / EVEN.atm_vol(t[:500]) - 1).max() > 0.1


def test_there_is_no_arbitrage_under_a_clock(refined):
    assert check_surface(refined).findings == []
    t = np.linspace(1e-4, 0.1, 3000)
    for layer in (refined, refined.refined):
        assert np.diff(layer.smile.price(np.array([[-0.05], [0.0], [0.03]]), t, True)).min() > -1e-15


@pytest.mark.parametrize("days", [0.8, 5.0, 15.9, 500.0])
def test_local_vol_is_dupires(refined, days):
    for layer in (refined, refined.refined):
        t, h, dt = days / 365, 1e-4, 1e-7

        def call(x, t, layer=layer):
            return layer.price(x * layer.forward(t), t, "C") / (layer.forward(t) * layer.discount(t))

        bend = (call(0.99 - h, t) - 2 * call(0.99, t) + call(0.99 + h, t)) / h**2
        expected = np.sqrt((call(0.99, t + dt) - call(0.99, t - dt)) / dt / (0.99**2 * bend))
        assert layer.local_vol(0.99 * layer.forward(t), t) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("days", [0, 4, 10])
def test_theta_is_what_the_next_day_takes_off(days):
    today = EARNINGS.at(timedelta(days=days))  # a Monday, a Friday, and the day of the announcement
    expiry = today.expiries[-1]
    strike, later = today.forward(expiry), today.at(timedelta(days=1))
    carried = black.price(strike, strike, later.total_variance(later.forward(expiry), expiry), True)
    carried -= black.price(strike, strike, today.total_variance(strike, expiry), True)
    call, put = (today.greeks(strike, expiry, right).theta / 365 for right in "CP")
    assert 0.5 * (call + put) == pytest.approx(carried * today.discount(expiry), rel=0.03, abs=8e-4)


def test_quantlib_gets_the_clock_at_the_expiries_it_is_given():
    when = [AS_OF + timedelta(days=day) for day in (10, 11)]
    exported = EARNINGS.to_quantlib([90.0, 100.0, 110.0], when)
    theirs = [exported.blackVariance(ql.Date(each.day, each.month, each.year), 100.0) for each in when]
    assert_allclose(theirs, EARNINGS.total_variance(100.0, when), rtol=1e-12)
    assert theirs[1] > 1.7 * theirs[0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: d["clock"]["sessions"].reverse(), "in order"),
        (lambda d: d["clock"]["sessions"][0].update(close="2026-01-01T00:00:00Z"), "close after it opens"),
        (lambda d: d["clock"]["sessions"][0].update(days="12"), "days"),
        (lambda d: d["clock"].update(night=-0.1), "night"),
        (lambda d: d["announcements"][0].update(step=-1), "step"),
        (lambda d: d["announcements"][0].update(at="2026-01-01T00:00:00Z"), "before `as_of`"),
    ],
)
def test_a_clock_that_could_run_backward_is_refused(change, cause):
    document = json.loads(text(**clocked((3, 1.0))))
    change(document)
    with pytest.raises(MalformedSurfaceError, match=cause):
        Surface.from_json(json.dumps(document))
