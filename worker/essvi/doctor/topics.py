"""The four topics: whether they exist, may be used, and keep what recovery needs."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from kafka import errors
from kafka.admin import ConfigResource

from essvi.doctor.findings import Finding, fault, ok, warning
from essvi.service.kafka import topics as worker_topics
from essvi.settings.kafka import KafkaSettings

_HOUR_MS = 3_600_000
_LONG_WEEKEND_MS = 96 * _HOUR_MS
"""Less retention gets a warning: workers that fail before a long weekend may go unseen for this long."""
_WEEK_MS = 168 * _HOUR_MS
"""Kafka's default retention, and the one advised for the input."""


def grant(kafka: KafkaSettings, operations: Sequence[str], *resource: str) -> str:
    principal = f"User:{kafka.sasl_username or 'NAME'}"
    allowed = [word for operation in operations for word in ("--operation", operation)]
    return _command("kafka-acls.sh", kafka, "--add", "--allow-principal", principal, *allowed, *resource)


def _command(tool: str, kafka: KafkaSettings, *arguments: str) -> str:
    return shlex.join([tool, "--bootstrap-server", kafka.bootstrap_servers, *arguments])


def _alter(kafka: KafkaSettings, name: str, setting: str) -> str:
    return _command("kafka-configs.sh", kafka, "--alter", "--topic", name, "--add-config", setting)


def check_topics(admin: Any, kafka: KafkaSettings) -> Iterator[Finding]:
    needs = {
        kafka.input_topic: ["Read"],
        kafka.results_topic: ["Read", "Write"],
        kafka.dead_letter_topic: ["Write"],
        kafka.state_topic: ["Read", "Write"],
    }
    topics = {topic["name"]: topic for topic in admin.describe_topics(list(needs))}
    width = len(topics[kafka.input_topic]["partitions"])
    for name, operations in needs.items():
        topic = topics[name]
        if topic["error_code"] == errors.TopicAuthorizationFailedError.errno:
            yield fault(
                f"topic {name}", "this user may not see it", grant(kafka, operations, "--topic", name)
            )
        elif not topic["partitions"]:
            yield _check_creation(admin, kafka, name)
        else:
            described = admin.describe_configs([ConfigResource("topic", name)], config_filter="all")
            config = {key: entry["value"] for key, entry in described["topic"][name].items()}
            yield from [
                *_check_access(kafka, topic, operations),
                *_check_partitions(kafka, topic, width, int(config.get("min.insync.replicas", 1))),
                *check_config(kafka, name, config),
            ] or [ok(f"topic {name}", f"partitions: {len(topic['partitions'])}")]


def _check_creation(admin: Any, kafka: KafkaSettings, name: str) -> Finding:
    subject = f"topic {name}"
    config = {
        kafka.input_topic: worker_topics.INPUT_CONFIG,
        kafka.results_topic: worker_topics.RESULTS_CONFIG,
        kafka.dead_letter_topic: worker_topics.DEAD_LETTER_CONFIG,
        kafka.state_topic: worker_topics.STATE_CONFIG,
    }[name]
    if refusal := worker_topics.create_topic(admin, kafka, name, 1, config, dry_run=True):
        remedy = (
            "lower kafka.replication_factor, or start more brokers"
            if isinstance(refusal, errors.InvalidReplicationFactorError)
            else "correct its name in [kafka], or create it with deploy/topics.sh"
        )
        return fault(subject, f"it is missing, and the broker will not create it ({refusal})", remedy)
    return warning(
        subject,
        "it is missing",
        "if its name is right, start a worker, which creates it, or run deploy/topics.sh",
    )


def _check_access(kafka: KafkaSettings, topic: Any, operations: Sequence[str]) -> Iterator[Finding]:
    name, allowed = topic["name"], topic["authorized_operations"]
    if allowed is not None and (lacking := [o for o in operations if o.upper() not in allowed]):
        text = f"this user may not {' or '.join(lacking).lower()} it"
        yield fault(f"topic {name}", text, grant(kafka, lacking, "--topic", name))


def _check_partitions(kafka: KafkaSettings, topic: Any, width: int, least_in_sync: int) -> Iterator[Finding]:
    name, partitions = topic["name"], topic["partitions"]
    subject = f"topic {name}"
    down = [
        partition["partition_index"]
        for partition in partitions
        if partition["leader_id"] < 0
        or len(partition["isr_nodes"]) < min(least_in_sync, len(partition["replica_nodes"]))
    ]
    if down:
        text = f"partitions {sorted(down)} have no leader, or too few replicas in sync"
        yield fault(subject, text, "bring back the brokers that hold them")
    if name == kafka.state_topic and len(partitions) < width:
        can_widen = "ALTER" in (topic["authorized_operations"] or ["ALTER"])
        yield (warning if can_widen else fault)(
            subject,
            f"it has {len(partitions)} of the {width} partitions it needs to match the input topic",
            _command("kafka-topics.sh", kafka, "--alter", "--topic", name, "--partitions", str(width)),
        )


def check_config(kafka: KafkaSettings, name: str, config: Mapping[str, str]) -> Iterator[Finding]:
    subject = f"topic {name}"
    if not config:
        remedy = grant(kafka, ["DescribeConfigs"], "--topic", name)
        yield warning(subject, "this user may not read its retention, so that was not checked", remedy)
        return
    policy = config.get("cleanup.policy", "delete")
    if name == kafka.state_topic:
        if policy != "compact":
            text = f"its cleanup.policy is {policy}, so the snapshots that workers recover from expire"
            yield fault(subject, text, _alter(kafka, name, "cleanup.policy=compact"))
    elif "compact" in policy:
        text = "it is compacted, which keeps only the last record of each underlying"
        yield fault(subject, text, _alter(kafka, name, "cleanup.policy=delete"))
    elif name != kafka.dead_letter_topic:
        yield from _check_retention(kafka, name, config)
    if name == kafka.input_topic and config.get("message.timestamp.type") == "CreateTime":
        text = "it keeps producers' timestamps, so in a backlog nothing witnesses a clock that ran ahead"
        yield warning(subject, text, _alter(kafka, name, "message.timestamp.type=LogAppendTime"))
    largest = int(config.get("max.message.bytes", kafka.max_surface_bytes))
    if name != kafka.input_topic and largest < kafka.max_surface_bytes:
        text = f"it refuses records above {largest:,} bytes, which a worker may have to write"
        yield fault(subject, text, _alter(kafka, name, f"max.message.bytes={kafka.max_surface_bytes + 4096}"))


def _check_retention(kafka: KafkaSettings, name: str, config: Mapping[str, str]) -> Iterator[Finding]:
    if name == kafka.input_topic:
        loss, advised = "workers that are down for longer lose closes", str(_WEEK_MS)
    else:
        loss, advised = (
            "an empty Redis gets back no older close",
            worker_topics.RESULTS_CONFIG["retention.ms"],
        )
    kept, size = int(config.get("retention.ms", -1)), int(config.get("retention.bytes", -1))
    if 0 <= kept < _LONG_WEEKEND_MS:
        text = f"it keeps {kept / _HOUR_MS:.3g} hours: {loss}"
        yield warning(f"topic {name}", text, _alter(kafka, name, f"retention.ms={advised}"))
    if size >= 0:
        text = f"it keeps {size:,} bytes a partition, however short a time that is: {loss}"
        yield warning(f"topic {name}", text, _alter(kafka, name, "retention.bytes=-1"))
