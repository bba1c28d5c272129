"""The DataFrame and the QuantLib objects."""

import sys
from datetime import timedelta

import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

from essvi import EssviError, InputError
from tests.pricing.surfaces import AS_OF, surface

ACME = surface()
# One expiry today, a morning and an afternoon one on one date, and none a whole number of days away.
AWKWARD = surface(days=(0.1, 29.7, 29.96, 364.96))


def test_the_frame_has_a_row_for_each_expiry():
    frame = ACME.to_frame()
    assert tuple(frame["expiry"]) == ACME.expiries
    assert_allclose(frame["atm_vol"], np.sqrt(frame["theta"] / frame["t"]))
    assert frame["rho"].tolist() == [-0.3, -0.5, -0.6, -0.55]
    assert all(frame["variance_swap"] > frame["atm_vol"])


def test_the_frame_of_a_grid_has_a_row_for_each_option():
    frame = ACME.to_frame([90, 100, 110], [AS_OF + timedelta(days=73), 1.0])
    row = frame.iloc[2]
    assert (len(frame), row["t"], row["strike"], row["expiry"]) == (6, 0.2, 110, AS_OF + timedelta(days=73))
    assert (row["vol"], row["put"]) == pytest.approx((ACME.implied_vol(110, 0.2), ACME.price(110, 0.2, "P")))


def quantlib_put(process, strike, expiry):
    exercise = ql.EuropeanExercise(ql.Date(expiry.day, expiry.month, expiry.year))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), exercise)
    option.setPricingEngine(ql.AnalyticEuropeanEngine(process))
    return option


@pytest.fixture
def _today():
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = ql.Date(AS_OF.day, AS_OF.month, AS_OF.year)
        yield


@pytest.mark.usefixtures("_today")
def test_quantlib_gives_the_same_prices_and_greeks_from_the_export():
    strikes, expiries = [80.0, 100.0, 115.0], [*ACME.expiries, AS_OF + timedelta(days=200)]
    process = ACME.to_quantlib_process(strikes, expiries)
    for expiry in expiries:
        for strike in strikes:
            option, ours = quantlib_put(process, strike, expiry), ACME.greeks(strike, expiry, "P")
            theirs = [
                option.NPV(),
                option.delta(),
                option.gamma(),
                option.vega(),
                option.theta(),
                option.rho(),
            ]
            expected = [ours.price, ours.delta, ours.gamma, ours.vega, ours.theta, ours.rho]
            assert_allclose(theirs, expected, rtol=0, atol=1e-10)


@pytest.mark.usefixtures("_today")
def test_whole_days_keep_the_prices_of_the_last_expiry_of_each_date():
    process = AWKWARD.to_quantlib_process([95.0, 105.0])
    for expiry in AWKWARD.expiries[2:]:
        price = quantlib_put(process, 95.0, expiry).NPV()
        assert price == pytest.approx(AWKWARD.price(95, expiry, "P"), rel=0, abs=1e-10)


def test_the_default_grid_follows_the_smile_between_its_strikes():
    exported = ACME.to_quantlib()
    for t in ACME.maturities:
        strikes = ACME.strike_from_delta(np.linspace(0.001, 0.999, 99), t, convention="forward")
        assert_allclose([exported.blackVol(t, k) for k in strikes], ACME.implied_vol(strikes, t), atol=2e-5)


def test_an_export_that_cannot_be_made_says_why(monkeypatch):
    with pytest.raises(InputError, match="an expiry after 2026-03-02"):
        AWKWARD.to_quantlib(expiries=AWKWARD.expiries[:1])
    with pytest.raises(InputError, match="two strikes"):
        ACME.to_quantlib([100])
    monkeypatch.setitem(sys.modules, "QuantLib", None)
    with pytest.raises(EssviError, match="pip install QuantLib"):
        ACME.to_quantlib()
