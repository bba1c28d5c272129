"""The loop, stepped by hand over topics in memory, with a clock that moves only when it is told to."""

import json
import random
from itertools import pairwise

import pytest

from essvi.times import DAY, HOUR, MINUTE, SECOND
from tests.bridge.memory import Rig, tick
from tests.bridge.sources import TS


def backlog(rig, rng, count, start=TS):
    """Ticks numbered in order of time, on partitions of very different rates, some in arrays."""
    stamps = sorted(start + rng.randrange(20 * MINUTE) for _ in range(count))
    own = {name: [] for name in rig.logs}
    for number, ts in enumerate(stamps, 1):
        own[rng.choices(list(own), [4**-n for n in range(len(own))])[0]].append(tick(ts, number))
    for name, ticks in own.items():
        while ticks:
            size = rng.choice([1, 1, 1, 5, 40])
            rig.append(name, ticks[:size] if size > 1 else ticks[0])
            del ticks[:size]
    return stamps


@pytest.mark.parametrize("seed", range(8))
def test_a_backlog_comes_out_once_and_in_order_through_kills_and_rebalances(seed, monkeypatch):
    rng = random.Random(seed)
    rig = Rig(monkeypatch, partitions=5, room=200, rng=rng)
    stamps = backlog(rig, rng, 6000)
    for name in rng.choices(list(rig.logs), k=20):
        rig.logs[name].insert(rng.randrange(len(rig.logs[name]) + 1), b"junk")
    faults = 0
    while not rig.drained():
        rig.run(rng.uniform(0.2, 0.6) if faults % 3 else 2)
        faults += 1
        rng.choice([rig.kill, rig.rebalance])()
    assert faults > 3
    assert [event["ts"] for event in rig.events] == stamps
    assert sorted(event["price"] for event in rig.events) == list(range(1, 6001))
    junk = [(*name, n) for name, log in rig.logs.items() for n, value in enumerate(log) if value == b"junk"]
    assert sorted((x["topic"], x["partition"], x["offset"]) for x in rig.letters) == sorted(junk)


def test_a_partition_that_is_slow_to_fetch_is_waited_for_and_memory_stays_bounded(monkeypatch):
    rig = Rig(monkeypatch, partitions=2, room=100)
    for n in range(3000):
        rig.append(rig.names[n % 2], tick(TS + n * SECOND))
    rig.stalled.add(rig.names[1])
    rig.run(120)
    assert not rig.events
    assert rig.fetched[rig.names[0]] <= 50 + 3 * rig.FETCH
    rig.stalled.clear()
    rig.run_until_drained()
    assert [event["ts"] for event in rig.events] == [TS + n * SECOND for n in range(3000)]


def test_an_idle_partition_holds_an_event_for_max_wait_and_no_longer(monkeypatch):
    rig = Rig(monkeypatch, partitions=3)
    rig.run(5)
    rig.append(rig.names[0], tick(TS + SECOND))
    rig.run(0.8)
    assert not rig.events
    rig.append(rig.names[1], tick(TS))
    rig.run(0.8)
    assert [event["ts"] for event in rig.events] == [TS, TS + SECOND]


def test_an_idle_partition_costs_a_backlog_one_wait_in_all(monkeypatch):
    def seconds(partitions):
        rig = Rig(monkeypatch, partitions=partitions, room=50 * partitions)
        for n in range(3000):
            rig.append(rig.names[0], tick(TS + n * SECOND))
        rig.run_until_drained()
        return rig.now

    assert seconds(2) < seconds(1) + 1.5


def test_a_delayed_feed_does_not_hold_back_a_live_one(monkeypatch):
    rig = Rig(monkeypatch, partitions=2)
    for n in range(100):
        rig.append(rig.names[0], tick(TS + n * SECOND // 10, name="LIVE"))
        rig.append(rig.names[1], tick(TS + n * SECOND // 10 - 15 * MINUTE, name="DELAYED"))
        rig.run(0.1)
    assert sum(event["underlying"] == "LIVE" for event in rig.events) >= 80


def test_a_broker_that_does_not_answer_shows_no_partition_to_be_idle(monkeypatch):
    rig = Rig(monkeypatch, partitions=2)
    rig.run(3)
    rig.answering = False
    rig.append(rig.names[0], tick(TS))
    rig.run(30)
    assert not rig.events
    assert rig.health.why_not_ready()


@pytest.mark.parametrize("error", [DAY, HOUR, -DAY])
@pytest.mark.parametrize("run", [1, 3])
def test_wrong_stamps_disturb_no_other_event(monkeypatch, error, run):
    for place in range(40, 40 + 2 * Rig.FETCH, 6):  # so that some end a fetch
        rig = Rig(monkeypatch, partitions=2, room=40)
        wrong = range(place, place + 2 * run, 2)
        for n in range(300):
            rig.append(rig.names[n % 2], tick(TS + n * SECOND + error * (n in wrong), n + 1))
        rig.run_until_drained()
        assert len(rig.events) == 300
        sound = [event["price"] for event in rig.events if event["price"] - 1 not in wrong]
        assert sound == sorted(sound)


def test_a_true_jump_is_believed_though_a_stale_stamp_follows_it(monkeypatch):
    rig = Rig(monkeypatch, partitions=2, room=40)
    for n in range(200):
        rig.append(rig.names[0], tick(TS + n * SECOND))
    for ts in (TS, TS + DAY, TS + DAY, TS + SECOND, *[TS + DAY] * 10):
        rig.append(rig.names[1], tick(ts))
    rig.run_until_drained()
    first = [event["ts"] for event in rig.events].index(TS + DAY)
    assert first == 201


def test_a_flood_of_dead_letters_behind_an_event_does_not_stop_the_partition(monkeypatch):
    rig = Rig(monkeypatch, partitions=1, room=100)
    rig.append(rig.names[0], tick(TS))
    rig.logs[rig.names[0]] += [b"junk"] * 200
    rig.run_until_drained()
    assert (len(rig.events), len(rig.letters)) == (1, 200)


def test_rates_go_to_every_partition_in_their_turn(monkeypatch):
    rates = {
        "topic": "t",
        "type": "rates",
        "where": {"c": "*"},
        "fields": {"curve": "c", "ts": "t", "points": "r"},
    }
    rig = Rig(monkeypatch, partitions=2, sources=[rates])
    rig.append(rig.names[0], [tick(TS), tick(TS + 2)])
    rig.append(rig.names[1], {"c": "USD", "t": TS + 1, "r": [[1, 0.04]]})
    rig.run_until_drained()
    assert [(record.key, record.partition) for record in rig.records] == [
        (b"XYZ", None),
        *((None, partition) for partition in range(rig.INPUT_PARTITIONS)),
        (b"XYZ", None),
    ]
    assert json.loads(rig.records[1].value) == {
        "type": "rates",
        "curve": "USD",
        "ts": TS + 1,
        "points": [[1, 0.04]],
    }


def test_only_the_underlyings_asked_for_pass_and_the_metrics_count_what_was_committed(monkeypatch):
    rig = Rig(monkeypatch, partitions=1, bridge={"underlyings": ["XYZ"]})
    for value in (tick(TS), tick(TS, name="OTHER"), {"unrelated": 1}, tick("never")):
        rig.append(rig.names[0], value)
    rig.run_until_drained()
    rig.run(0.3)
    value = rig.metrics.registry.get_sample_value
    assert [event["underlying"] for event in rig.events] == ["XYZ"]
    assert value("essvi_bridge_records_total", {"topic": "t"}) == 4
    assert value("essvi_bridge_skipped_records_total", {"topic": "t"}) == 1
    assert (
        value("essvi_bridge_events_total", {"type": "spot"})
        == value("essvi_bridge_unwanted_events_total")
        == 1
    )
    assert value("essvi_bridge_dead_letters_total", {"reason": "unmapped"}) == 1
    assert value("essvi_bridge_event_timestamp_seconds") == TS / SECOND
    assert value("essvi_bridge_lag_records", {"topic": "t", "partition": "0"}) == 0


def test_while_events_flow_a_transaction_is_open_between_steps(monkeypatch):
    rig = Rig(monkeypatch, partitions=1)
    for n in range(2000):
        rig.append(rig.names[0], tick(TS + n))
    states = []
    while len(rig.events) < 1500:
        rig.run(0.05)
        states.append(rig.pending is not None)
    assert (True, False) not in pairwise(states)
    assert states[-1]
