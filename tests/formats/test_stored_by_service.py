"""What a worker leaves in Kafka must open in every later release. Add samples; never rewrite one."""

import json
from datetime import date
from pathlib import Path
from types import SimpleNamespace

from essvi.service.redis.writer import Update
from essvi.service.state.publication_state import PublicationState
from essvi.service.state.records import Checkpoint, StateRecords, read_result
from essvi.settings.kafka import KafkaSettings

STORED = json.loads(Path(__file__).with_name("service-1.json").read_text())
CLOSE = 1_772_658_000_000_000


def state_in(stored):
    records = [
        SimpleNamespace(key=key.encode(), value=value.encode()) for key, value in stored["state_records"]
    ]
    return StateRecords(KafkaSettings(), 3).read(records)


def test_state_records_and_offset_metadata_of_format_1():
    state = state_in(STORED)
    assert state.checkpoint == Checkpoint.parse(STORED["offset_metadata"])
    assert (state.checkpoint.sequence, state.checkpoint.resume, state.checkpoint.output) == (7, 40, 60)
    assert state.snapshots == {"X": b"opaque"}
    assert state.standings == {
        "X": PublicationState(CLOSE, "degraded", '{"underlying":"X"}', CLOSE, CLOSE, 1.5, 0.25, 18)
    }


def test_state_records_with_curves_resets_and_restatements():
    stored = json.loads(Path(__file__).with_name("service-2.json").read_text())
    state = state_in(stored)
    assert state.checkpoint == Checkpoint.parse(stored["offset_metadata"])
    assert (state.checkpoint.output, state.checkpoint.results, state.curves) == (60, 12, b"opaque")
    standing = state.standings["X"]
    assert (standing.final_date, standing.restated) == (date(2026, 3, 4), (date(2026, 3, 5),))
    assert (standing.reset_at, standing.stale_feed) == (CLOSE - 5, True)


def test_result_headers_of_format_1():
    headers = [(name, value.encode()) for name, value in STORED["result_headers"].items()]
    update = read_result(SimpleNamespace(key=b"X", value=b"{}", headers=headers))
    assert update == Update("X", b"{}", CLOSE, date(2026, 3, 4), CLOSE - 10_000_000)
