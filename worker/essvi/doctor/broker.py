"""Kafka: the connection, the consumer group and transactions. No topic is created and no record sent."""

import time
import uuid
from collections.abc import Collection, Iterator
from functools import partial
from typing import Any

from kafka import errors

from essvi.doctor.findings import Finding, fault, from_error, ok
from essvi.doctor.topics import check_topics, grant
from essvi.errors import EssviError
from essvi.service.deadline import Overdue, Runner
from essvi.service.kafka import clients
from essvi.settings.kafka import KafkaSettings

_RETRY_SECONDS = 0.2
"""Between questions to a new cluster: no delay that a person would notice, and no busy loop."""
_UNANSWERED = "check that each address in the brokers' advertised.listeners can be reached from here"


def check_kafka(kafka: KafkaSettings) -> Iterator[Finding]:
    runner, seconds = Runner("doctor"), 2 * kafka.connect_timeout.total_seconds()
    try:
        with clients.admin(kafka) as admin:
            yield ok("Kafka", f"connected to {kafka.bootstrap_servers} by {kafka.security_protocol}")
            yield from runner.call(lambda: list(check_topics(admin, kafka)), seconds)
            yield runner.call(partial(check_group, admin, kafka), seconds)
        yield runner.call(partial(check_transactions, kafka), seconds)
    except EssviError as error:
        yield from_error("Kafka", error, "correct the [kafka] settings")
    except (errors.KafkaError, Overdue) as error:
        yield fault("Kafka", f"connected, but a request failed ({error})", _UNANSWERED)


def check_group(admin: Any, kafka: KafkaSettings, topics: Collection[str] = ()) -> Finding:
    """`topics` are what its members should read; by default, the input topic."""
    subject = f"group {kafka.group_id}"
    denied = fault(subject, "this user may not join it", grant(kafka, ["Read"], "--group", kafka.group_id))
    try:
        group = _describe_group(admin, kafka)
    except errors.AuthorizationError:
        return denied
    except errors.CoordinatorNotAvailableError:
        remedy = "start more brokers, or lower their offsets.topic.replication.factor"
        return fault(subject, "no broker coordinates it", remedy)
    if group["authorized_operations"] is not None and "READ" not in group["authorized_operations"]:
        return denied
    read = {topic for member in group["members"] for topic in _subscription(member)}
    if others := sorted(read - set(topics or [kafka.input_topic])):
        remedy = "give these workers a kafka.group_id of their own"
        return fault(subject, f"it has members that read {', '.join(others)}", remedy)
    return ok(subject, f"may be joined; workers in it now: {len(group['members'])}")


def _subscription(member: dict[str, Any]) -> list[str]:
    """A group that is rebalancing shows none."""
    metadata = member["member_metadata"]
    return list(metadata.get("topics", [])) if isinstance(metadata, dict) else []


def _describe_group(admin: Any, kafka: KafkaSettings) -> Any:
    """A new cluster has no coordinator until it is first asked for one."""
    deadline = time.monotonic() + kafka.connect_timeout.total_seconds()
    while True:
        try:
            return admin.describe_groups([kafka.group_id])[kafka.group_id]
        except errors.KafkaError as error:
            if not isinstance(error, errors.RetriableError) or time.monotonic() > deadline:
                raise
        time.sleep(_RETRY_SECONDS)


def check_transactions(kafka: KafkaSettings) -> Finding:
    """Takes an id like a worker's, but never a worker's own, which would fence that worker."""
    prefix = f"{kafka.group_id}-"
    producer = clients.producer(
        kafka,
        transactional_id=prefix + uuid.uuid4().hex,
        transaction_timeout_ms=clients.millis(kafka.transaction_timeout),
        max_block_ms=clients.millis(kafka.connect_timeout),
    )
    try:
        producer.init_transactions()
    except errors.AuthorizationError:
        remedy = grant(kafka, ["Write"], "--resource-pattern-type", "prefixed", "--transactional-id", prefix)
        return fault("transactions", "this user may not start one", remedy)
    except errors.KafkaError as error:
        return fault(
            "transactions",
            f"cannot start one ({error})",
            "the brokers must number at least their transaction.state.log.replication.factor, "
            "and kafka.transaction_timeout be at most their transaction.max.timeout.ms",
        )
    finally:
        clients.close_producer(producer, timeout=1)
    return ok("transactions", "may be started")
