"""Records that are wrong, repeated, late or misplaced, and fits that fail."""

import json
import random

import pytest

from essvi import keys
from essvi.service.kafka import clients
from essvi.service.kafka.feed import Message
from essvi.service.kafka.topics import ensure_topics
from essvi.simulation import CLOSE
from essvi.times import MINUTE, to_text
from tests.integration.scenario import (
    assert_as_replayed,
    closing,
    cut,
    message,
    replay,
    session,
    trading,
    wait_for_results,
)
from tests.integration.stack import wait_for

pytestmark = [pytest.mark.integration, pytest.mark.usefixtures("small_market")]

RECORDS = trading()


def produce(stack, records):
    """Sends (key, value, partition), which `essvi feed` would not."""
    ensure_topics(stack.settings.kafka)
    with clients.producer(stack.settings.kafka) as producer:
        topic = stack.settings.kafka.input_topic
        for future in [producer.send(topic, value, key, partition=p) for key, value, p in records]:
            future.get(120)


def status(stack, name):
    return json.loads(stack.redis.get(keys.status(name)) or "{}")


def test_bad_records_become_dead_letters_and_the_partition_moves_on(stack):
    stack.configure(kafka={"partitions": 1})
    first, rest = cut(RECORDS, 8)
    good = json.loads(first[-1].value) | {"type": "spot", "underlying": "AAA", "price": 4000.0}
    heartbeat = {"type": "heartbeat", "underlying": "AAA", "ts": good["ts"]}
    bad = [
        ("malformed", b"\xff{not json"),
        ("tombstone", None),
        ("oversized", json.dumps(good | {"padding": "x" * 2**20}).encode()),
        ("invalid_event", json.dumps([heartbeat, good | {"price": -1}]).encode()),
        ("bad_timestamp", json.dumps(good | {"ts": "3000-01-01T00:00:00Z"}).encode()),
        ("key_mismatch", json.dumps(good | {"underlying": "BBB"}).encode()),
    ]
    stack.send(first)
    produce(stack, [(b"AAA", value, 0) for _, value in bad])
    stack.send(rest)
    worker = stack.worker()

    assert_as_replayed(stack, replay(RECORDS))
    letters = wait_for(stack.dead_letters, "the dead letters")
    origins = [(x["reason"], x["topic"], x["partition"], x["offset"]) for x in letters]
    topic = stack.settings.kafka.input_topic
    assert origins == [(reason, topic, 0, len(first) + n) for n, (reason, _) in enumerate(bad)]
    assert letters[0]["payload"] == "\\xff{not json"
    assert letters[3]["element"] == 1
    assert worker.metric("essvi_dead_letters_total") == len(bad)


def test_a_flood_of_bad_records_floods_neither_log_nor_labels(stack):
    worker = stack.worker().wait_ready()
    series = len(worker.samples())
    for wave in range(15):
        names = (f"{{{wave}-{n}\n" for n in range(1000))
        events = ({"type": "spot", "underlying": name, "ts": CLOSE, "price": 1} for name in names)
        stack.send(Message(None, json.dumps(event).encode()) for event in events)
        total = 1000 * (wave + 1)
        wait_for(lambda total=total: worker.metric("essvi_dead_letters_total") == total, "the refusals")
    assert len(worker.samples()) == series
    assert 0 < len(worker.logged("dead letters")) <= 10 * (1 + uptime_minutes(worker))
    assert all(json.loads(line) for line in worker.output().splitlines())


def uptime_minutes(worker):
    return int((worker.log.stat().st_mtime - worker.metric("process_start_time_seconds")) // 60)


def test_duplicate_reordered_and_late_events(stack):
    chance, events = random.Random(2), session()
    repeated = [event for event in events if hasattr(event, "bid") and chance.random() < 0.3]
    head, tail = events[:40], events[40:] + repeated[40:]
    shuffled = head + sorted(tail, key=lambda event: event.ts + chance.uniform(0, 4 * MINUTE))
    stack.send([*map(message, shuffled), *closing()])
    worker = stack.worker()
    assert_as_replayed(stack, replay(RECORDS))
    wait_for(lambda: worker.metric("essvi_events_total") == len(shuffled) + len(closing()), "every event")
    assert worker.metric("essvi_late_events_total") == 0

    late = [message(event) for event in session(level=4100.0)]
    stack.send(late)
    wait_for(lambda: worker.metric("essvi_late_events_total") == len(late), "the late events")
    worker.stop()
    assert_as_replayed(stack, replay(RECORDS))


def test_a_failing_or_hanging_fit_keeps_its_last_surface_and_holds_no_other_back(stack):
    start = CLOSE - 3 * MINUTE
    stack.configure(worker={"fit_timeout": "5s", "final_fit_timeout": "5s"})  # above the session timeout
    worker = stack.worker({"fail": "AAA", "hang": "BBB", "from": start}).wait_ready()
    stack.send(RECORDS)

    spoilt = ("AAA", "BBB")
    expected = [s for s in replay(RECORDS) if s["underlying"] not in spoilt or s["as_of"] < to_text(start)]
    wait_for(lambda: all(status(stack, name).get("final") for name in spoilt), "both closes to be given up")
    assert_as_replayed(stack, expected)
    assert [status(stack, name)["reason"] for name in spoilt] == ["error", "timeout"]
    assert worker.metric("essvi_failures_total", reason="timeout") == 4
    assert worker.metric("essvi_last_attempt_failed") == worker.metric("essvi_failed_finals_total") == 2
    assert len(worker.logged("no final")) == 2
    assert worker.metric("essvi_rebalances_total") == 1


def test_an_underlying_on_two_partitions_of_two_workers_is_reported_and_withheld(stack):
    """AAA is halved. BBB has three stray records, which are reported but cost it nothing."""
    workers = [stack.worker(), stack.worker()]
    wait_for(lambda: all(w.ready() and len(w.partitions()) == 1 for w in workers), "a partition each")
    records = trading(["AAA", "BBB"], events_per_second=1)
    first, rest = cut(records, 8)
    strays = [r for r in first if r.key == b"BBB" and b"quote" in r.value][-3:]

    def spread(some):
        return [(r.key, r.value, n % 2 if r.key == b"AAA" else 0) for n, r in enumerate(some)]

    produce(stack, [*spread(first), *((stray.key, stray.value, 1) for stray in strays)])
    wait_for(lambda: all(w.metric("essvi_split_underlying") == 2 for w in workers), "both to notice")
    produce(stack, spread(rest))

    expected = [s for s in replay(records) if s["underlying"] == "BBB"]
    wait_for_results(stack, expected)
    wait_for(lambda: status(stack, "AAA").get("final"), "AAA's close")
    assert (status(stack, "AAA")["state"], status(stack, "AAA")["reason"]) == ("withheld", "split_underlying")
    assert_as_replayed(stack, expected)
    assert all(w.logged("an underlying arrives on several partitions") for w in workers)
