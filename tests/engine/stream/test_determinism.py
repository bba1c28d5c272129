"""The surfaces are a function of the log."""

from functools import cache
from itertools import pairwise

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from essvi.engine.core import Engine
from essvi.engine.outcomes import Attempt
from essvi.errors import EssviError
from essvi.market.wire.events import Forward, Quote, parse_instant
from essvi.settings import Settings
from essvi.simulation import SimulatedMarket
from essvi.times import MINUTE, SECOND, to_text

# Two closes each, so that every case also crosses a night.
CALENDARS = {
    "a holiday, then an early close": ({}, "2025-11-26T21:00:00Z", "2025-11-28T18:00:00Z"),
    "the clocks go forward": ({}, "2025-03-07T21:00:00Z", "2025-03-10T20:00:00Z"),
    "the clocks go back": ({}, "2025-10-31T20:00:00Z", "2025-11-03T21:00:00Z"),
    "24/7": (
        {"calendar": "24/7", "close": "08:00", "lead": "all"},
        "2025-12-24T08:00:00Z",
        "2025-12-25T08:00:00Z",
    ),
}
calendars = pytest.mark.parametrize("calendar", CALENDARS)
seeds = given(seed=st.integers(0, 2**32))
few = settings(max_examples=6)


@cache
def log(calendar):
    events = []
    for day, close in enumerate(map(parse_instant, CALENDARS[calendar][1:])):
        market = SimulatedMarket(
            seed=day, close=close, duration=4 * MINUTE, expiry_days=(14, 60), strikes=9, events_per_second=3
        )
        expiry = int(market.expiries[0])
        events.append(Forward("SIM", market.start, expiry, float(market.forward(expiry, market.start + 1))))
        # Stamps of whole seconds make ties, which must not be settled by arrival.
        events += [msgspec.structs.replace(e, ts=e.ts // SECOND * SECOND) for e in market.events()]
    return events


def new_engine(calendar):
    return Engine(Settings(defaults={"window": "2m", "lead": "2m", "every": "30s"} | CALENDARS[calendar][0]))


def play(engine, records, begin=0):
    for offset, record in enumerate(records[begin:], begin):
        engine.ingest(msgspec.json.encode(record), offset, b"SIM")
    return engine.drain()


def whole(engine, records, begin=0):
    outcomes = play(engine, records, begin)
    engine.finish()
    return outcomes + engine.drain()


@cache
def clean(calendar):
    return whole(new_engine(calendar), log(calendar))


@calendars
def test_the_finals_fall_on_the_closes(calendar):
    finals = [outcome for outcome in clean(calendar) if outcome.final]
    assert [final.as_of for final in finals] == list(map(parse_instant, CALENDARS[calendar][1:]))
    assert all(isinstance(outcome, Attempt) for outcome in clean(calendar))
    assert all(final.document for final in finals)


@calendars
@few
@seeds
def test_any_split_into_batches(calendar, seed):
    events, random = log(calendar), np.random.default_rng(seed)
    cuts = [0, *np.sort(random.integers(0, len(events), random.integers(200))), len(events)]
    spell = [lambda ts: ts, to_text, lambda ts: ts // 1000][seed % 3]
    events = [msgspec.structs.replace(event, ts=spell(event.ts)) for event in events]
    batches = [events[a:b] for a, b in pairwise(cuts)]
    assert whole(new_engine(calendar), batches) == clean(calendar)


@calendars
@few
@seeds
def test_any_reordering_within_lateness_with_duplicates(calendar, seed):
    random = np.random.default_rng(seed)
    events = log(calendar) + [event for event in log(calendar) if random.random() < 0.3]
    arrival = [event.ts + random.uniform(0, 2 * SECOND) for event in events]
    assert whole(new_engine(calendar), [events[n] for n in np.argsort(arrival)]) == clean(calendar)


@calendars
@settings(max_examples=15)
@given(share=st.floats(0, 1), reread=st.integers(0, 300))
def test_a_restart_at_any_offset(calendar, share, reread):
    events, before, after = log(calendar), new_engine(calendar), new_engine(calendar)
    offset = max(round(share * len(events)), 1)
    outcomes = play(before, events[:offset])
    after.restore(before.snapshot("SIM"))
    assert outcomes + whole(after, events, max(offset - reread, 0)) == clean(calendar)


def test_a_restart_after_every_record_across_the_night():
    calendar = "the clocks go back"
    events, engine, outcomes = log(calendar), new_engine(calendar), []
    for offset in range(len(events)):
        outcomes += play(engine, events[: offset + 1], offset)
        blob, engine = engine.snapshot("SIM"), new_engine(calendar)
        engine.restore(blob)
    assert outcomes + whole(engine, []) == clean(calendar)


def test_what_silence_fired_is_not_fired_again_after_a_restart():
    events, before, after = log("24/7"), new_engine("24/7"), new_engine("24/7")
    first_day = [event for event in events if event.ts < parse_instant(CALENDARS["24/7"][1])]
    outcomes = play(before, first_day)
    before.snapshot("SIM")
    for seconds in (0, 10):
        before.idle(seconds)
    assert before.urgent == {"SIM"}
    outcomes += before.drain()
    after.restore(before.snapshot("SIM"))
    assert outcomes + whole(after, events) == clean("24/7")


@pytest.mark.parametrize(
    ("damage", "message"), [(lambda b: b"\x09" + b[1:], "format"), (lambda b: b[:-9], "damaged")]
)
def test_a_snapshot_that_cannot_be_read_is_a_clear_error(damage, message):
    engine = new_engine("24/7")
    play(engine, [event for event in log("24/7")[:50] if type(event) is Quote])
    with pytest.raises(EssviError, match=message):
        new_engine("24/7").restore(damage(engine.snapshot("SIM")))
