"""A broker in memory, with a clock that only its caller moves: for tests that step the loop by hand.

It has the parts of Kafka that the guarantees rest on: transactions, a producer fenced by its successor,
and a group that refuses the offsets of an earlier generation. Nothing in it waits.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal, Self

from kafka import OffsetAndMetadata, TopicPartition, errors

from essvi.service.kafka.topics import TopicLayout
from essvi.settings.kafka import KafkaSettings


@dataclass
class ManualClock:
    """Seconds since the epoch."""

    now: float

    def monotonic(self) -> float:
        return self.now

    def time(self) -> float:
        return self.now


@dataclass
class _Transaction:
    state: Literal["open", "committed", "aborted"] = "open"
    offsets: dict[TopicPartition, OffsetAndMetadata] = field(default_factory=dict)


@dataclass(frozen=True)
class StoredRecord:
    """What a consumer reads. It is also the answer to a `send`."""

    topic: str
    offset: int
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes]]
    timestamp: int
    transaction: _Transaction
    timestamp_type: int

    def get(self, _timeout: float) -> Self:
        return self


class MemoryBackend:
    """Several connections may share one, as workers share a cluster."""

    def __init__(self, kafka: KafkaSettings, now: float) -> None:
        self.kafka = kafka
        self.clock = ManualClock(now)
        self.logs: defaultdict[TopicPartition, list[StoredRecord]] = defaultdict(list)
        self.offsets: dict[TopicPartition, OffsetAndMetadata] = {}
        self.transactions: dict[str, _Transaction] = {}
        """The last one of each transactional id."""
        self.members: list[MemoryConsumer] = []
        self.generation = 0
        self.timestamp_type = 1
        """Of new records: 1 if the broker stamps them, 0 if their producers do."""
        self.down = False
        """While set, every request fails and every poll is empty."""
        self.faults: dict[str, Literal["before", "after"]] = {}
        """By a client's method: its next call fails, before or after the broker has acted on it."""

    def append(
        self,
        partition: TopicPartition,
        key: bytes | None,
        value: bytes | None,
        headers: Any = None,
        transaction: _Transaction | None = None,
    ) -> StoredRecord:
        log, stamp = self.logs[partition], round(1000 * self.clock.now)
        transaction = transaction or _Transaction("committed")
        fields = (key, value, headers or [], stamp, transaction, self.timestamp_type)
        log.append(StoredRecord(partition.topic, len(log), *fields))
        return log[-1]

    def committed_records(self, topic: str) -> list[StoredRecord]:
        logs = (log for partition, log in sorted(self.logs.items()) if partition.topic == topic)
        return [record for log in logs for record in log if record.transaction.state == "committed"]

    def evict(self, member: "MemoryConsumer") -> None:
        if member in self.members:
            self.members.remove(member)
            self.generation += 1

    def abort(self, transactional_id: str) -> None:
        """As a broker does when a transaction times out, or its producer is replaced."""
        transaction = self.transactions.pop(transactional_id, None)
        if transaction and transaction.state == "open":
            transaction.state = "aborted"

    @contextmanager
    def request(self, method: str) -> Iterator[None]:
        fault = self.faults.pop(method, None)
        if self.down or fault == "before":
            raise errors.KafkaConnectionError(f"{method} did not reach the broker")
        yield
        if fault:
            raise errors.KafkaConnectionError(f"the answer to {method} was lost")

    def topics(self) -> TopicLayout:
        with self.request("topics"):
            return TopicLayout("memory", self.kafka.partitions, self.kafka.partitions)

    def consumer(self) -> "MemoryConsumer":
        return MemoryConsumer(self)

    def producer(self, transactional_id: str) -> "MemoryProducer":
        return MemoryProducer(self, transactional_id)

    def reader(self, patience: float) -> "MemoryReader":
        return MemoryReader(self)


class MemoryConsumer:
    def __init__(self, broker: MemoryBackend) -> None:
        self._broker = broker
        self._positions: dict[int, int] = {}
        self.membership: Any = None

    def _log(self, partition: int) -> list[StoredRecord]:
        return self._broker.logs[TopicPartition(self._broker.kafka.input_topic, partition)]

    def open(self) -> None:
        """There is nothing to connect."""

    def join(self) -> set[int] | None:
        broker = self._broker
        with broker.request("join"):
            if self not in broker.members:
                broker.members.append(self)
                broker.generation += 1
            self.membership, self._positions = _Membership(broker.generation), {}
            return set(range(broker.members.index(self), broker.kafka.partitions, len(broker.members)))

    def poll(self, timeout_ms: int) -> dict[int, list[Any]]:
        if self._broker.down:
            return {}
        with self._broker.request("poll"):
            if self.membership != _Membership(self._broker.generation):
                self.membership = None
                return {}
            fetched = {index: self._log(index)[start:] for index, start in self._positions.items()}
            self._positions = {index: len(self._log(index)) for index in self._positions}
            return {index: records for index, records in fetched.items() if records}

    def seek(self, partition: int, offset: int) -> None:
        self._positions[partition] = offset

    def position(self, partition: int) -> int:
        return self._positions[partition]

    def ends(self, partitions: list[int]) -> dict[int, int] | None:
        return None if self._broker.down else {index: len(self._log(index)) for index in partitions}

    def close(self) -> None:
        self._broker.evict(self)


@dataclass(frozen=True)
class _Membership:
    generation_id: int


class MemoryProducer:
    def __init__(self, broker: MemoryBackend, transactional_id: str) -> None:
        self._broker, self._id = broker, transactional_id
        self._transaction = _Transaction("aborted")

    def init_transactions(self) -> None:
        with self._broker.request("init_transactions"):
            self._broker.abort(self._id)

    def partitions_for(self, topic: str) -> set[int]:
        return set(range(self._broker.kafka.partitions))

    def begin_transaction(self) -> None:
        with self._broker.request("begin_transaction"):
            self._transaction = self._broker.transactions[self._id] = _Transaction()

    def send(
        self, topic: str, value: bytes | None, key: bytes | None, headers: Any, partition: int | None
    ) -> Any:
        with self._broker.request("send"):
            target = TopicPartition(topic, partition or 0)
            return self._broker.append(target, key, value, headers, self._transaction)

    def flush(self, timeout: float) -> None:
        with self._broker.request("flush"):
            pass

    def send_offsets_to_transaction(
        self, offsets: Mapping[TopicPartition, OffsetAndMetadata], membership: Any
    ) -> None:
        with self._broker.request("send_offsets_to_transaction"):
            if membership != _Membership(self._broker.generation):
                raise errors.IllegalGenerationError
            self._transaction.offsets.update(offsets)

    def commit_transaction(self) -> None:
        with self._broker.request("commit_transaction"):
            if self._transaction.state != "open":
                raise errors.ProducerFencedError
            self._transaction.state = "committed"
            self._broker.offsets.update(self._transaction.offsets)

    def close(self, timeout: float) -> None:
        """An open transaction stays open."""


class MemoryReader:
    """Where Kafka would wait for an open transaction, this times out at once."""

    def __init__(self, broker: MemoryBackend) -> None:
        self._broker = broker

    def committed(self, partition: TopicPartition) -> Any:
        with self._broker.request("committed"):
            if any(t.state == "open" and partition in t.offsets for t in self._broker.transactions.values()):
                raise errors.KafkaTimeoutError("an open transaction holds the offset")
            return self._broker.offsets.get(partition)

    def span(self, partition: TopicPartition) -> range:
        with self._broker.request("span"):
            return range(len(self._broker.logs[partition]))

    def read(self, partition: TopicPartition, offsets: range) -> Iterator[list[Any]]:
        with self._broker.request("read"):
            records = self._broker.logs[partition][offsets.start : offsets.stop]
            if any(record.transaction.state == "open" for record in records):
                raise errors.KafkaTimeoutError("an open transaction is in the way")
            yield [record for record in records if record.transaction.state == "committed"]

    def close(self) -> None:
        """There is nothing to disconnect."""
