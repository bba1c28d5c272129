from datetime import date

import exchange_calendars
import pytest

from essvi.market.schedule import Schedule
from essvi.market.wire.events import parse_instant as at
from essvi.settings import MarketSettings
from essvi.times import MINUTE, SECOND


def schedule(**settings):
    return Schedule(MarketSettings(**settings))


@pytest.mark.parametrize(
    ("settings", "now", "close"),
    [
        ({}, "2025-03-07T12:00:00Z", "2025-03-07T21:00:00Z"),
        ({}, "2025-03-07T21:00:00Z", "2025-03-10T20:00:00Z"),  # a weekend, and the clocks go forward
        ({}, "2025-10-31T20:00:00Z", "2025-11-03T21:00:00Z"),  # and back
        ({}, "2025-11-26T22:00:00Z", "2025-11-28T18:00:00Z"),  # Thanksgiving, then an early close
        ({"close": "16:15"}, "2025-11-26T12:00:00Z", "2025-11-26T21:15:00Z"),
        ({"close": "16:15"}, "2025-11-28T12:00:00Z", "2025-11-28T18:00:00Z"),
        ({}, "2019-12-31T22:00:00Z", "2020-01-02T21:00:00Z"),
        ({}, "2045-07-03T22:00:00Z", "2045-07-05T20:00:00Z"),
        ({"calendar": "XTAI", "close": "13:45"}, "2021-07-26T05:40:00Z", "2021-07-26T05:45:00Z"),
        ({"calendar": "XASX"}, "2025-01-05T23:30:00Z", "2025-01-06T05:00:00Z"),
        ({"calendar": "24/7", "close": "08:00"}, "2025-12-25T08:00:00Z", "2025-12-26T08:00:00Z"),
    ],
)
def test_the_next_close(settings, now, close):
    session = schedule(**settings).session(at(now))
    assert (session.close, session.trade_date) == (at(close), date.fromisoformat(close[:10]))
    assert schedule(**settings).previous_close(at(close) + 1) == at(close)


def test_a_midnight_close_belongs_to_the_day_it_ends():
    session = schedule(calendar="24/7").session(at("2025-06-01T12:00:00Z"))
    assert (session.trade_date, session.close) == (date(2025, 6, 1), at("2025-06-02T00:00:00Z"))


def test_the_grid_counts_back_from_the_close():
    grid = schedule(lead="1m", every="25s")
    session = grid.session(at("2025-03-07T12:00:00Z"))
    before = [
        session.close - grid.instant_after(session, session.close - s * SECOND) for s in (600, 50, 26, 1)
    ]
    assert before == [50 * SECOND, 25 * SECOND, 25 * SECOND, 0]


def test_lead_all_starts_after_the_open():
    session = schedule(lead="all", every="1m").session(at("2025-03-07T12:00:00Z"))
    assert session.first_instant == at("2025-03-07T14:30:00Z") + MINUTE


def test_years_beyond_a_calendar_trade_on_weekdays_and_say_so():
    session = schedule(calendar="XBOM").session(at("2070-01-04T00:00:00Z"))
    assert (session.close, session.listed) == (at("2070-01-06T10:00:00Z"), False)


def test_an_expiry_date_means_the_close_or_the_expiry_time():
    assert schedule().expiry_instant(date(2025, 11, 28)) == at("2025-11-28T18:00:00Z")
    assert schedule().expiry_instant(date(2025, 7, 19)) == at("2025-07-19T20:00:00Z")
    assert schedule(expiry_time="09:30").expiry_instant(date(2025, 7, 18)) == at("2025-07-18T13:30:00Z")


def test_the_settings_add_holidays_and_special_closes():
    own = schedule(
        close="16:15",
        holidays=["2025-03-10"],
        special_closes=[["2025-03-11", "12:00"], ["2025-03-15", "11:00"], ["2025-11-28", "13:15"]],
    )
    assert own.session(at("2025-03-08T00:00:00Z")).close == at("2025-03-11T16:00:00Z")
    assert own.session(at("2025-03-15T00:00:00Z")).close == at("2025-03-15T15:00:00Z")  # a Saturday
    assert own.expiry_instant(date(2025, 11, 28)) == at("2025-11-28T18:15:00Z")
    assert schedule(calendar="24/7", holidays=["2025-03-10"]).session_on(date(2025, 3, 10)) is None


def test_a_day_cannot_be_both():
    with pytest.raises(ValueError, match="2025-03-10 is given twice"):
        schedule(holidays=["2025-03-10"], special_closes=[["2025-03-10", "12:00"]])


@pytest.mark.parametrize("calendar", ["XNYS", "24/7"])
def test_holidays_that_follow_rules_have_no_end(calendar):
    assert schedule(calendar=calendar).holidays_known_until() is None


@pytest.mark.parametrize(("calendar", "bounded"), [("XBOM", True), ("XBKK", False)])
def test_listed_holidays_end_where_the_librarys_list_does(calendar, bounded):
    exchange = exchange_calendars.get_calendar(calendar)
    last = max(day.year for day in exchange.adhoc_holidays)
    assert (exchange.bound_max() is not None) == bounded
    assert schedule(calendar=calendar).holidays_known_until() == date(last, 12, 31)
    assert not schedule(calendar=calendar).session(at(f"{last + 1}-03-01T00:00:00Z")).listed

    added = schedule(calendar=calendar, holidays=[f"{last + 1}-01-26", f"{last + 3}-01-26"])
    assert added.holidays_known_until() == date(last + 1, 12, 31)
    assert added.session(at(f"{last + 1}-03-01T00:00:00Z")).listed
