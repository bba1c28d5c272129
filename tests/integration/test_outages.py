"""Servers that go down, come back empty, or forget an offset."""

import contextlib
import json
import signal
import time

import pytest
from kafka import OffsetAndMetadata, TopicPartition

from essvi import keys
from essvi.service.kafka.clients import admin
from essvi.service.kafka.feed import Message
from essvi.service.kafka.group import Group
from essvi.service.kafka.topics import ensure_topics
from tests.integration.scenario import (
    MARKET,
    NAMES,
    assert_as_replayed,
    closing,
    cut,
    message,
    replay,
    session,
    trading,
    wait_for_progress,
    wait_for_results,
)
from tests.integration.stack import wait_for

pytestmark = [pytest.mark.integration, pytest.mark.usefixtures("apache_kafka", "small_market")]

RECORDS = trading(days=2)


def test_redis_down_then_empty_catches_up_with_past_finals(stack):
    first, rest = cut(RECORDS, 6, day=1)
    worker = stack.worker()
    stack.send(first)
    wait_for(lambda: stack.redis.keys("*:close:*"), "the first day's finals")
    stack.redis_server.stop(grace=0)
    stack.send(rest)
    wait_for_results(stack, replay(RECORDS))
    wait_for(lambda: worker.metric("essvi_redis_behind_since_timestamp_seconds"), "Redis to count as behind")
    assert worker.metric("essvi_redis_up") == 0
    assert worker.ready()

    stack.redis_server.start()
    assert_as_replayed(stack, replay(RECORDS))
    wait_for(
        lambda: not worker.metric("essvi_redis_behind_since_timestamp_seconds"), "Redis to count as whole"
    )

    subscriber = stack.redis.pubsub(ignore_subscribe_messages=True)
    subscriber.subscribe(keys.updates("AAA"))
    subscriber.get_message(timeout=60)
    newest = stack.redis.get(keys.latest("AAA"))
    stack.redis.flushall()  # with no new surface to give it away
    assert_as_replayed(stack, replay(RECORDS))
    assert wait_for(subscriber.get_message, "an announcement")["data"] == newest
    assert len(stack.redis.keys("*:close:*")) == 2 * len(NAMES)


def test_the_broker_goes_down_and_comes_back(stack, broker):
    first, rest = cut(RECORDS, 2)
    stack.send(first)
    worker = stack.worker({"step": "offsets_written", "signal": signal.SIGSTOP})
    wait_for_progress(worker)
    stack.send(rest)
    wait_for(lambda: worker.logged("tampered"), "a transaction to be open")
    broker.stop(grace=0)
    worker.thaw()

    wait_for(lambda: worker.metric("essvi_kafka_errors_total"), "the commit to be given up")
    assert worker.get("/readyz")[0] == 503
    assert worker.get("/healthz")[0] == 200
    assert worker.metric("essvi_last_surface_timestamp_seconds", underlying="AAA") > 0
    broker.start()
    assert_as_replayed(stack, replay(RECORDS))
    wait_for(worker.ready, "readiness")

    broker.stop(grace=0)
    wait_for(lambda: not worker.ready(), "/readyz to fail")
    worker.process.terminate()
    assert worker.process.wait(10) == 0


@pytest.mark.parametrize("fault", ["dead broker", "frozen worker"])
def test_an_outage_is_not_silence(stack, broker, fault):
    """The feed stops 20 s short of the close and goes on 25 s later: a final must not come in between."""
    market = MARKET | {"lateness": "0s", "lead": "0s"}
    stack.configure(defaults=market, worker={"outage_grace": "5s"}, kafka={"session_timeout": "2m"})
    records = trading(["AAA"], spot_every=1_000_000)
    first, rest = cut(records, 1 / 3)
    worker = stack.worker().wait_ready()
    stack.send(first)
    wait_for(lambda: worker.metric("essvi_events_total") == len(first), "the events")
    worker.freeze() if fault == "frozen worker" else broker.stop(grace=0)
    time.sleep(21)
    worker.thaw() if fault == "frozen worker" else broker.start()
    wait_for(worker.ready, "readiness")
    time.sleep(1)
    stack.send(rest)
    assert_as_replayed(stack, replay(records, market))
    assert worker.metric("essvi_late_events_total") == 0


def restart_after(stack, meddle):
    """Runs one day, stops, meddles, and returns the next worker, ready."""
    stack.configure(kafka={"partitions": 1})
    stack.send([Message(None, b"junk"), *cut(RECORDS, 15, day=1)[0], *closing()])
    worker = stack.worker()
    wait_for_results(stack, replay(trading()))
    wait_for_progress(worker)
    worker.stop()
    with admin(stack.settings.kafka) as client:
        meddle(client, TopicPartition(stack.settings.kafka.input_topic, 0))
    return stack.worker().wait_ready()


def assert_reset_and_nothing_repeated(stack, worker, reason):
    assert [line["reason"] for line in worker.logged("offset reset")] == [reason]
    assert worker.metric("essvi_offset_resets_total", reason=reason) == 1
    stack.send(cut(RECORDS, 15, day=1)[1])
    assert_as_replayed(stack, replay(RECORDS))
    assert len(stack.dead_letters()) == 1


def test_the_committed_offset_has_left_the_topic(stack):
    def meddle(client, partition):
        stack.send(closing())
        client.delete_records({partition: -1})

    assert_reset_and_nothing_repeated(stack, restart_after(stack, meddle), "expired")


def test_the_group_has_forgotten_its_offset(stack):
    worker = restart_after(stack, lambda client, _: client.delete_groups([stack.settings.kafka.group_id]))
    assert_reset_and_nothing_repeated(stack, worker, "missing")


def test_an_operator_rewinds_the_group(stack):
    def meddle(client, partition):
        client.alter_group_offsets(stack.settings.kafka.group_id, {partition: OffsetAndMetadata(0, "", -1)})

    assert_reset_and_nothing_repeated(stack, restart_after(stack, meddle), "moved")


@pytest.mark.parametrize(("topic", "reason"), [("state_topic", "state_lost"), ("input_topic", "new_log")])
def test_a_topic_is_deleted(stack, topic, reason):
    def meddle(client, _):
        name = getattr(stack.settings.kafka, topic)
        client.delete_topics([name])
        wait_for(lambda: name not in client.list_topics(), "the deletion")
        ensure_topics(stack.settings.kafka)

    assert_reset_and_nothing_repeated(stack, restart_after(stack, meddle), reason)


def test_partitions_added_under_a_running_worker_are_served(stack):
    stack.configure(kafka={"partitions": 1})
    worker = stack.worker().wait_ready()
    with admin(stack.settings.kafka) as client:
        client.create_partitions({stack.settings.kafka.input_topic: 4})
    wait_for(lambda: len(worker.partitions()) == 4, "the new partitions")
    stack.send(RECORDS)
    assert_as_replayed(stack, replay(RECORDS))


def test_a_join_for_new_partitions_that_ends_between_two_polls_is_made_again(stack):
    stack.configure(kafka={"partitions": 1})
    kafka = stack.settings.kafka
    ensure_topics(kafka)
    with contextlib.closing(Group(kafka)) as group, admin(kafka) as client:
        group.open()
        wait_for(group.join, "the first assignment")
        group.seek(0, 0)
        client.create_partitions({kafka.input_topic: 2})
        wait_for(lambda: not group.poll(1) and group.membership is None, "a short poll to begin the join")
        time.sleep(1)
        assert wait_for(group.join, "the second assignment", timeout=30) == {0, 1}


def test_recovery_rereads_little_and_keeps_rare_facts(stack):
    """A morning's forward and spot outlive the records that brought them, and QUIET pins no offset."""
    stack.configure(kafka={"partitions": 1}, worker={"snapshot_every": "1s"})
    day = session(["AAA"], duration=120 * 60_000_000, spot_vol=0.0)
    spot, prices = day[0], [event for event in day if hasattr(event, "expiry")]
    forward = {"type": "forward", "underlying": "AAA", "ts": spot.ts + 1, "expiry": prices[0].expiry}
    morning = [message(spot), Message(b"AAA", json.dumps(forward | {"forward": 4015.0}).encode())]
    quiet = [message(event) for event in session(["QUIET"], duration=120 * 60_000_000)[:5]]
    records = [*quiet, *morning, *map(message, prices), *closing(["AAA"])]
    first, rest = cut(records, 5)
    second, rest = cut(rest, 4.5)
    stack.send(first)
    worker = stack.worker()
    wait_for_progress(worker)
    partition, group = TopicPartition(stack.settings.kafka.input_topic, 0), stack.settings.kafka.group_id
    with admin(stack.settings.kafka) as client:

        def committed():
            return client.list_group_offsets({group: [partition]})[group][partition].offset

        wait_for(lambda: committed() == len(first), "the offset to pass the quiet underlying")
        client.delete_records({partition: len(first)})
    stack.send(second)
    worker.kill()

    successor = stack.worker()
    stack.send(rest)
    assert_as_replayed(stack, replay(records))
    assert successor.logged("recovered")[0]["reread"] <= len(second)
    assert not successor.logged("offset reset")
    final = stack.results()[-1]
    assert final["spot"] == spot.price
    assert "event" in [piece["forward_source"] for piece in final["slices"]]
    assert all(surface["fit"]["warm_start"] for surface in stack.results()[1:])
