"""Bad records get a reason, and cost only themselves."""

import json
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from essvi.engine.core import Engine
from essvi.engine.outcomes import REFUSAL_REASONS, Refusal
from essvi.market.wire.events import parse_instant
from essvi.settings import Settings
from essvi.times import DAY
from tests.chains import CLOSE, Chain

QUOTE = {
    "type": "quote",
    "underlying": "X",
    "ts": "2026-03-04T20:59:00Z",
    "expiry": "2026-04-17",
    "strike": 100,
    "right": "call",
    "bid": 2.5,
    "ask": 2.6,
}


def running(**limits):
    engine = Engine(Settings(limits=limits))
    engine.add(Chain(days=(30,)).events(ts=CLOSE - 61_000_000))
    engine.take_counts()
    return engine


def refusals(engine):
    return [outcome for outcome in engine.drain() if isinstance(outcome, Refusal)]


def encoded(value):
    return json.dumps(value).encode()


@pytest.mark.parametrize(
    ("change", "reason", "named"),
    [
        ({"bid": float("nan")}, "invalid_event", "bid"),
        ({"ask": float("inf")}, "invalid_event", "ask"),
        ({"bid": -1}, "invalid_event", "bid"),
        ({"bid": "2.5"}, "invalid_event", "bid"),
        ({"bid": True}, "invalid_event", "bid"),
        ({"strike": 0}, "invalid_event", "strike"),
        ({"strike": 1e300}, "invalid_event", "strike"),
        ({"strike": 10**400}, "invalid_event", "strike"),
        ({"right": "X"}, "invalid_event", "right"),
        ({"type": "order"}, "invalid_event", "type"),
        ({"type": "trade"}, "invalid_event", "price"),
        ({"ts": "2026-03-04T20:59:00"}, "bad_timestamp", "offset"),
        ({"ts": "3000-01-01T00:00:00Z"}, "bad_timestamp", "2099"),
        ({"ts": "0001-01-01T00:00:00+14:00"}, "bad_timestamp", "1980"),
        ({"ts": 20260304}, "bad_timestamp", "1980"),
        ({"ts": float("nan")}, "bad_timestamp", "1980"),
        ({"ts": 10**40}, "bad_timestamp", "1980"),
        ({"expiry": "2026-02-30"}, "bad_expiry", "expiry"),
        ({"expiry": "9999-12-31"}, "bad_expiry", "2199"),
        ({"expiry": "2026-04-17T16:00:00"}, "bad_expiry", "offset"),
        ({"underlying": "A" * 65}, "bad_name", "64"),
        ({"underlying": ""}, "bad_name", "64"),
        ({"underlying": "a}:latest"}, "bad_name", "brace"),
        ({"underlying": "a\nb\x1b[2J"}, "bad_name", "printable"),
        ({"underlying": "\ud800"}, "invalid_event", "surrogate"),
    ],
)
def test_a_bad_element_costs_only_itself(change, reason, named):
    engine = running()
    engine.ingest(encoded([QUOTE, QUOTE | change, QUOTE]), 7)
    (refusal,) = refusals(engine)
    assert (refusal.reason, refusal.offset, refusal.element) == (reason, 7, 1)
    assert named in refusal.detail
    assert engine.take_counts() == {("X", "quote"): 2}


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        (None, "tombstone"),
        (b"", "malformed"),
        (b"\xff\xfe\x00", "malformed"),
        (encoded(QUOTE)[:-5], "malformed"),
        (encoded(QUOTE) + b"," + encoded(QUOTE), "malformed"),
        (b"[" * 500_000, "malformed"),
        (encoded(QUOTE)[:-1] + b',"x":' + b"[" * 200_000 + b"]" * 200_000 + b"}", "malformed"),
        (b"9" * 500_000, "malformed"),
        (b" " * 2**20 + b"{}", "oversized"),
        (b"null", "invalid_event"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_record(record, reason):
    engine = running()
    engine.ingest(record, 3)
    (refusal,) = refusals(engine)
    assert (refusal.reason, refusal.offset) == (reason, 3)
    assert len(refusal.payload) <= 4096


def test_a_record_under_another_key_is_refused():
    engine = running()
    engine.ingest(encoded(QUOTE), 1, b"Y")
    assert [refusal.reason for refusal in refusals(engine)] == ["key_mismatch"]


@pytest.mark.parametrize(
    "ts",
    [
        "2026-03-04t15:59:00.0000009-05:00",
        1772657940,
        1772657940.0,
        1772657940000,
        1772657940000000,
        1772657940000000999,
    ],
)
def test_every_spelling_of_an_instant(ts):
    assert parse_instant(ts) == CLOSE - 60_000_000


def test_unknown_fields_and_null_sides_are_accepted():
    engine = running()
    engine.ingest(encoded(QUOTE | {"venue": {"a": [1]}, "bid": None, "right": "Put"}), 1)
    assert (refusals(engine), engine.take_counts()) == ([], {("X", "quote"): 1})


def test_a_record_full_of_junk_makes_a_bounded_number_of_refusals():
    engine = running()
    engine.ingest(encoded([0] * 50_000 + [QUOTE]), 1)
    found = refusals(engine)
    assert (len(found), sum(refusal.count for refusal in found)) == (101, 50_000)
    assert engine.take_counts() == {("X", "quote"): 1}


@pytest.mark.parametrize(
    ("vary", "reason", "allowed"),
    [
        (lambda n: {"strike": 1000 + n}, "too_many_options", 200_000 - 38),
        (lambda n: {"expiry": CLOSE + (31 + n) * DAY}, "too_many_expiries", 512 - 1),
        (lambda n: {"underlying": f"U{n}"}, "too_many_underlyings", 10_000 - 1),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_limit_refuses_under_a_cap_on_memory(vary, reason, allowed):
    engine = running()
    records = [
        encoded([QUOTE | vary(n) for n in range(a, min(a + 50, allowed + 500))])
        for a in range(0, allowed + 500, 50)
    ]
    tracemalloc.start()
    for offset, record in enumerate(records):
        engine.ingest(record, offset)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [refusal.reason for refusal in refusals(engine)] == [reason] * 500
    assert peak < 100e6


def test_options_that_left_the_window_free_their_room():
    engine = running(max_options=38)
    engine.add(Chain(days=(60,), as_of=CLOSE + DAY).events())
    assert refusals(engine) == []


wild = st.one_of(
    st.none(),
    st.floats(),
    st.integers(),
    st.text(st.characters(), max_size=8),
    st.sampled_from(
        [1e-12, 1e12, "P", "spot", "trade", "forward", "heartbeat", "2199-12-31", CLOSE, CLOSE - 1, [], {}]
    ),
)
fields = st.sampled_from([*QUOTE, "price", "forward", "discount", "spot"])
events = st.dictionaries(fields, wild, max_size=3).map(
    lambda change: QUOTE | {"price": 99, "forward": 99} | change
)


@st.composite
def records(draw):
    record = bytearray(encoded(draw(events | st.lists(events, max_size=4))))
    for _ in range(draw(st.sampled_from([0, 0, 1, 3]))):
        place = draw(st.integers(0, len(record)))
        record[place : place + draw(st.integers(0, 3))] = draw(st.binary(max_size=3))
    return bytes(record)


@settings(max_examples=400)
@given(st.lists(records() | st.binary(max_size=20), max_size=6))
def test_no_input_breaks_the_engine(inputs):
    engine = running()
    for offset, record in enumerate(inputs):
        engine.ingest(record, offset)
    for name in engine.underlyings:
        Engine(Settings()).restore(engine.snapshot(name))
    engine.finish()
    for outcome in engine.drain():
        assert (
            outcome.reason in REFUSAL_REASONS if isinstance(outcome, Refusal) else outcome.reason != "error"
        )
        assert outcome.detail.isprintable()
