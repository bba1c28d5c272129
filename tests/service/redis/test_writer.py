import json
from dataclasses import replace
from datetime import date

import pytest
from kafka import TopicPartition

from essvi import keys
from essvi.demo import servers
from essvi.service.redis.catch_up import Lane, catch_up
from essvi.service.redis.writer import RedisWriter, Update, Written
from essvi.service.state import records
from essvi.settings.kafka import KafkaSettings
from essvi.settings.redis import RedisSettings
from essvi.simulation import CLOSE
from essvi.times import DAY, SECOND, to_text

pytestmark = pytest.mark.integration

NAME = 'odd "as_of":"2099-01-01T00:00:00Z"'
DATE = date(2026, 3, 4)


@pytest.fixture
def writer(tmp_path):
    with servers.valkey(tmp_path) as server:
        yield RedisWriter(RedisSettings(url=f"redis://{server.address}", history=5))


def update(as_of, close_of=None, previous=0, **fields):
    text = json.dumps({"underlying": NAME, "as_of": to_text(as_of)} | fields, separators=(",", ":"))
    return Update(NAME, text, as_of, close_of, previous)


def held(writer, key):
    return (writer.client.get(key) or b"").decode()


def history(writer):
    return [fields[b"surface"].decode() for _, fields in writer.client.xrange(keys.history(NAME))]


def test_latest_never_goes_back_and_each_surface_is_announced_once(writer):
    subscriber = writer.client.pubsub()
    subscriber.subscribe(keys.updates(NAME))
    subscriber.get_message(timeout=30)
    first, second, third = (update(CLOSE + micros) for micros in (0, 100_000, SECOND))
    writer.write([first, second, first, second, third, second])
    assert held(writer, keys.latest(NAME)) == third.surface
    assert history(writer) == [first.surface, second.surface, third.surface]
    writer.client.publish(keys.updates(NAME), "end")
    assert [subscriber.get_message(timeout=30)["data"].decode() for _ in range(4)] == [
        *history(writer),
        "end",
    ]


def test_a_final_never_changes(writer):
    final = update(CLOSE, DATE)
    rivals = [update(CLOSE, DATE, spot=1), update(CLOSE + SECOND, DATE)]
    assert writer.write([final, final, *rivals]) == [Written.DONE] * 2 + [Written.SECOND_FINAL] * 2
    assert held(writer, keys.close(NAME, DATE)) == held(writer, keys.latest(NAME)) == final.surface
    assert writer.write([update(CLOSE + DAY, previous=CLOSE + SECOND)]) == [Written.DONE]


def test_an_older_final_still_fills_its_close(writer):
    newer, final = update(CLOSE + DAY), update(CLOSE, DATE)
    writer.write([newer, final])
    assert held(writer, keys.close(NAME, DATE)) == final.surface
    assert held(writer, keys.latest(NAME)) == newer.surface


def test_the_history_is_capped(writer):
    updates = [update(CLOSE + n * SECOND) for n in range(9)]
    writer.write(updates)
    assert history(writer) == [one.surface for one in updates[-5:]]


def test_a_status_gives_way_to_a_later_one_or_to_a_success_at_the_same_instant(writer):
    def status(as_of, reason):
        return Update(NAME, status=update(as_of, reason=reason).surface)

    success, later = status(CLOSE, None), status(CLOSE + SECOND, "timeout")
    writer.write([status(CLOSE, "error"), success, status(CLOSE, "error"), status(CLOSE - SECOND, None)])
    assert held(writer, keys.status(NAME)) == success.status
    writer.write([later])
    assert held(writer, keys.status(NAME)) == later.status


class Topic:
    """A results partition that gives one record a step."""

    def __init__(self, updates):
        self.records = [records.result(KafkaSettings(), 0, one) for one in updates]

    def span(self, _):
        return range(len(self.records))

    def read(self, _, offsets):
        return ([self.records[offset]] for offset in offsets)


@pytest.mark.parametrize("flush_at", range(4))
@pytest.mark.parametrize("start", [0, 2])
def test_a_flush_or_a_new_surface_during_a_catch_up_leaves_no_hole(writer, start, flush_at):
    instants = [CLOSE + n * SECOND for n in range(5)]
    updates = [
        update(as_of, previous=before) for as_of, before in zip(instants, [0, *instants], strict=False)
    ]
    updates[0] = replace(updates[0], close_of=DATE)
    topic, lane = Topic(updates), Lane(TopicPartition("results", 0), "essvi:cursor")
    writer.write(updates[:start])
    writer.client.set(lane.cursor_key, start)
    for step, _ in enumerate(catch_up(lane, topic, writer)):
        if step == min(flush_at, 4 - start):
            writer.client.flushall()
            assert writer.write(updates[-1:]) == [Written.GAP]
    assert lane.cursor is None

    for _ in catch_up(lane, topic, writer):
        assert held(writer, keys.latest(NAME)) == updates[-1].surface
    assert lane.cursor == 5
    assert history(writer) == [one.surface for one in updates]
    assert held(writer, keys.close(NAME, DATE)) == updates[0].surface
