"""SPY against SPX on the same close."""

from datetime import date

import pytest

from essvi.engine.fit.recalibrate import recalibrate
from tests.market.carry.stocks import DAYS, against_the_index, job_of, with_settings


@pytest.mark.parametrize("day", DAYS)
def test_the_fund_follows_its_index(day):
    found = against_the_index(day, given=("nothing", "rates"))
    assert abs(found["nothing"].rate_gap) < 1.0
    assert found["rates"].near < 0.12
    assert found["rates"].far < 0.25
    assert min(found["rates"].inside) > 0.95


@pytest.mark.parametrize("day", DAYS)
def test_forwards_hardly_depend_on_being_given_the_dividends(day):
    found = against_the_index(day, given=("rates", "rates and dividends"))
    implied, given = (each.surface for each in found.values())
    t = given.maturities[given.maturities < 0.75]
    assert implied.forward(t) == pytest.approx(given.forward(t), rel=1e-3)


def test_a_dividend_tomorrow_is_told_from_a_late_spot():
    eve, late = (recalibrate(job_of(f"spy-{day}")).document for day in DAYS)
    assert eve.dividends[0].ex_date == date(2023, 9, 15)
    assert eve.dividends[0].amount == pytest.approx(1.58, abs=0.2)
    assert late.dividends[0].ex_date > date(2026, 9, 4)
    assert late.implied_spot < late.spot - 0.5


@pytest.mark.parametrize("day", DAYS)
def test_the_prices_alone_tell_the_exercise(day):
    for name, exercise in (("spy", "american"), ("spx", "european")):
        assert (
            recalibrate(with_settings(job_of(f"{name}-{day}"), exercise=None)).document.exercise == exercise
        )
