"""The bridge's membership of its consumer group, and the records of the partitions that it is given."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

from kafka import TopicPartition
from kafka.errors import KafkaError, LogTruncationError, NoOffsetForPartitionError, OffsetOutOfRangeError
from kafka.structs import MemberState

from essvi.bridge.kafka.assignor import ASSIGNORS
from essvi.bridge.kafka.offsets import from_offset
from essvi.bridge.ordering.merge import Partition
from essvi.bridge.ordering.partition_queue import Position
from essvi.bridge.translation import Record, bridge_group
from essvi.service.kafka import clients, internals
from essvi.service.kafka.batches import poll_batches, records_of
from essvi.settings import Settings
from essvi.settings.kafka import KafkaSettings

_JOIN_POLL_MS = 500
"""kafka-python throws away a join that completes between two polls, so joining takes long ones."""
_PROBE_MS = 2000
"""As the worker's: a broker that takes longer to say where its partitions end counts as out of reach."""
_FETCH_WAIT_MS = 50
"""A partition that is resumed waits out the fetch of the idle ones, so this is half a tick of the loop."""
_FETCH_BYTES = 2**19
"""Of one partition: about 5,000 flat messages. As few fetches may wait, it bounds a backlog's memory."""
_METADATA_AGE_MS = 2000
"""As the worker's. It is also how soon a source's new partition is noticed."""
_LOST_PLACE = (NoOffsetForPartitionError, OffsetOutOfRangeError, LogTruncationError)


class Start(NamedTuple):
    position: Position
    lost: Position | None = None
    """The committed position, if the partition no longer holds it."""


def source_consumer(kafka: KafkaSettings, **overrides: Any) -> Any:
    """What it polls must go through `records_of`."""
    options = {"fetch_max_wait_ms": _FETCH_WAIT_MS, "max_partition_fetch_bytes": _FETCH_BYTES}
    consumer = clients.consumer(kafka, **options | overrides)
    if not kafka.plain_client:
        poll_batches(consumer)
    return consumer


class Reader:
    """Making one, and its calls, may block and raise `KafkaError`."""

    def __init__(self, settings: Settings, widths: Mapping[str, int]) -> None:
        kafka, self._start = settings.kafka, settings.bridge.start
        self._plain_client = kafka.plain_client
        session_ms = clients.millis(kafka.session_timeout)
        # A dead predecessor's transaction may hold an offset until it times out and the broker, which
        # looks every 10 s, notices.
        self._patience_ms = clients.millis(2 * kafka.transaction_timeout + kafka.connect_timeout) + 10_000
        self._any = [TopicPartition(topic, 0) for topic in widths]
        self._paused: set[Partition] = set()
        self.membership: Any = None
        """The generation whose partitions `join` gave; None if it must be called again.

        Transactions use this and never the consumer's current one, which is blank after an eviction.
        """
        with ExitStack() as stack:
            # Not read_committed: records in a producer's open transaction are a backlog, not idleness.
            self._probe = clients.consumer(
                kafka, isolation_level="read_uncommitted", metadata_max_age_ms=_METADATA_AGE_MS
            )
            stack.callback(self._probe.close, autocommit=False)
            self._consumer = source_consumer(
                kafka,
                group_id=bridge_group(settings),
                partition_assignment_strategy=[ASSIGNORS[settings.bridge.split]],
                session_timeout_ms=session_ms,
                # Heartbeats bring news of a rebalance, and the worker counts the pause as silence.
                heartbeat_interval_ms=min(250, session_ms // 5),
                metadata_max_age_ms=_METADATA_AGE_MS,
            )
            stack.callback(self._consumer.close, autocommit=False, timeout_ms=_PROBE_MS)
            self._consumer.subscribe(list(widths))
            # This fetches the topics' metadata, without which a group's leader would assign nothing.
            self._consumer.end_offsets(self._any, clients.millis(kafka.connect_timeout))
            self._clients = stack.pop_all()

    def join(self) -> dict[Partition, Start] | None:
        """The partitions assigned, and where each is read from; None if the group has not settled yet."""
        if not self._plain_client:
            internals.resume_joining(self._consumer)
        with suppress(*_LOST_PLACE):
            self._consumer.poll(_JOIN_POLL_MS)
        current = self._consumer.group_metadata()
        if current.state is not MemberState.STABLE:
            return None
        starts = self._starts(sorted(self._consumer.assignment()))
        for partition, start in starts.items():
            self._consumer.seek(partition, start.position.offset)
        self._consumer.resume(*starts)
        self.membership, self._paused = current, set()
        return starts

    def _starts(self, assigned: list[Any]) -> dict[Partition, Start]:
        if not assigned:
            return {}
        found = {
            p: self._consumer.committed(p, metadata=True, timeout_ms=self._patience_ms) for p in assigned
        }
        committed = {p: from_offset(offset) for p, offset in found.items() if offset and offset.offset >= 0}
        firsts = self._probe.beginning_offsets(assigned, self._patience_ms)
        ends = self._probe.end_offsets(assigned, self._patience_ms)
        read_before = {partition.topic for partition in committed}  # so a partition added later is read whole
        starts = {}
        for partition in assigned:
            position = committed.get(partition)
            if position and firsts[partition] <= position.offset <= ends[partition]:
                starts[partition] = Start(position)
            elif self._start == "latest" and partition.topic not in read_before:
                starts[partition] = Start(Position(ends[partition]))
            else:
                starts[partition] = Start(Position(firsts[partition]), position)
        return starts

    def poll(self, timeout_ms: int, starts: Mapping[Partition, int]) -> dict[Partition, Iterator[Record]]:
        """Records from these offsets on. If `membership` is None after it, the group has moved on."""
        try:
            polled = self._consumer.poll(timeout_ms)
        except _LOST_PLACE:
            self.membership = None
        if self._consumer.group_metadata() != self.membership:
            self.membership = None
            return {}
        return {partition: records_of(batches, starts[partition]) for partition, batches in polled.items()}

    def pause_only(self, partitions: set[Partition]) -> None:
        if partitions != self._paused:
            self._consumer.pause(*partitions - self._paused)
            self._consumer.resume(*self._paused - partitions)
            self._paused = partitions

    def position(self, partition: Partition) -> int:
        """The next offset that `poll` would return."""
        return self._consumer.position(partition, timeout_ms=0) or 0

    def ends(self, partitions: Collection[Partition]) -> dict[Partition, int] | None:
        """The broker's own word on where they end; None if it does not answer."""
        try:
            ends = self._probe.end_offsets(list(partitions) or self._any, _PROBE_MS)
            return {partition: ends[partition] for partition in partitions}
        except (KafkaError, KeyError):  # the latter if only some partitions have a leader
            return None

    def close(self) -> None:
        """Leaves the group."""
        self._clients.close()
