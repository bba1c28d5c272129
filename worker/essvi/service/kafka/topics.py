"""The four topics: what they must be like, and creating the ones that are missing."""

import time
from dataclasses import dataclass
from typing import Any

from kafka.errors import InvalidPartitionsError, KafkaError, TopicAlreadyExistsError

from essvi.errors import EssviError
from essvi.service.kafka.clients import MAX_RECORD_BYTES, admin
from essvi.settings.kafka import KafkaSettings

_DAY_MS = 86_400_000

INPUT_CONFIG = {"max.message.bytes": str(MAX_RECORD_BYTES)}
RESULTS_CONFIG = {"retention.ms": str(30 * _DAY_MS)}
DEAD_LETTER_CONFIG = {"retention.ms": str(14 * _DAY_MS)}
# A recovery reads the whole partition, and the newest segment is never compacted: keep it small.
STATE_CONFIG = {
    "cleanup.policy": "compact",
    "segment.bytes": str(16 * 2**20),
    "min.cleanable.dirty.ratio": "0.2",
}


@dataclass(frozen=True)
class TopicLayout:
    """The topics as the broker has them."""

    input_id: str
    """Changes if the input topic is deleted and created again."""
    input_partitions: int
    results_partitions: int

    def results_partition(self, input_partition: int) -> int:
        """Where a partition's surfaces go, so that its owner can find them again."""
        return input_partition % self.results_partitions


def ensure_input_topic(kafka: KafkaSettings) -> None:
    """All that a producer of events needs. Raises `EssviError`."""
    with admin(kafka) as client:
        _ensure(client, kafka, kafka.input_topic, kafka.partitions, INPUT_CONFIG)


def ensure_topics(kafka: KafkaSettings) -> TopicLayout:
    """Creates the missing topics, and keeps the state topic as wide as the input. Raises `EssviError`."""
    with admin(kafka) as client:
        events = _ensure(client, kafka, kafka.input_topic, kafka.partitions, INPUT_CONFIG)
        width = len(events["partitions"])
        results = _ensure(client, kafka, kafka.results_topic, width, RESULTS_CONFIG)
        _ensure(client, kafka, kafka.dead_letter_topic, 1, DEAD_LETTER_CONFIG)
        state = _ensure(client, kafka, kafka.state_topic, width, STATE_CONFIG)
        if len(state["partitions"]) < width:
            _widen(client, kafka.state_topic, width)
    return TopicLayout(str(events.get("topic_id")), width, len(results["partitions"]))


def _ensure(client: Any, kafka: KafkaSettings, name: str, partitions: int, config: dict[str, str]) -> Any:
    try:
        if not client.describe_topics([name])[0]["partitions"]:
            replicas = kafka.replication_factor or -1
            _create(client, name, num_partitions=partitions, replication_factor=replicas, configs=config)
        deadline = time.monotonic() + 30
        while not (topic := client.describe_topics([name])[0])["partitions"]:
            if time.monotonic() > deadline:
                raise EssviError(f"the topic {name} exists, but the broker does not describe it")
            time.sleep(0.1)
    except KafkaError as error:
        raise EssviError(
            f"cannot find or create the topic {name} ({type(error).__name__}): "
            "create it, or allow this user to"
        ) from None
    return topic


def _create(client: Any, name: str, **definition: object) -> None:
    try:
        client.create_topics({name: definition})
    except TopicAlreadyExistsError:
        return  # another worker was first


def _widen(client: Any, name: str, partitions: int) -> None:
    try:
        client.create_partitions({name: partitions})
    except InvalidPartitionsError:
        return  # another worker was first
    except KafkaError as error:
        raise EssviError(
            f"the topic {name} needs {partitions} partitions, like the input topic, "
            f"and they cannot be added ({type(error).__name__})"
        ) from None
