"""When instants fire, and what they may use."""

import msgspec
import pytest
from msgspec.structs import replace

from essvi.engine.core import Engine
from essvi.engine.outcomes import Refusal
from essvi.market.wire.events import Heartbeat, Spot
from essvi.settings import Settings
from essvi.times import DAY, HOUR, MINUTE, SECOND
from tests.chains import CLOSE, Chain, replay, scaled, surfaces

CHAIN = Chain(days=(30,))


def at(seconds):
    """A whole chain, this many seconds after the close."""
    return CHAIN.events(ts=CLOSE + round(seconds * SECOND))


def fed(events, **defaults):
    engine = Engine(Settings(defaults=defaults))
    engine.add(events)
    return engine


def fired(engine):
    return [(outcome.as_of - CLOSE) / SECOND for outcome in engine.drain()]


def texts(outcomes):
    return [outcome.text for outcome in outcomes if not isinstance(outcome, Refusal)]


def test_only_instants_with_something_new_publish_but_the_close_always_does():
    outcomes = replay(at(-700) + at(-125) + at(-60))
    assert [((o.as_of - CLOSE) / SECOND, o.final) for o in outcomes] == [
        (-600, False),
        (-120, False),
        (-50, False),
        (0, True),
    ]


def test_an_instant_waits_for_lateness():
    engine = fed(at(-5) + at(1.999999))
    assert fired(engine) == []
    engine.add([Heartbeat("X", CLOSE + 2 * SECOND)])
    assert fired(engine) == [0]


@pytest.mark.parametrize(
    ("seconds", "used"), [(-600.000001, False), (-600, True), (-0.000001, True), (0, False)]
)
def test_the_window_includes_its_start_and_excludes_its_end(seconds, used):
    events = [Spot("X", CLOSE - 11 * MINUTE, 100.0), *at(seconds), Heartbeat("X", CLOSE + MINUTE)]
    (final,) = replay(events, lead="0")
    assert (final.document is not None, final.reason) == (used, None if used else "empty_window")


def test_silence_runs_event_time_on_at_the_wall_clocks_pace():
    engine = fed(at(-60))
    engine.idle(1000)  # events came during this stretch
    engine.idle(61.9)
    assert fired(engine) == [-50]
    engine.idle(0.1)
    assert fired(engine) == [0]


def test_an_event_starts_the_silence_again():
    engine = fed(at(-60))
    for seconds in (0, 50):
        engine.idle(seconds)
    engine.add(at(-30))
    for seconds in (0, 31):
        engine.idle(seconds)
    assert fired(engine) == [-50, -20]
    assert ("X", "late") not in engine.take_counts()


def test_one_underlyings_events_do_not_break_anothers_silence():
    engine = fed(at(-5))
    for _ in range(9):
        engine.add(Chain(days=(30,), name="Y").events(ts=CLOSE - 100 * SECOND))
        engine.idle(1)
    assert [(outcome.underlying, outcome.final) for outcome in engine.drain()] == [("X", True)]


def test_a_late_event_is_counted_and_changes_nothing():
    wild = [scaled(quote, 2) for quote in at(-31)[1:]]
    engine = fed(at(-40) + at(-20)[:1] + wild)
    engine.finish()
    assert texts(engine.drain()) == texts(replay(at(-40) + at(-20)[:1]))
    assert engine.take_counts()["X", "late"] == len(wild)


def test_data_that_comes_after_silence_fired_the_close_is_late():
    engine = fed(at(-5))
    for seconds in (0, 7):
        engine.idle(seconds)
    engine.add(at(-3))
    engine.finish()
    assert fired(engine) == [0]


@pytest.mark.parametrize("ahead", [5 * MINUTE, HOUR, DAY, 400 * DAY])
@pytest.mark.parametrize("place", [0, 20, 39])
@pytest.mark.parametrize("copies", [1, 5])
def test_one_timestamp_far_ahead_does_not_end_the_day(ahead, place, copies):
    clean = at(-90) + at(-30) + at(-1)
    stray = replace(clean[1], ts=CLOSE + ahead)
    outcomes = replay(clean[:place] + [stray] * copies + clean[place:])
    assert texts(outcomes) == texts(replay(clean))
    assert [(o.reason, o.offset) for o in outcomes if isinstance(o, Refusal)] == [("future_timestamp", place)]


@pytest.mark.parametrize("copies", [1, 3])
def test_a_whole_array_with_a_wrong_clock_does_not_end_the_day(copies):
    stray = msgspec.json.encode(at(3600))
    outcomes = replay(at(-90) + [stray] * copies + at(-30))
    assert texts(outcomes) == texts(replay(at(-90) + at(-30)))
    assert sum(isinstance(outcome, Refusal) for outcome in outcomes) == 39 * copies


def test_a_jump_made_in_one_array_is_confirmed_by_silence():
    engine = fed(at(-3600))
    engine.ingest(msgspec.json.encode(at(-15)), 1)
    for seconds in (0, 9):
        engine.idle(seconds)
    assert fired(engine) == []
    engine.idle(8)
    assert fired(engine) == [-10, 0]


def test_the_first_event_alone_starts_the_clock_after_silence():
    engine = fed(at(-5)[:1])
    for seconds in (0, 7):
        engine.idle(seconds)
    assert fired(engine) == [0]


def test_a_heartbeat_moves_time_at_once_but_not_by_a_year():
    assert fired(fed([*at(-60), Heartbeat("X", CLOSE + 6 * HOUR)])) == [-50, 0]
    assert fired(fed([*at(-60), Heartbeat("X", CLOSE + 365 * DAY)])) == []


def test_a_lone_event_after_a_gap_is_released_by_silence():
    engine = fed([*at(-400), Spot("X", CLOSE - 20 * SECOND, 100.5)])
    for seconds in (0, 200, 202):
        engine.idle(seconds)
    assert surfaces(engine.drain())[-1].spot == 100.5


def test_a_sparse_market_loses_no_event():
    quotes = [
        replace(quote, ts=CLOSE - (9 - 3 * n) * MINUTE)
        for n, quote in enumerate(CHAIN.quotes(0, [1, 0.5, 0.1], "C"))
    ]
    outcomes = replay([Spot("X", CLOSE - HOUR, 100.0), *quotes])
    assert [outcome.document.fit.options for outcome in outcomes] == [1, 2, 3, 3]


def test_each_day_with_no_data_is_a_missed_close_but_a_weekend_is_not():
    outcomes = replay(at(-5) + at(5 * 86400 - 3605))  # Wednesday, then Monday after the clocks change
    assert [(str(o.trade_date), o.reason) for o in outcomes] == [
        ("2026-03-04", None),
        ("2026-03-05", "empty_window"),
        ("2026-03-06", "empty_window"),
        ("2026-03-09", None),
    ]


def test_a_gap_of_decades_is_crossed_quickly():
    outcomes = replay([Spot("X", 700_000_000, 100.0), *at(-5)], calendar="24/7", lead="all", close="21:00")
    assert len(outcomes) < 20
    assert outcomes[-1].document.status == "final"


def test_the_window_holds_options_not_events():
    engine = fed([event for seconds in range(-7200, -700, 5) for event in at(seconds)])
    window = engine.underlyings["X"].window
    assert len(window.rows) == window.options == 38
    assert len(window.spots) < 140
