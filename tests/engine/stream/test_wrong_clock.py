"""A producer's clock that runs ahead costs only the records that it stamped."""

from functools import cache

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from essvi.engine.core import Engine
from essvi.engine.stream.lookahead import LONGEST_RUN
from essvi.engine.stream.witness import NO_WITNESS, TRUSTED
from essvi.market.wire.events import Heartbeat, Quote, Spot, parse_instant
from essvi.simulation import SimulatedMarket
from essvi.times import DAY, HOUR, MINUTE, SECOND, YEAR
from tests.chains import CLOSE, Chain, replay, stream, stream_settings, surfaces
from tests.engine.stream.feeding import Watched

AHEAD = [5 * MINUTE, HOUR, DAY, YEAR]


@cache
def day(close=CLOSE):
    """The last six minutes before a close."""
    market = SimulatedMarket(
        close=close, duration=6 * MINUTE, expiry_days=(30,), strikes=5, events_per_second=2
    )
    return list(market.events())


def two_days():
    return day() + day(CLOSE + DAY)


def shifted(events, by):
    return [replace(event, ts=event.ts + by) for event in events]


def heartbeats(events):
    return [Heartbeat(event.underlying, event.ts) for event in events]


def arrays(events, size):
    return [events[n : n + size] for n in range(0, len(events), size)]


def assert_only_lost(engine, clean, count):
    assert engine.windows() == Watched().send(clean, TRUSTED).ended().windows()
    assert [refusal.reason for refusal in engine.refusals()] == ["future_timestamp"] * count


@pytest.mark.parametrize("ahead", AHEAD)
@pytest.mark.parametrize("kind", [list, heartbeats])
@pytest.mark.parametrize("place", [0, 300, len(day()) - 5, len(day()), len(day()) + 10])
def test_a_run_inside_an_old_recording(ahead, kind, place):
    """As a name's first records, in the day, just before the close, and at and after the next open."""
    clean = two_days()
    wrong = shifted(kind(clean[place : place + 30]), ahead if place != len(day()) - 5 else ahead + DAY)
    engine = Watched().send(clean[:place] + wrong + clean[place:]).ended()
    assert_only_lost(engine, clean, 30)
    assert [refusal.offset for refusal in engine.refusals()] == list(range(place, place + 30))


@pytest.mark.parametrize("ahead", [HOUR, YEAR])
@pytest.mark.parametrize("delay", [0, 15 * MINUTE])
@pytest.mark.parametrize("kind", [list, heartbeats])
@pytest.mark.parametrize("place", [0, 300])
def test_a_witness_refuses_a_run_of_any_length_at_once(ahead, delay, kind, place):
    clean, engine = day(), Watched()
    wrong = shifted(kind(clean[place : place + 3 * LONGEST_RUN]), ahead)
    engine.send(clean[:place], lambda n: clean[n].ts + delay)
    engine.send(wrong, clean[place].ts + delay)
    assert len(engine.refusals()) == len(wrong)
    engine.send(clean[place:], lambda n: clean[place + n].ts + delay)
    assert_only_lost(engine.ended(), clean, len(wrong))


@pytest.mark.parametrize("extra", [{}, {"venue": {"id": 1}}], ids=["scanned", "decoded"])
def test_a_witness_holds_for_arrays_that_creep_ahead(extra):
    engine = Watched(lead="0").send(day()[:200], TRUSTED)
    quote = next(event for event in day()[199::-1] if type(event) is Quote)
    creeping = [msgspec.to_builtins(replace(quote, ts=quote.ts + n * SECOND)) | extra for n in range(100)]
    engine.send([creeping], quote.ts)
    assert [refusal.element for refusal in engine.refusals()] == list(range(61, 100))


def test_the_witness_can_be_switched_off():
    assert_only_lost(Watched(max_ahead="off").send(day(), CLOSE - YEAR).ended(), day(), 0)


def test_what_the_witness_refused_is_not_taken_when_it_is_read_again_later():
    wrong, before = shifted(day()[:200], HOUR), Watched()
    before.send(wrong, CLOSE - 6 * MINUTE)
    assert before.urgent == {"SIM"}
    after = before.restarted()
    after.offset = 0
    assert_only_lost(after.send(wrong + day(), CLOSE + 2 * HOUR).ended(), day(), 200)


@pytest.mark.parametrize("size", [3, 20])
def test_thirty_arrays(size):
    clean = two_days()
    wrong = arrays(shifted(clean[100 : 100 + 30 * size], HOUR), size)
    engine = Watched().send(arrays(clean[:100], size) + wrong + arrays(clean[100:], size)).ended()
    assert_only_lost(engine, clean, 30 * size)
    assert [(r.offset - engine.refusals()[0].offset, r.element) for r in engine.refusals()] == [
        divmod(n, size) for n in range(30 * size)
    ]


@settings(max_examples=25)
@given(
    place=st.integers(0, 2 * len(day()) - 200),
    length=st.integers(1, LONGEST_RUN // 2),
    ahead=st.sampled_from([HOUR, 2 * DAY, YEAR]),
    size=st.sampled_from([1, 1, 4, 25]),
    restart=st.floats(0, 1),
    sound_every=st.sampled_from([2, 7, 1000]),
)
def test_any_run_with_any_batching_and_a_restart(place, length, ahead, size, restart, sound_every):
    clean = two_days()
    if place < len(day()) < place + length + 3:
        place = len(day())  # with nothing of the day after it, a run is a true gap
    events, rest = clean[:place], iter(clean[place:])
    for n, event in enumerate(shifted(clean[place : place + length], ahead), 1):
        events += [event, next(rest)] if n % sound_every == 0 else [event]
    records = arrays([*events, *rest], size)
    cut = min(round((place + 2 * length * restart) / size), len(records))
    engine = Watched().send(records[:cut]).restarted().send(records[cut:]).ended()
    assert_only_lost(engine, clean, length)


def test_a_real_close_equals_the_clean_one():
    events, engine = list(stream("nifty-2025-12")), Engine(stream_settings())
    place = len(events) - 200
    wrong = [replace(event, ts=parse_instant(event.ts) + HOUR) for event in events[place : place + 30]]
    for offset, event in enumerate(events[:place] + wrong + events[place:]):
        engine.ingest(msgspec.json.encode(event), offset, None, NO_WITNESS)
    engine.finish()
    assert surfaces(engine.drain()) == surfaces(replay(events, stream_settings()))


def test_a_true_gap_in_a_live_feed_does_not_wait():
    events = day() + day(CLOSE + DAY)[:3]
    engine = Watched().send(events, lambda n: events[n].ts + 50_000)
    assert engine.jobs[-1].final


def test_a_true_gap_in_a_recording_is_believed_after_enough_records():
    engine = Watched().send(day() + day(CLOSE + DAY)[:LONGEST_RUN])
    assert not engine.jobs[-1].final
    assert [job.final for job in engine.send(day(CLOSE + DAY)[LONGEST_RUN:][:1]).jobs].count(True) == 1


def test_a_true_gap_is_believed_after_silence_or_two_minutes():
    def after_a_gap():
        return Watched().send(day(CLOSE - DAY) + day()[:10])

    assert after_a_gap().wait(9).underlyings["SIM"].event_time < CLOSE - DAY
    assert after_a_gap().wait(10).underlyings["SIM"].event_time == day()[9].ts
    engine = after_a_gap()
    for event in day()[10:70]:
        engine.send([event]).idle(2)
    assert engine.underlyings["SIM"].event_time == day()[69].ts


def test_a_delayed_feed_is_believed_when_as_much_time_has_passed():
    engine = Watched().send(day()[:200]).wait(200)
    later = [Spot("SIM", day()[199].ts + 199 * SECOND + n, 100.0) for n in range(3)]
    engine.send(later).idle(0.25)
    assert engine.underlyings["SIM"].event_time == later[-1].ts


def test_a_heartbeat_that_ends_a_recording_waits_only_for_the_first_silence():
    engine = Watched().send([*day(), Heartbeat("SIM", CLOSE + HOUR)]).wait(0.25)
    assert engine.jobs[-1].final


def test_silence_does_not_fire_the_close_without_the_events_that_wait_behind_a_run():
    clean = day()
    engine = Watched().send(clean[:-5] + shifted(clean[-30:], HOUR) + clean[-5:])
    for _ in range(15):
        engine.idle(1)
    assert_only_lost(engine, clean, 30)


@pytest.mark.parametrize("stragglers", [1, 20])
def test_late_events_after_a_true_gap_are_late_and_no_evidence(stragglers):
    morning = day(CLOSE + DAY)
    events = day() + morning[:10] + day()[-stragglers:] + morning[10:]
    engine = Watched().send(events).ended()
    assert_only_lost(engine, two_days(), 0)
    assert engine.take_counts()["SIM", "late"] == stragglers


def test_many_names_wait_in_bounded_memory(monkeypatch):
    monkeypatch.setattr("essvi.engine.stream.lookahead.MOST_WAITING", 500)
    engine = Watched()
    for n in range(40):
        engine.send(arrays(Chain(days=(30,), name=f"U{n}").events(), 13))
        assert sum(underlying.lookahead.size for underlying in engine.underlyings.values()) <= 500
    assert [len(job.view.rows) for job in engine.ended().jobs] == [38] * 40
