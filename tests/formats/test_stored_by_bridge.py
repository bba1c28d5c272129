"""What a bridge leaves in Kafka must open in every later release. Add samples; never rewrite one."""

import json
from pathlib import Path
from types import SimpleNamespace

from essvi.bridge.kafka.offsets import from_offset, to_offset
from essvi.bridge.ordering.partition_queue import Position


def test_offset_metadata_of_format_1():
    stored = SimpleNamespace(**json.loads(Path(__file__).with_name("bridge-offset-1.json").read_text()))
    assert from_offset(stored) == from_offset(to_offset(Position(41, 3))) == Position(41, 3)


def test_an_offset_that_an_operator_has_set_means_the_start_of_its_record():
    for metadata in (None, "", "moved by hand"):
        assert from_offset(SimpleNamespace(offset=41, metadata=metadata)) == Position(41)
