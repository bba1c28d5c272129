"""The clients that the loop runs on, and which of them a failure costs."""

import uuid
from contextlib import ExitStack

from essvi.service.backend import Backend, Consumer
from essvi.service.deadline import Runner
from essvi.service.kafka.publisher import Publisher
from essvi.service.kafka.topics import TopicLayout
from essvi.service.loop import Loop
from essvi.service.owned_partitions import OwnedPartitions
from essvi.service.telemetry.health import Health
from essvi.service.telemetry.metrics import Metrics
from essvi.settings import Settings


class Connection:
    """`step` opens whatever is missing, so after any failure the caller just steps again.

    A failed commit costs only the producer. A new consumer would be a new member of the group, and if the
    old one could not say that it was leaving, would wait out its `session_timeout`.
    """

    def __init__(
        self, settings: Settings, backend: Backend, owned: OwnedPartitions, metrics: Metrics, health: Health
    ) -> None:
        self._settings, self._backend, self._owned = settings, backend, owned
        self._metrics, self._health = metrics, health
        self._transactional_id = f"{settings.kafka.group_id}-{uuid.uuid4().hex}"
        self._transactions = Runner("transaction")
        self._layout: TopicLayout | None = None
        self._consumer: Consumer | None = None
        self._publisher: Publisher | None = None
        self._loop: Loop | None = None
        self._commit_failed_at = 0.0

    def step(self) -> None:
        """Raises `KafkaError`, `Overdue` or `EssviError`."""
        try:
            if self._loop:
                self._loop.step()
            elif self._may_open():
                self._open()
        except BaseException:
            self._health.lost_kafka()
            if self._publisher and self._publisher.failed:
                self._commit_failed_at = self._backend.clock.monotonic()
                self._close_publisher()
            else:
                self.close()
            raise

    def _may_open(self) -> bool:
        """After a failed commit, first waits for the partitions' leaders: `outage_grace` runs from then."""
        if self._consumer is None:
            return True
        if self._consumer.ends(list(self._owned.partitions)) is not None:
            self._health.heard_kafka()
            return True
        waited = self._backend.clock.monotonic() - self._commit_failed_at
        return waited > self._settings.kafka.connect_timeout.total_seconds()

    def _open(self) -> None:
        settings, backend = self._settings, self._backend
        layout = self._layout = self._layout or backend.topics()
        self._publisher = Publisher(settings.kafka, self._transactional_id, self._transactions, backend)
        self._publisher.open()
        if self._consumer is None:
            self._consumer = backend.consumer()
            self._consumer.open()
        self._consumer.membership = None
        self._loop = Loop(
            settings,
            layout,
            self._consumer,
            self._publisher,
            self._owned,
            self._metrics,
            self._health,
            backend,
        )

    def finish(self, deadline: float) -> None:
        """Commits what is in hand, and leaves the group."""
        try:
            if self._loop:
                self._loop.finish(deadline)
        finally:
            self.close()

    def _close_publisher(self) -> None:
        publisher, self._publisher, self._loop = self._publisher, None, None
        if publisher:
            publisher.close()

    def close(self) -> None:
        consumer, self._consumer, self._layout = self._consumer, None, None
        with ExitStack() as stack:
            stack.callback(self._close_publisher)
            if consumer:
                consumer.close()
