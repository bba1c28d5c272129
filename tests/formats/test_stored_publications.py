"""What releases left in Redis, and what `essvi restate` leaves in Kafka. Add samples; never rewrite one."""

import json
from datetime import date
from pathlib import Path
from types import SimpleNamespace

import msgspec
import pytest

from essvi import SurfaceClient
from essvi.service.redis.restatements import with_status
from essvi.service.redis.writer import Update, Written
from essvi.service.state.publication_state import PublicationState
from essvi.service.state.records import read_result
from essvi.simulation import CLOSE
from essvi.times import DAY
from tests.client.store import Store

REDIS, RESTATED = (
    json.loads(Path(__file__).with_name(name).read_text()) for name in ("redis-1.json", "restatement-1.json")
)
DATE = date(2026, 3, 4)


def restatement():
    headers = [(name, value.encode()) for name, value in RESTATED["headers"].items()]
    return read_result(SimpleNamespace(key=b"X", value=RESTATED["value"].encode(), headers=headers))


def test_a_restatement_and_the_state_after_it():
    update = restatement()
    assert (update.key, update.close_of, update.restated_for) == ((CLOSE, True, 2), DATE, 3)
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
