import json
from dataclasses import replace
from datetime import date
from itertools import permutations

import pytest
from kafka import TopicPartition

from essvi import keys
from essvi.demo import servers
from essvi.publication_order import PublicationKey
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


def restated(as_of, revision, previous=0, **fields):
    one = update(as_of, DATE, previous, status="final", revision=revision, revision_reason="why", **fields)
    return replace(one, revision=revision, restated_for=0)


def announcements(writer):
    """A function that gives what has been announced since."""
    subscriber = writer.client.pubsub()
    subscriber.subscribe(keys.updates(NAME))
    subscriber.get_message(timeout=30)

    def heard():
        writer.client.publish(keys.updates(NAME), "end")
        return list(iter(lambda: subscriber.get_message(timeout=30)["data"].decode(), "end"))

    return heard


def test_the_script_orders_any_two_surfaces_as_their_keys_do(writer):
    surfaces = [
        replace(update(as_of, status=status, revision=revision), close_of=None, revision=revision)
        for as_of in (CLOSE, CLOSE + 1, CLOSE + SECOND)
        for status, revision in (("intraday", 1), ("final", 1), ("final", 2), ("final", 10))
    ]
    key = {one: PublicationKey(one.as_of, "final" in one.surface, one.revision) for one in surfaces}
    for pair in permutations(surfaces, 2):
        writer.client.flushall()
        writer.write(pair)
        assert held(writer, keys.latest(NAME)) == max(pair, key=key.get).surface


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_the_highest_revision_stands_and_the_others_are_kept_in_any_order(writer, order):
    finals = [update(CLOSE, DATE, status="final"), restated(CLOSE, 2), restated(CLOSE, 3)]
    assert writer.write([finals[n] for n in order * 2]) == [Written.DONE] * 6
    assert held(writer, keys.close(NAME, DATE)) == held(writer, keys.latest(NAME)) == finals[2].surface
    kept = writer.client.hgetall(keys.revisions(NAME, DATE))
    assert kept == {b"1": finals[0].surface.encode(), b"2": finals[1].surface.encode()}


def test_a_restated_past_close_is_announced_once_and_leaves_latest_alone(writer):
    final, newer, again = update(CLOSE, DATE, status="final"), update(CLOSE + DAY), restated(CLOSE, 2)
    heard = announcements(writer)
    writer.write([final, newer, again, again])
    assert heard() == [final.surface, newer.surface, again.surface]
    assert held(writer, keys.latest(NAME)) == newer.surface

    writer.client.flushall()
    writer.write([restated(CLOSE, 3, previous=CLOSE + DAY)])
    assert (bool(held(writer, keys.close(NAME, DATE))), held(writer, keys.latest(NAME))) == (True, "")


def test_a_refill_ends_on_the_restated_final_even_if_its_close_is_earlier(writer):
    updates = [update(CLOSE, DATE, status="final"), restated(CLOSE - 60 * SECOND, 2, previous=CLOSE)]
    heard = announcements(writer)
    list(catch_up(Lane(TopicPartition("results", 0), "essvi:cursor"), Topic(updates), writer))
    assert heard() == [held(writer, keys.latest(NAME))] == [updates[1].surface]
    assert writer.client.hvals(keys.revisions(NAME, DATE)) == [updates[0].surface.encode()]


def test_a_status_goes_back_only_for_a_moved_close_a_restatement_or_a_reset(writer):
    def show(as_of, day="2026-03-04", final=False, **fields):
        status = update(as_of, trade_date=day, final=final, **fields).surface
        writer.write([Update(NAME, status=status)])
        return held(writer, keys.status(NAME)) == status

    assert show(CLOSE)
    assert not show(CLOSE - SECOND)
    assert show(CLOSE - 2 * SECOND, final=True, reason="empty_window")
    assert show(CLOSE - 3 * SECOND, final=True, revision=1)
    assert not show(CLOSE, final=True, reason="empty_window")
    assert show(CLOSE + 300 * DAY, "2026-12-29")
    assert not show(CLOSE, final=True, revision=2)
    assert show(CLOSE + DAY, "2026-03-05", reset_at=to_text(CLOSE + DAY))
    assert not show(CLOSE + DAY - SECOND, "2026-03-05", reset_at=to_text(CLOSE + DAY))


def test_only_closes_expire_and_only_if_told_to(writer):
    writer.write([update(CLOSE, DATE, status="final")])
    assert writer.client.ttl(keys.close(NAME, DATE)) == -1
    port = writer.client.connection_pool.connection_kwargs["port"]
    keeping = RedisWriter(RedisSettings(url=f"redis://{servers.HOST}:{port}", close_retention="90d"))
    keeping.write([restated(CLOSE, 2)])
    days = {key.decode(): round(writer.client.ttl(key) / 86400) for key in writer.client.scan_iter()}
    expiring = dict.fromkeys([keys.close(NAME, DATE), keys.revisions(NAME, DATE)], 90)
    assert days == expiring | {keys.latest(NAME): 0, keys.history(NAME): 0}


def test_a_replica_that_lacks_only_the_last_write_is_found_out(writer):
    lane = Lane(TopicPartition("results", 0), "essvi:cursor")
    list(catch_up(lane, Topic([update(CLOSE - SECOND)]), writer))
    replicated = writer.client.get(lane.cursor_key)
    writer.write([update(CLOSE, DATE)])
    lane.move_cursor(writer, 1, 1)  # the offset cannot move yet
    assert lane.is_cursor_in_place(writer)
    writer.client.set(lane.cursor_key, replicated)
    assert not lane.is_cursor_in_place(writer)
    lane.move_cursor(writer, 1, 2)
    assert lane.cursor is None
