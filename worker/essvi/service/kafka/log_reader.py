"""Reading a stretch of one partition, outside any group."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from kafka import TopicPartition

from essvi.service.kafka import clients
from essvi.settings.kafka import KafkaSettings

_POLL_MS = 100
_MOST_RECORDS = 200
"""These two bound one step of a read, so that a caller with other work, as Redis's refill has, gets to it."""


class LogReader:
    """Its calls raise `KafkaError` after `patience` seconds."""

    def __init__(self, kafka: KafkaSettings, patience: float) -> None:
        self._patience_ms = round(patience * 1000)
        with ExitStack() as stack:
            # It has the group's id to ask for its offsets, and never joins.
            self._committed = stack.enter_context(clients.consumer(kafka, group_id=kafka.group_id))
            self._all = stack.enter_context(clients.consumer(kafka, isolation_level="read_uncommitted"))
            self._clients = stack.pop_all()

    def committed(self, partition: TopicPartition) -> Any:
        """The group's offset and its metadata, or None. Waits for any open transaction that holds one."""
        found = self._committed.committed(partition, metadata=True, timeout_ms=self._patience_ms)
        return found if found is not None and found.offset >= 0 else None

    def span(self, partition: TopicPartition) -> range:
        """The offsets that the partition holds, those of open transactions included."""
        first = self._all.beginning_offsets([partition], self._patience_ms)[partition]
        return range(first, self._all.end_offsets([partition], self._patience_ms)[partition])

    def read(self, partition: TopicPartition, offsets: range) -> Iterator[list[Any]]:
        """The committed records, in batches; an empty batch every 0.1 s while a transaction is in the way."""
        if not offsets:
            return
        self._committed.assign([partition])
        self._committed.seek(partition, offsets.start)
        self._committed.resume(partition)
        while (self._committed.position(partition, self._patience_ms) or 0) < offsets.stop:
            yield [record for record in self._poll(partition) if record.offset < offsets.stop]
        self._committed.pause(partition)

    def _poll(self, partition: TopicPartition) -> Any:
        try:
            return self._committed.poll(_POLL_MS, max_records=_MOST_RECORDS).get(partition, [])
        except RuntimeError as error:
            if "StopIteration" not in str(error):
                raise
            # `kafka.plain_client` has met an empty control batch. It returned every record before that
            # batch first, so the offset that it stands at holds none.
            self._committed.seek(partition, self._committed.position(partition, self._patience_ms) + 1)
            return []

    def close(self) -> None:
        self._clients.close()
