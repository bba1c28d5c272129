"""Real streams, scattered over partitions by option, give the documents of `essvi replay`."""

import gzip
import json
import zlib

import msgspec
import pytest

from essvi.bridge.mapping.rule import EVENT_TYPES
from essvi.engine.core import Engine
from essvi.settings import load_settings
from tests.bridge.memory import Rig
from tests.market_data import data_path


def source(kind):
    fields = {field.name: f"{field.name}?" for field in msgspec.structs.fields(EVENT_TYPES[kind])}
    return {"topic": "t", "type": kind, "where": {"type": kind}, "fields": fields}


def documents(records, settings):
    engine = Engine(settings)
    for offset, record in enumerate(records):
        engine.ingest(record, offset)
    engine.finish()
    return [outcome.text for outcome in engine.drain()]


@pytest.mark.parametrize("name", ["txo-2021-07-26", "nifty-2025-12"])
def test_a_scattered_stream_gives_the_same_documents(monkeypatch, name):
    lines = gzip.decompress(data_path(f"streams/{name}.jsonl.gz").read_bytes()).splitlines()
    monkeypatch.setattr(Rig, "FETCH", 500)
    rig = Rig(
        monkeypatch, partitions=7, room=5000, sources=map(source, ("quote", "trade", "spot", "forward"))
    )
    for line in lines:
        event = json.loads(line)
        key = repr([event.get(field) for field in ("expiry", "strike", "right")])
        rig.logs[rig.names[zlib.crc32(key.encode()) % 6]].append(line)
    rig.run_until_drained()

    settings = load_settings(data_path("streams/markets.toml"), environ={})
    expected = documents(lines, settings)
    assert any(expected)
    assert documents([record.value for record in rig.records], settings) == expected
