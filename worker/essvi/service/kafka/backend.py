"""The service's back end on a Kafka cluster."""

import time
from typing import Any

from essvi.service.backend import Clock
from essvi.service.kafka import clients
from essvi.service.kafka.group import Group
from essvi.service.kafka.log_reader import LogReader
from essvi.service.kafka.topics import TopicLayout, ensure_topics
from essvi.settings.kafka import KafkaSettings


class KafkaBackend:
    clock: Clock = time

    def __init__(self, kafka: KafkaSettings) -> None:
        self._kafka = kafka

    def topics(self) -> TopicLayout:
        """Creates the missing ones. Raises `EssviError`."""
        return ensure_topics(self._kafka)

    def consumer(self) -> Group:
        return Group(self._kafka)

    def producer(self, transactional_id: str) -> Any:
        kafka = self._kafka
        return clients.producer(
            kafka,
            transactional_id=transactional_id,
            transaction_timeout_ms=clients.millis(kafka.transaction_timeout),
            max_block_ms=clients.millis(kafka.connect_timeout + kafka.transaction_timeout),
            # A transaction that follows another closely is told to retry, and the default waits 100 ms.
            retry_backoff_ms=10,
        )

    def reader(self, patience: float) -> LogReader:
        return LogReader(self._kafka, patience)
