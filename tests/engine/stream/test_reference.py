"""Dividends, announcements and curves reach the fit as settings, whenever they were sent."""

import json
from datetime import date, timedelta

import pytest

from essvi.engine.stream.curves import MOST_CURVES
from essvi.engine.stream.witness import TRUSTED
from essvi.market.reference import MOST_ENTRIES, with_reference
from essvi.market.wire.events import Announcement, Dividend, Heartbeat, Rates
from essvi.settings import MarketSettings
from essvi.times import DAY, HOUR, MINUTE, SECOND, to_datetime
from tests.chains import CLOSE, Chain, column, replay, surfaces
from tests.engine.stream.feeding import Watched

MARCH, JUNE = date(2026, 3, 20), date(2026, 6, 18)
CHAIN = Chain(days=(30,))


def at(seconds):
    return CHAIN.events(ts=CLOSE + seconds * SECOND)


def curve(ts, rate, name="USD"):
    return Rates(name, ts, [(1.0, rate)])


@pytest.mark.parametrize("age", [MINUTE, 12 * HOUR, 90 * DAY])
@pytest.mark.parametrize("place", [0, 39, 78])
def test_an_old_stamp_is_not_late_and_moves_no_clock(age, place):
    ts, prices = CLOSE - age, at(-100) + at(-50) + at(-5)
    news = [Dividend("X", ts, MARCH, 1.5), Announcement("X", ts, CLOSE + DAY), curve(ts, 0.04)]
    engine = Watched(curve="USD").send(prices[:place] + news + prices[place:]).ended()
    market = engine.jobs[-1].market
    assert (market.dividends, market.rate) == (((MARCH, 1.5),), ((1.0, 0.04),))
    assert market.announcements == (to_datetime(CLOSE + DAY),)
    assert engine.windows() == Watched().send(prices).ended().windows()
    assert engine.take_counts() == {
        ("X", "quote"): 114,
        ("X", "spot"): 3,
        ("X", "dividend"): 1,
        ("X", "announcement"): 1,
        ("", "rates"): 1,
    }


def test_a_later_stamp_waits_for_its_time_and_ends_no_day():
    night = [Dividend("X", CLOSE + 5 * HOUR + n, MARCH, 1.5) for n in range(200)]
    events = at(-50) + night + [curve(CLOSE, 0.05)] + at(-5) + at(86_395)
    engine = Watched(curve="USD", lead="0", rate=0.01).send(events).ended()
    assert [(job.market.dividends, job.market.rate) for job in engine.jobs] == [
        ((), 0.01),
        (((MARCH, 1.5),), ((1.0, 0.05),)),
    ]
    assert engine.windows() == Watched(lead="0").send(at(-50) + at(-5) + at(86_395)).ended().windows()
    assert [any("USD" in note for note in job.notes) for job in engine.jobs] == [True, False]


def test_what_comes_after_an_instant_has_passed_does_not_count_there_even_if_the_events_waited():
    events = [
        *at(-5),
        Heartbeat("X", CLOSE + HOUR),
        Dividend("X", CLOSE - DAY, MARCH, 1.5),
        curve(CLOSE - DAY, 0.04),
    ]
    (job,) = Watched(curve="USD").send(events).restarted().ended().jobs
    assert (job.market.dividends, job.market.rate) == ((), None)


def test_events_are_merged_over_the_settings_by_their_stamps():
    market = MarketSettings(
        dividends=[(MARCH, 1.0), (JUNE, 1.1)], announcements=[to_datetime(CLOSE + DAY)], curve="USD"
    )
    events = [
        Dividend("X", CLOSE - 10, JUNE, 1.3),
        Dividend("X", CLOSE - 20, JUNE, 1.2),
        Dividend("X", CLOSE - 20, MARCH, 2.0),
        Dividend("X", CLOSE - 20, MARCH, 0.0),
        Dividend("X", CLOSE - 90 * DAY, date(2025, 12, 19), 0.9),
        Announcement("X", CLOSE - 20, CLOSE + DAY, cancelled=True),
        Announcement("X", CLOSE - 20, "2026-03-12T16:20:00-04:00"),
        Rates("USD", CLOSE - 20, [(2.0, 0.05), (0.5, 0.04)]),
        curve(CLOSE - 10, 0.02, "EUR"),
        *at(-1),
    ]
    merged = with_reference(market, events, CLOSE)
    assert (merged.dividends, merged.rate) == (((JUNE, 1.3),), ((0.5, 0.04), (2.0, 0.05)))
    assert [when.isoformat() for when in merged.announcements] == ["2026-03-12T20:20:00+00:00"]
    assert with_reference(market, events, CLOSE - 10).dividends == ((JUNE, 1.2),)
    assert Watched(**dict(market)).send(events).ended().jobs[-1].market == merged


def test_a_curve_gives_the_discounts():
    chain = Chain(days=(30, 365), rate=0.05)
    (surface,) = surfaces(replay([curve(CLOSE - DAY, 0.05), *chain.events()], curve="USD"))
    assert column(surface, "discount") == pytest.approx(chain.discounts, abs=1e-12)


def test_they_survive_a_restart_and_are_not_undone_by_reading_again():
    news = [curve(CLOSE - DAY, 0.03), curve(CLOSE - DAY, 0.04), Dividend("X", CLOSE - DAY, MARCH, 1.5)]
    before = Watched(curve="USD").send(news)
    assert before.curves_changed
    after = before.restarted()
    assert not before.curves_changed
    after.offset = 0
    after.send(news[:1]).offset = 3
    (job,) = after.send(at(-5)).ended().jobs
    assert (job.market.dividends, job.market.rate) == (((MARCH, 1.5),), ((1.0, 0.04),))


def test_a_stamp_beyond_the_witness_is_refused():
    engine = Watched().send([curve(CLOSE + HOUR, 0.04), Dividend("X", CLOSE + HOUR, MARCH, 1.0)], CLOSE)
    assert [refusal.reason for refusal in engine.refusals()] == ["future_timestamp"] * 2
    assert (engine.urgent, engine.curves_changed) == ({"X"}, True)


def test_a_quiet_name_closes_on_the_curve_of_its_close_however_many_follow():
    ticking = [curve(CLOSE + n * MINUTE, n / 10_000) for n in range(-5, 1200)]
    engine = Watched(curve="USD").send(at(-5) + ticking)
    assert len(engine.snapshot_curves()) < 10_000
    assert engine.ended().jobs[0].market.rate == ((1.0, -0.0001),)
    assert len(engine._curves.logs["USD"].entries) <= 2 * MOST_ENTRIES + 1


def test_memory_is_bounded():
    days = [MARCH + timedelta(n) for n in range(MOST_ENTRIES + 5)]
    engine = Watched(curve="USD").send(Dividend("X", CLOSE, day, 1.0) for day in days)
    engine.send(curve(CLOSE, 0.01, f"C{n}") for n in range(MOST_CURVES + 2)).send([curve(CLOSE, 0.01)])
    assert [refusal.reason for refusal in engine.refusals()] == ["too_much_reference_data"] * 7


def test_a_long_history_or_a_daily_repeat_fills_nothing():
    history = [
        Dividend("X", CLOSE - n * DAY, date(2026, 3, 5) - timedelta(n), 0.1) for n in range(900, 5, -1)
    ]
    engine = Watched().send(history).send(at(-50), TRUSTED)
    engine.send(Dividend("X", CLOSE - HOUR + n, MARCH, 1.5) for n in range(900))
    assert len(engine.underlyings["X"].surfaces.reference.entries) <= 2
    assert (engine.refusals(), engine.ended().jobs[-1].market.dividends) == ([], ((MARCH, 1.5),))


@pytest.mark.parametrize(
    ("fields", "reason", "named"),
    [
        ({"type": "dividend", "ex_date": "2026-02-30", "amount": 1}, "invalid_event", "ex_date"),
        ({"type": "dividend", "ex_date": "0001-01-01", "amount": 1}, "invalid_event", "1980"),
        ({"type": "dividend", "ex_date": "2026-03-20", "amount": -1}, "invalid_event", "amount"),
        ({"type": "dividend", "ex_date": "2026-03-20", "amount": 1, "ts": "noon"}, "bad_timestamp", "ts"),
        ({"type": "announcement", "at": "2026-03-20T16:20:00"}, "bad_timestamp", "offset"),
        ({"type": "rates", "curve": "USD", "points": []}, "invalid_event", "points"),
        ({"type": "rates", "curve": "USD", "points": [[1, 4.3]]}, "invalid_event", "points"),
        ({"type": "rates", "curve": "USD", "points": [[1, 0.04], [1, 0.05]]}, "invalid_event", "two rates"),
    ],
)
def test_a_bad_one_is_refused_with_its_cause(fields, reason, named):
    (refusal,) = Watched().send([json.dumps({"underlying": "X", "ts": CLOSE} | fields).encode()]).refusals()
    assert refusal.reason == reason
    assert named in refusal.detail
