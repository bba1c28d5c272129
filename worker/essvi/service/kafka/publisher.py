"""The Kafka transaction: results, dead letters, state and offsets are committed together or not at all."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import msgspec
from kafka import OffsetAndMetadata, TopicPartition

from essvi.engine.outcomes import Outcome
from essvi.service.backend import Backend
from essvi.service.deadline import Runner
from essvi.service.kafka import clients
from essvi.service.kafka.backend import KafkaBackend
from essvi.service.redis.writer import Update
from essvi.service.state.publication_state import PublicationState
from essvi.service.state.records import Checkpoint, Outgoing
from essvi.settings.kafka import KafkaSettings

_LAST_ANSWER = 2.0
"""Seconds past `transaction_timeout` to wait for a commit made just in time: a generous round trip."""


@dataclass
class Publication:
    """One partition's share of a transaction."""

    partition: int
    checkpoint: Checkpoint
    records: list[Outgoing] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)
    updates: list[Update] = field(default_factory=list)
    standings: dict[str, PublicationState] = field(default_factory=dict)
    next_result: int | None = None
    """Once committed: the offset after its last surface in the results topic."""


class Publisher:
    """After any error the outcome is unknown, and the publisher must be closed.

    Making another with the same transactional id settles the transaction that this one left open.
    """

    def __init__(
        self, kafka: KafkaSettings, transactional_id: str, runner: Runner, backend: Backend | None = None
    ) -> None:
        self._kafka = kafka
        self._runner = runner
        self._seconds = kafka.transaction_timeout.total_seconds()
        self._producer = (backend or KafkaBackend(kafka)).producer(transactional_id)
        self.failed = False
        """Whether a commit has raised."""

    def open(self) -> None:
        self._producer.init_transactions()
        for topic in (self._kafka.results_topic, self._kafka.dead_letter_topic, self._kafka.state_topic):
            self._producer.partitions_for(topic)

    def commit(self, publications: Sequence[Publication], membership: Any) -> None:
        """Raises `KafkaError`, also if `membership` is stale, or `Overdue`: the library has no timeout."""
        self.failed = True
        self._runner.call(lambda: self._transact(publications, membership), self._seconds + _LAST_ANSWER)
        self.failed = False

    def _transact(self, publications: Sequence[Publication], membership: Any) -> None:
        producer = self._producer
        producer.begin_transaction()
        sent = [(p, producer.send(*record)) for p in publications for record in p.records]
        producer.flush(self._seconds)
        for publication, future in sent:
            written = future.get(self._seconds)
            if written.topic == self._kafka.results_topic:
                publication.next_result = written.offset + 1
        offsets = {
            TopicPartition(self._kafka.input_topic, p.partition): OffsetAndMetadata(
                p.checkpoint.resume, msgspec.json.encode(p.checkpoint).decode(), -1
            )
            for p in publications
        }
        producer.send_offsets_to_transaction(offsets, membership)
        producer.commit_transaction()

    def close(self) -> None:
        clients.close_producer(self._producer, timeout=0)
