import os
from types import SimpleNamespace

import msgspec
import pytest
from kafka import OffsetAndMetadata

from essvi.service.state.publication_state import PublicationState
from essvi.service.state.records import Checkpoint, StateRecords
from essvi.service.state.recovery import RESETS, Start, choose_start
from essvi.service.telemetry.metrics import RESET_REASONS
from essvi.settings.kafka import KafkaSettings

SAVED = Checkpoint(sequence=7, resume=40, output=60, topic_id="id")
OURS = OffsetAndMetadata(40, msgspec.json.encode(SAVED).decode(), -1)
OLDER = msgspec.structs.replace(SAVED, sequence=6, resume=30)


def by_hand(offset):
    return OffsetAndMetadata(offset, "", -1)


@pytest.mark.parametrize(
    ("committed", "saved", "changes", "start"),
    [
        (None, None, {}, Start(10, 0, 0)),
        (by_hand(50), None, {}, Start(50, 0, 0)),
        (by_hand(500), None, {}, Start(10, 0, 0, "expired")),
        (OURS, SAVED, {}, Start(40, 60, 7)),
        (OURS, SAVED, {"span": range(50, 100)}, Start(50, 60, 7, "expired")),
        (None, SAVED, {}, Start(40, 60, 7, "missing")),
        (by_hand(20), SAVED, {}, Start(20, 60, 7, "moved")),
        (OURS, SAVED, {"topic_id": "another"}, Start(10, 0, 7, "new_log")),
        (OURS, SAVED, {"span": range(55)}, Start(0, 0, 7, "new_log")),
        (OURS, None, {}, Start(10, 60, 7, "state_lost")),
        (OURS, OLDER, {}, Start(10, 60, 7, "state_lost")),
        (OURS, SAVED, {"intact": False}, Start(10, 60, 7, "state_lost")),
    ],
)
def test_where_a_partition_starts(committed, saved, changes, start):
    broker = {"intact": True, "span": range(10, 100), "topic_id": "id"} | changes
    assert choose_start(committed, saved, **broker) == start


def test_every_reset_has_a_series():
    assert set(RESETS) == set(RESET_REASONS)


def test_state_of_any_size_survives_overwriting_and_other_groups():
    ours, theirs = (StateRecords(KafkaSettings(group_id=group), 3) for group in ("essvi", "essvi-2"))
    big, bigger, name = os.urandom(1_200_000), os.urandom(2_000_000), 'odd", name'
    written = [
        *ours.snapshot(name, bigger),
        *ours.snapshot("GONE", b"x"),
        *ours.snapshot(name, big),
        *ours.standing(name, PublicationState(final_as_of=5)),
        *ours.checkpoint(SAVED),
        ours.no_snapshot("GONE"),
        *theirs.snapshot(name, b"theirs"),
        *theirs.checkpoint(OLDER),
    ]
    assert max(len(record.value or b"") for record in written) < 1_000_000
    state = ours.read([*written, SimpleNamespace(key=None, value=b"a stranger's")])
    assert (state.snapshots, state.checkpoint) == ({name: big}, SAVED)
    assert state.standings == {name: PublicationState(final_as_of=5)}
