"""Membership of the consumer group.

There is no rebalance listener: kafka-python does not always call one when partitions are lost. Any
change of generation is reported instead, and the worker checks each partition against the broker.
"""

from contextlib import suppress
from typing import Any

from kafka import TopicPartition
from kafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor
from kafka.errors import KafkaError, NoOffsetForPartitionError, OffsetOutOfRangeError
from kafka.structs import MemberState

from essvi.service.kafka import clients, internals
from essvi.service.kafka.batches import poll_batches
from essvi.settings.kafka import KafkaSettings

_JOIN_POLL_MS = 500
"""A join that completes between two polls is thrown away, so joining takes long polls and nothing else.
This is many round trips, and still lets the worker stop promptly."""
_PROBE_MS = 2000
"""A broker that takes longer to say where its partitions end counts as out of reach. A judgement: far
above a healthy answer, and short because the loop waits for it."""
_FETCH_WAIT_MS = 250
"""How long the broker may hold an empty fetch: one tick of the loop."""
_LEAVE_MS = 2000
"""The wait for the group to hear that we leave: a quarter of what a shutdown has."""


class Group:
    """The group's consumer, and a second connection to ask where the partitions end."""

    def __init__(self, kafka: KafkaSettings) -> None:
        self._topic = kafka.input_topic
        session_ms = clients.millis(kafka.session_timeout)
        self._consumer = clients.consumer(
            kafka,
            group_id=kafka.group_id,
            partition_assignment_strategy=[StickyPartitionAssignor],
            session_timeout_ms=session_ms,
            # Heartbeats also bring news of a rebalance, so they are more frequent than the default 3 s.
            heartbeat_interval_ms=min(1000, session_ms // 5),
            fetch_max_wait_ms=_FETCH_WAIT_MS,
        )
        if not kafka.plain_client:
            poll_batches(self._consumer)
        self._kafka = kafka
        self._probe: Any = None
        self.membership: Any = None
        """The generation in which the partitions were last checked; None if they must be again.

        Transactions use this and never the consumer's current one, which is blank after an eviction:
        a broker takes a blank one from anybody.
        """

    def open(self) -> None:
        # Not read_committed: records in a producer's open transaction are a backlog, not silence.
        self._probe = clients.consumer(self._kafka, isolation_level="read_uncommitted")
        self._consumer.subscribe([self._topic])
        # This fetches the topic's metadata, without which a group's leader would assign nothing.
        self._consumer.end_offsets(
            [TopicPartition(self._topic, 0)], clients.millis(self._kafka.connect_timeout)
        )

    def join(self) -> set[int] | None:
        """The partitions assigned, each of which needs a `seek`; None if the group has not settled yet."""
        if not self._kafka.plain_client:
            internals.resume_joining(self._consumer)
        # The poll that joins goes on to fetch from the committed offsets, which recovery has yet to judge.
        with suppress(OffsetOutOfRangeError):
            self._poll(_JOIN_POLL_MS)
        current = self._consumer.group_metadata()
        if current.state is not MemberState.STABLE:
            return None
        self.membership = current
        return {assigned.partition for assigned in self._consumer.assignment()}

    def poll(self, timeout_ms: int) -> dict[int, list[Any]]:
        """Batches by partition. If `membership` is None after it, the group has moved on."""
        batches = self._poll(timeout_ms)
        if self._consumer.group_metadata() != self.membership:
            self.membership = None
        return {source.partition: records for source, records in batches.items()} if self.membership else {}

    def _poll(self, timeout_ms: int) -> Any:
        try:
            return self._consumer.poll(timeout_ms)
        except NoOffsetForPartitionError:
            self.membership = None
            return {}

    def seek(self, partition: int, offset: int) -> None:
        self._consumer.seek(TopicPartition(self._topic, partition), offset)

    def position(self, partition: int) -> int:
        """The next offset that `poll` would return; it passes over transaction markers."""
        return self._consumer.position(TopicPartition(self._topic, partition), timeout_ms=0) or 0

    def ends(self, partitions: list[int]) -> dict[int, int] | None:
        """The broker's own word on where they end; None if it does not answer."""
        sources = [TopicPartition(self._topic, partition) for partition in partitions or [0]]
        try:
            return {
                source.partition: end for source, end in self._probe.end_offsets(sources, _PROBE_MS).items()
            }
        except (KafkaError, KeyError):  # the latter if only some partitions have a leader
            return None

    def close(self) -> None:
        """Leaves the group."""
        try:
            self._consumer.close(autocommit=False, timeout_ms=_LEAVE_MS)
        finally:
            if self._probe:
                self._probe.close(autocommit=False)
