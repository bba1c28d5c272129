"""What releases left in Redis, and what `essvi restate` leaves in Kafka. Add samples; never rewrite one."""

import json
from datetime import date
from pathlib import Path
from types import SimpleNamespace

import msgspec
import pytest
from kafka import TopicPartition

from essvi import SurfaceClient
from essvi.service.redis.catch_up import Lane, catch_up
from essvi.service.redis.restatements import with_status
from essvi.service.redis.writer import Update, Written
from essvi.service.state.publication_state import PublicationState
from essvi.service.state.records import read_result
from essvi.simulation import CLOSE
from essvi.times import DAY
from tests.client.store import Store
from tests.service.redis.test_writer import Topic, history, update

REDIS, RESTATED = (
    json.loads(Path(__file__).with_name(name).read_text()) for name in ("redis-1.json", "restatement-1.json")
)
DATE = date(2026, 3, 4)


def restatement():
    headers = [(name, value.encode()) for name, value in RESTATED["headers"].items()]
    return read_result(SimpleNamespace(key=b"X", value=RESTATED["value"].encode(), headers=headers))


def test_a_restatement_and_the_state_after_it():
    read = restatement()
    assert (read.key, read.close_of, read.restated_for) == ((CLOSE, True, 2), DATE, 3)
    state = msgspec.json.decode(RESTATED["publication_state"], type=PublicationState)
    assert (state.restated, state.final_as_of, state.reset_at) == ((DATE,), CLOSE, CLOSE - DAY)


@pytest.mark.integration
def test_the_keys_of_the_first_release_are_read_guarded_and_restated(tmp_path):
    with Store(tmp_path) as store, SurfaceClient(store.url) as client:
        for command in REDIS:
            store.redis.execute_command(*command)
        assert [s.spot for s in (client.latest("X"), *client.revisions("X", DATE))] == [100, 100]
        old = REDIS[0][2]
        again, rival = (Update("X", text, CLOSE, DATE) for text in (old, old.replace("100.0", "99.0")))
        written = store.writer.write([again, rival, with_status(restatement())])
        assert written == [Written.DONE, Written.SECOND_FINAL, Written.DONE]
        assert (
            [s.spot for s in client.revisions("X", DATE)]
            == [s.spot for s in client.history("X")]
            == [100, 101]
        )
        assert (client.latest("X").spot, client.status("X").revision) == (101, 2)


@pytest.mark.integration
@pytest.mark.parametrize("cursor", ["2", Path(__file__).with_name("redis-cursor-2.txt").read_text().strip()])
def test_a_refill_goes_on_from_a_cursor_of_either_version(tmp_path, cursor):
    updates = [update(CLOSE + n) for n in range(3)]
    with Store(tmp_path) as store:
        store.redis.set("essvi:cursor", cursor)
        list(catch_up(Lane(TopicPartition("results", 0), "essvi:cursor"), Topic(updates), store.writer))
        assert history(store.writer) == [updates[2].surface]
