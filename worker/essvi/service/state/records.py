"""The records that the worker writes: results, dead letters and state."""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, NamedTuple

import msgspec

from essvi.engine.outcomes import Refusal
from essvi.service.redis.writer import Update
from essvi.service.state.publication_state import PublicationState
from essvi.settings.kafka import KafkaSettings

_CHUNK_BYTES = 2**19
"""Half of the largest record that a broker takes by default."""
_CHUNK_COUNT = struct.Struct(">I")


class Outgoing(NamedTuple):
    """The arguments of a producer's `send`."""

    topic: str
    value: bytes | None
    key: bytes | None
    headers: list[tuple[str, bytes]] | None = None
    partition: int | None = None


def result(kafka: KafkaSettings, partition: int, update: Update) -> Outgoing:
    """The headers let Redis be filled from the topic without parsing a surface."""
    headers = [("as_of_us", b"%d" % update.as_of), ("previous_as_of_us", b"%d" % update.previous)]
    if update.close_of:
        headers.append(("close_of", update.close_of.isoformat().encode()))
    if update.restated_for is not None:
        headers += [("revision", b"%d" % update.revision), ("input_partition", b"%d" % update.restated_for)]
    value = update.surface if isinstance(update.surface, bytes) else update.surface.encode()
    return Outgoing(kafka.results_topic, value, update.underlying.encode(), headers, partition)


def read_result(record: Any) -> Update | None:
    """The inverse of `result`; None for a record that neither a worker nor `essvi restate` wrote."""
    headers = dict(record.headers)
    try:
        close_of = date.fromisoformat(headers["close_of"].decode()) if "close_of" in headers else None
        as_of, previous = int(headers["as_of_us"]), int(headers["previous_as_of_us"])
        update = Update(record.key.decode(), record.value or "", as_of, close_of, previous)
        if "revision" not in headers:
            return update
        return replace(
            update, revision=int(headers["revision"]), restated_for=int(headers["input_partition"])
        )
    except (AttributeError, KeyError, TypeError, ValueError):
        return None


def dead_letter(kafka: KafkaSettings, partition: int, refusal: Refusal) -> Outgoing:
    letter = {
        "reason": refusal.reason,
        "detail": refusal.detail.encode(errors="backslashreplace").decode(),
        "topic": kafka.input_topic,
        "partition": partition,
        "offset": refusal.offset,
        "element": refusal.element,
        "count": refusal.count,
        "payload": refusal.payload.decode(errors="backslashreplace"),
    }
    origin = f"{kafka.input_topic}/{partition}/{refusal.offset}"
    return Outgoing(kafka.dead_letter_topic, msgspec.json.encode(letter), origin.encode())


class Checkpoint(msgspec.Struct, frozen=True, tag_field="essvi", tag=1):
    """How far a partition has got. It is both a state record and the committed offset's metadata."""

    sequence: int
    """Counts the partition's commits: if it has not moved, nobody else has published."""
    resume: int
    """The first offset that no snapshot covers."""
    output: int
    """Records below this offset have had their dead letters and surfaces published."""
    topic_id: str
    results: int | None = None
    """Restatements below this offset of the results are in the standings. The first release lacks it."""

    @classmethod
    def parse(cls, text: str | bytes | None) -> "Checkpoint | None":
        try:
            return msgspec.json.decode(text or "", type=cls)
        except msgspec.DecodeError:
            return None


@dataclass
class SavedState:
    """What the state topic holds for one partition."""

    checkpoint: Checkpoint | None = None
    standings: dict[str, PublicationState] = field(default_factory=dict)
    snapshots: dict[str, bytes] = field(default_factory=dict)
    curves: bytes | None = None


class StateRecords:
    """Partition p of the state topic serves partition p of the input.

    A key is the JSON array [group, input topic, kind, underlying, chunk], so groups can share the topic.
    A value of any size is cut into chunks, each led by their number, and written in one transaction.
    """

    def __init__(self, kafka: KafkaSettings, partition: int) -> None:
        self._topic = kafka.state_topic
        self._partition = partition
        self._owner = (kafka.group_id, kafka.input_topic)
        self._prefix = msgspec.json.encode(self._owner)[:-1]

    def checkpoint(self, checkpoint: Checkpoint) -> Iterator[Outgoing]:
        return self._chunks("checkpoint", "", msgspec.json.encode(checkpoint))

    def standing(self, name: str, standing: PublicationState) -> Iterator[Outgoing]:
        return self._chunks("standing", name, msgspec.json.encode(standing))

    def snapshot(self, name: str, blob: bytes) -> Iterator[Outgoing]:
        return self._chunks("snapshot", name, blob)

    def curves(self, blob: bytes) -> Iterator[Outgoing]:
        return self._chunks("curves", "", blob)

    def no_snapshot(self, name: str) -> Outgoing:
        return self._record("snapshot", name, 0, None)

    def _chunks(self, kind: str, name: str, blob: bytes) -> Iterator[Outgoing]:
        starts = range(0, len(blob), _CHUNK_BYTES)
        for index, start in enumerate(starts):
            value = _CHUNK_COUNT.pack(len(starts)) + blob[start : start + _CHUNK_BYTES]
            yield self._record(kind, name, index, value)

    def _record(self, kind: str, name: str, index: int, value: bytes | None) -> Outgoing:
        key = msgspec.json.encode((*self._owner, kind, name, index))
        return Outgoing(self._topic, value, key, None, self._partition)

    def read(self, records: Iterable[Any]) -> SavedState:
        """The state after a partition's records, oldest first."""
        newest = {r.key: r.value for r in records if r.key and r.key.startswith(self._prefix)}
        chunks = {tuple(msgspec.json.decode(key)[2:]): value for key, value in newest.items() if value}
        state = SavedState()
        for (kind, name, index), first in chunks.items():
            if index:
                continue
            (count,) = _CHUNK_COUNT.unpack_from(first)
            blob = b"".join(chunks.get((kind, name, i), b"")[_CHUNK_COUNT.size :] for i in range(count))
            if kind == "snapshot":
                state.snapshots[name] = blob
            elif kind == "curves":
                state.curves = blob
            elif kind == "standing":
                state.standings[name] = msgspec.json.decode(blob, type=PublicationState)
            elif kind == "checkpoint":
                state.checkpoint = Checkpoint.parse(blob)
        return state
