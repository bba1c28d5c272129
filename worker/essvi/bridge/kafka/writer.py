"""The bridge's transaction: events, dead letters and source offsets are committed together or not at all."""

from collections.abc import Mapping, Sequence
from typing import Any

from essvi.bridge.kafka.offsets import to_offset
from essvi.bridge.ordering.merge import Partition
from essvi.bridge.ordering.partition_queue import Position
from essvi.service.deadline import Runner
from essvi.service.kafka import clients
from essvi.service.kafka.backend import KafkaBackend
from essvi.service.state.records import Outgoing
from essvi.settings.kafka import KafkaSettings


class Writer:
    """Its calls may block, and raise `KafkaError` or `Overdue`. After that it must be closed.

    Making another with the same transactional id settles the transaction that this one left open.
    """

    def __init__(self, kafka: KafkaSettings, transactional_id: str, runner: Runner) -> None:
        self._kafka, self._runner = kafka, runner
        self._seconds = kafka.transaction_timeout.total_seconds()
        self._producer = KafkaBackend(kafka).producer(transactional_id)
        self._sent: list[Any] = []

    def open(self) -> None:
        self._producer.init_transactions()
        self._producer.partitions_for(self._kafka.dead_letter_topic)
        self.input_partitions()

    def input_partitions(self) -> int:
        return len(self._producer.partitions_for(self._kafka.input_topic))

    def begin(self, records: Sequence[Outgoing]) -> None:
        """Opens a transaction, and returns while its records are on their way."""
        self._producer.begin_transaction()
        self._sent = [self._producer.send(*record) for record in records]

    def commit(self, positions: Mapping[Partition, Position], membership: Any) -> None:
        """Fails if `membership` is stale, which is what keeps a replaced bridge from writing twice."""

        def finish() -> None:
            self._producer.flush(self._seconds)
            for future in self._sent:
                future.get(self._seconds)
            offsets = {partition: to_offset(position) for partition, position in positions.items()}
            self._producer.send_offsets_to_transaction(offsets, membership)
            self._producer.commit_transaction()

        self._runner.call(finish, self._seconds)  # the library's own calls have no time limit

    def abort(self) -> None:
        self._runner.call(self._producer.abort_transaction, self._seconds)

    def close(self) -> None:
        clients.close_producer(self._producer, timeout=0)
