"""Which bridge reads which partitions. Those that can hold one underlying must all go to one bridge."""

from collections import defaultdict
from typing import Any

from kafka.coordinator.assignors.abstract import AbstractPartitionAssignor
from kafka.protocol.consumer.metadata import ConsumerProtocolAssignment, ConsumerProtocolSubscription

_VERSION = 0


class AllToOne(AbstractPartitionAssignor):  # type: ignore[misc]
    """One member reads everything, and the others stand by.

    A group refuses a member whose assignor has another name, so bridges cannot disagree on `split`.
    """

    name = "essvi-all-to-one"

    @classmethod
    def place(cls, partition: int) -> int:
        """Of the member that reads this partition of every topic, before it is wrapped around."""
        return 0

    @classmethod
    def assign(cls, cluster: Any, members: list[Any]) -> dict[str, Any]:
        ordered = sorted(members, key=lambda member: member.member_id)
        assignments = {}
        for place, member in enumerate(ordered):
            own = defaultdict(list)
            for topic in sorted(member.metadata.topics):
                for partition in sorted(cluster.partitions_for_topic(topic) or ()):
                    if cls.place(partition) % len(ordered) == place:
                        own[topic].append(partition)
            assignments[member.member_id] = ConsumerProtocolAssignment(_VERSION, list(own.items()), b"")
        return assignments

    @classmethod
    def metadata(cls, topics: set[str]) -> Any:
        return ConsumerProtocolSubscription(_VERSION, list(topics), b"")

    @classmethod
    def on_assignment(cls, assignment: Any, generation: int) -> None:
        """It keeps nothing between generations."""


class ByPartition(AllToOne):
    """Partition N of every topic goes to one member."""

    name = "essvi-by-partition"

    @classmethod
    def place(cls, partition: int) -> int:
        return partition


ASSIGNORS = {"none": AllToOne, "partition": ByPartition}
"""By `bridge.split`."""
