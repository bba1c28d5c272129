"""Wrong clocks, resets, changed settings and reference data, through the loop and across restarts."""

import json

import msgspec
import pytest
from kafka import TopicPartition

from essvi.market.wire.events import Heartbeat, Reset
from essvi.service.kafka.feed import Message
from essvi.simulation import CLOSE
from essvi.times import DAY, HOUR, MINUTE, SECOND
from tests.integration.scenario import ahead, cut, message, trading
from tests.service.stepping import Cluster

NAMES = ["AAA", "BBB"]
RECORDS = trading(NAMES)
FIRST, REST = cut(RECORDS, 4)


def restart(cluster, worker, **market):
    """As after kill -9."""
    worker.connection.close()
    return cluster.worker(**market).run()


@pytest.mark.parametrize("stamped", [True, False], ids=["by the broker", "by the worker"])
def test_a_clock_that_runs_ahead_is_refused_once_though_its_time_has_come_by_the_restart(stamped):
    cluster = Cluster(now=CLOSE - 4 * MINUTE, lead="5m")
    cluster.backend.timestamp_type = int(stamped)
    cluster.send([*FIRST, *ahead(FIRST, HOUR, count=200)])
    worker = cluster.worker().run()
    cluster.backend.clock.now += 2 * HOUR / SECOND
    cluster.send(REST)
    restart(cluster, worker)
    cluster.assert_as_undisturbed(RECORDS)
    assert [letter["reason"] for letter in cluster.dead_letters()] == ["future_timestamp"] * 200


def test_the_brokers_stamp_still_witnesses_in_a_backlog():
    cluster = Cluster(now=CLOSE - 4 * MINUTE, lead="5m")
    cluster.send([*FIRST, *ahead(FIRST, HOUR, count=200)])
    cluster.backend.clock.now += 2 * HOUR / SECOND
    cluster.send(REST)
    cluster.worker().run()
    cluster.assert_as_undisturbed(RECORDS)
    assert len(cluster.dead_letters()) == 200


@pytest.mark.parametrize("restarts", [False, True])
def test_a_reset_revives_a_name_whose_clock_was_carried_days_ahead(restarts):
    cluster = Cluster(lead="5m")
    carried = [message(Heartbeat("AAA", CLOSE + n * 20 * HOUR)) for n in range(1, 5)]
    cluster.send([*RECORDS, *carried])
    worker = cluster.worker().run(15)
    assert worker.owned.partitions[0].standing("AAA").attempt_as_of >= CLOSE + 3 * DAY

    both_days = trading(NAMES, days=2)
    cluster.send([message(Reset("AAA", CLOSE)), message(Reset("NOBODY", CLOSE))], partitions=[0, 1])
    if restarts:
        assert worker.run().metric("essvi_notices_total", reason="reset") == 1
        worker = restart(cluster, worker)
    cluster.send(cut(both_days, 15, day=1)[1])
    worker.run(15)
    cluster.assert_as_undisturbed(both_days)
    assert worker.metric("essvi_notices_total", reason="reset") == (not restarts)
    assert cluster.dead_letters() == []
    assert [set(p.engine.underlyings) for p in worker.owned.partitions.values()] == [{"AAA"}, {"BBB"}]


def test_a_reset_does_not_let_a_day_be_published_twice():
    cluster = Cluster(lead="5m")
    cluster.send([*RECORDS, message(Reset("AAA", CLOSE)), *RECORDS])
    cluster.worker().run(15)
    cluster.assert_as_undisturbed(RECORDS)


@pytest.mark.parametrize("state", ["kept", "lost"])
def test_a_close_moved_later_after_the_final_gives_no_second_one(state):
    cluster = Cluster(close="20:55", lead="5m", lateness="2s")
    cluster.send(FIRST)
    worker = cluster.worker().run()
    if state == "lost":
        for index in (0, 1):
            cluster.backend.logs[TopicPartition(cluster.backend.kafka.state_topic, index)].clear()
    cluster.send(REST)
    restart(cluster, worker, close="21:00").run(15)
    assert [final["as_of"][11:16] for final in cluster.finals()] == ["20:55", "20:55"]


def test_curves_are_kept_with_each_partition_after_their_record_has_gone():
    cluster = Cluster(lead="5m", curve="USD")
    rates = {"type": "rates", "curve": "USD", "ts": CLOSE - HOUR, "points": [[1, 0.09]]}
    curve = Message(None, json.dumps(rates).encode())
    cluster.send([curve], partitions=[0, 1])
    worker = cluster.worker().run(6)
    assert worker.metric("essvi_events_total", type="rates") == 2
    assert [offset.offset for offset in cluster.backend.offsets.values()] == [1, 1]
    cluster.send(RECORDS)
    restart(cluster, worker)
    cluster.assert_as_undisturbed([curve, *RECORDS])
    assert not [s for s in cluster.results() if s in cluster.undisturbed(RECORDS)]


def test_curves_that_cannot_be_read_are_rebuilt_from_the_input():
    cluster = Cluster(lead="5m", curve="USD")
    curve = Message(None, b'{"type":"rates","curve":"USD","ts":%d,"points":[[1,0.09]]}' % (CLOSE - HOUR))
    cluster.send([curve], partitions=[0, 1])
    worker = cluster.worker().run(6)
    key = msgspec.json.encode(["essvi", "market-events", "curves", "", 0])
    cluster.backend.append(TopicPartition("essvi-state", 0), key, b"\0\0\0\1damaged")
    cluster.send(RECORDS)
    assert restart(cluster, worker).metric("essvi_offset_resets_total", reason="state_lost") == 1
    cluster.assert_as_undisturbed([curve, *RECORDS])
