"""A restart under other settings, and a reset: one final a trade date, and nothing dropped in silence."""

import msgspec
import pytest
from msgspec.structs import replace

from essvi.engine.core import Engine
from essvi.engine.outcomes import Attempt, Notice
from essvi.market.wire.events import Dividend, Heartbeat, Quote, Reset
from essvi.settings import Settings
from essvi.times import DAY, HOUR, MINUTE, SECOND, YEAR, to_datetime
from tests.chains import CLOSE, Chain, surfaces

CHAIN = Chain(days=(9,))


def at(seconds, dated=False):
    events = CHAIN.events(ts=CLOSE + seconds * SECOND)
    return [replace(e, expiry="2026-03-13") if dated and type(e) is Quote else e for e in events]


def restarted(events, **changed):
    before, after = (
        Engine(Settings(defaults={"lead": "0"})),
        Engine(Settings(defaults={"lead": "0"} | changed)),
    )
    before.add(events)
    after.restore(before.snapshot("X"))
    after.outcomes[:0] = before.drain()
    return after


def outcomes(engine, events=()):
    engine.add(events, 1)
    engine.finish()
    found = engine.drain()
    finals = [
        (str(o.trade_date), o.as_of - CLOSE, o.reason) for o in found if isinstance(o, Attempt) and o.final
    ]
    return finals, [o.detail for o in found if isinstance(o, Notice)], surfaces(found)


@pytest.mark.parametrize("harmless", [{}, {"holidays": ["2027-01-04"]}, {"weights": "vega", "every": "5s"}])
def test_settings_that_make_the_same_of_the_state_change_nothing(harmless):
    engine = restarted(at(-60, dated=True), **harmless)
    assert not engine.urgent
    assert outcomes(engine)[:2] == ([("2026-03-04", 0, None)], [])


@pytest.mark.parametrize("changed", [{"close": "16:15"}, {"calendar": "24/7", "close": "21:15"}])
def test_a_later_close_after_the_final_gives_no_second_one(changed):
    engine = restarted(at(-60) + at(5), **changed)
    assert engine.urgent == {"X"}
    finals, (notice,), _ = outcomes(engine, at(890) + at(86_400 + 890))
    assert finals == [("2026-03-04", 0, None), ("2026-03-05", DAY + 15 * MINUTE, None)]
    assert "2026-03-05T21:15:00Z" in notice


@pytest.mark.parametrize(("close", "minutes"), [("16:15", 15), ("15:55", -5)])
def test_a_close_that_is_still_to_come_is_kept(close, minutes):
    finals, notices, _ = outcomes(restarted(at(-500), close=close), at(60 * minutes - 5))
    assert (finals, len(notices)) == ([("2026-03-04", minutes * MINUTE, None)], 1)


def test_a_close_that_has_passed_is_reported_missed_once():
    engine = restarted(at(-60), close="15:00")
    again = Engine(engine._settings)
    again.restore(engine.snapshot("X"))
    assert outcomes(engine, at(-5))[0] == [("2026-03-04", -HOUR, "empty_window")]
    assert again.drain() == []


def test_a_day_that_has_become_a_holiday_has_no_final_and_says_so():
    finals, (notice,), _ = outcomes(restarted(at(-60), holidays=["2026-03-04"]), at(-5))
    assert finals == []
    assert "was 2026-03-04T21:00:00Z" in notice


def test_prices_whose_expiry_date_means_another_instant_are_dropped():
    _, (notice,), (surface,) = outcomes(
        restarted(at(-60, dated=True), expiry_time="09:30"), at(-5, dated=True)
    )
    assert [f"{piece.expiry:%d %H:%M}" for piece in surface.slices] == ["13 13:30"]
    assert "38 prices" in notice
    assert any("settings changed" in note for note in surface.quality.notes)


def test_prices_in_the_other_premium_are_dropped_with_the_warm_start():
    engine = restarted(at(-86_405) + at(-60), premium="coin")
    assert engine.underlyings["X"].previous is None
    finals, (notice,), _ = outcomes(engine)
    assert finals[-1] == ("2026-03-04", 0, "empty_window")
    assert "`premium` was cash" in notice


def test_a_reset_revives_a_name_whose_clock_ran_ahead_and_touches_no_other():
    engine = Engine(Settings(defaults={"lead": "0"}))
    other = Chain(days=(30,), name="Y").events(ts=CLOSE - MINUTE)
    dividend = Dividend("X", CLOSE - DAY, to_datetime(CLOSE + 5 * DAY).date(), 1.0)
    engine.add([dividend, *at(-3600), *other, *(Heartbeat("X", CLOSE + YEAR + n) for n in range(2))])
    engine.drain()
    engine.ingest(msgspec.json.encode([Reset("X", CLOSE + 2 * YEAR), *at(-60)]), 1, b"X")
    assert len(engine.underlyings["X"].surfaces.reference.entries) == 1
    finals, (notice,), made = outcomes(engine)
    assert (finals, [surface.underlying for surface in made]) == ([("2026-03-04", 0, None)] * 2, ["X", "Y"])
    assert "2027-03-04" in notice


def test_a_reset_allows_no_second_final_and_is_not_read_twice():
    before, after = Engine(Settings()), Engine(Settings())
    before.add([*at(-5), *at(5), Reset("X", CLOSE)])
    assert (before.urgent, before.underlyings["X"].event_time) == ({"X"}, None)
    after.restore(before.snapshot("X"))
    after.add([Reset("X", CLOSE)])
    finals, notices, made = outcomes(after, at(-60) + at(-5) + at(86_395))
    assert (finals, notices, len(made)) == ([("2026-03-05", DAY, None)], [], 1)


def test_a_reset_of_an_unknown_name_does_nothing():
    engine = Engine(Settings())
    engine.add([Reset("X", CLOSE)])
    assert (engine.underlyings, engine.drain(), engine.reset("X")) == ({}, [], False)
