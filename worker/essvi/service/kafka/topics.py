"""The four topics: what they must be like, and creating the ones that are missing."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from kafka import errors

from essvi.errors import EssviError
from essvi.service.kafka.clients import MAX_RECORD_BYTES, admin
from essvi.settings.kafka import KafkaSettings

T = TypeVar("T")

_DAY_MS = 86_400_000
_PATIENCE = 30.0
"""Seconds to go on asking: a cluster takes up to 15 to replace a silent broker that was its controller."""
_RETRY_SECONDS = 0.1
"""The library's own pause before a retry."""

# Managed clusters refuse or ignore most topic settings, so these keep to the ones Confluent Cloud takes.
INPUT_CONFIG = {"max.message.bytes": str(MAX_RECORD_BYTES), "message.timestamp.type": "LogAppendTime"}
"""The broker's stamp on each record is a witness against a producer whose clock runs ahead."""
RESULTS_CONFIG = {"retention.ms": str(30 * _DAY_MS)}
"""A judgement: an empty Redis gets back a month of closes."""
DEAD_LETTER_CONFIG = {"retention.ms": str(14 * _DAY_MS)}
"""A judgement: they outlast two weeks' absence of whoever reads them."""
STATE_CONFIG = {"cleanup.policy": "compact", "segment.bytes": str(50 * 2**20)}
"""A recovery reads the newest segment uncompacted, so segments are the smallest Confluent Cloud allows."""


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


def ensure_topic(kafka: KafkaSettings, name: str, partitions: int, config: Mapping[str, str]) -> int:
    """Creates a topic if it is missing, and returns how many partitions it has. Raises `EssviError`."""
    topic = _patiently(kafka, lambda client: _ensure(client, kafka, name, partitions, config))
    return len(topic["partitions"])


def ensure_input_topic(kafka: KafkaSettings) -> None:
    """All that a producer of events needs. Raises `EssviError`."""
    ensure_topic(kafka, kafka.input_topic, kafka.partitions, INPUT_CONFIG)


def ensure_topics(kafka: KafkaSettings) -> TopicLayout:
    """Creates the missing topics, and keeps the state topic as wide as the input. Raises `EssviError`."""

    def ensure_all(client: Any) -> TopicLayout:
        events = _ensure(client, kafka, kafka.input_topic, kafka.partitions, INPUT_CONFIG)
        width = len(events["partitions"])
        results = _ensure(client, kafka, kafka.results_topic, width, RESULTS_CONFIG)
        _ensure(client, kafka, kafka.dead_letter_topic, 1, DEAD_LETTER_CONFIG)
        state = _ensure(client, kafka, kafka.state_topic, width, STATE_CONFIG)
        if len(state["partitions"]) < width:
            _widen(client, kafka.state_topic, width)
        return TopicLayout(str(events.get("topic_id")), width, len(results["partitions"]))

    return _patiently(kafka, ensure_all)


def create_topic(
    client: Any,
    kafka: KafkaSettings,
    name: str,
    partitions: int,
    config: Mapping[str, str],
    dry_run: bool = False,
) -> errors.KafkaError | None:
    """The broker's refusal, in its own words; None if the topic is there now, or in a dry run would be."""
    replicas = kafka.replication_factor or -1
    definition = {"num_partitions": partitions, "replication_factor": replicas, "configs": dict(config)}
    (answer,) = client.create_topics({name: definition}, validate_only=dry_run, raise_errors=False)["topics"]
    return _refusal(answer, errors.TopicAlreadyExistsError)


def _refusal(answer: Mapping[str, Any], another_was_first: type) -> errors.KafkaError | None:
    kind = errors.for_code(answer["error_code"])
    if kind in (errors.NoError, another_was_first):
        return None
    refusal = kind(answer.get("error_message") or kind.description)
    if isinstance(refusal, errors.RetriableError):
        raise refusal
    return refusal


def _patiently(kafka: KafkaSettings, work: Callable[[Any], T]) -> T:
    """Each try has a new admin client, as one that has chosen a silent broker keeps to it."""
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            with admin(kafka) as client:
                return work(client)
        except errors.KafkaError as error:
            if not isinstance(error, errors.RetriableError) or time.monotonic() > deadline:
                raise EssviError(f"cannot find or create the topics ({error})") from None
        time.sleep(_RETRY_SECONDS)


def _ensure(client: Any, kafka: KafkaSettings, name: str, partitions: int, config: Mapping[str, str]) -> Any:
    topic = client.describe_topics([name])[0]
    if not topic["partitions"] and (refusal := create_topic(client, kafka, name, partitions, config)):
        raise EssviError(
            f"cannot find or create the topic {name} ({refusal}): create it, or allow this user to"
        )
    deadline = time.monotonic() + _PATIENCE
    while not topic["partitions"] and not (topic := client.describe_topics([name])[0])["partitions"]:
        if time.monotonic() > deadline:
            raise EssviError(f"the topic {name} exists, but the broker does not describe it")
        time.sleep(_RETRY_SECONDS)
    return topic


def _widen(client: Any, name: str, partitions: int) -> None:
    (answer,) = client.create_partitions({name: partitions}, raise_errors=False).to_dict()["results"]
    if refusal := _refusal(answer, errors.InvalidPartitionsError):
        raise EssviError(
            f"the topic {name} needs {partitions} partitions, like the input topic, "
            f"and they cannot be added ({refusal})"
        )
