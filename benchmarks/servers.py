"""Apache Kafka, Valkey and worker processes for the service's benchmarks."""

import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import confluent_kafka
import msgspec
import numpy as np

from essvi.demo.servers import valkey
from essvi.service.kafka.feed import Message
from essvi.service.kafka.topics import ensure_topics
from tests.integration.kafka_server import ApacheKafka, missing_tools
from tests.integration.stack import Stack

TWELVE_EXPIRIES = (7, 14, 21, 30, 44, 58, 91, 120, 182, 273, 364, 728)


@contextmanager
def kafka_broker():
    if missing := missing_tools():
        print(f"\nNot measured: Apache Kafka cannot run without {' and '.join(missing)}.")
        sys.exit()
    with tempfile.TemporaryDirectory(prefix="essvi-kafka-") as folder, ApacheKafka(Path(folder)) as broker:
        yield broker


@contextmanager
def fresh_stack(broker, partitions, market):
    """New topics and an empty Redis, with the worker's default timeouts."""
    with (
        tempfile.TemporaryDirectory(prefix="essvi-bench-") as folder,
        valkey(Path(folder)) as redis_server,
        Stack(broker, redis_server, Path(folder)) as stack,
    ):
        timeouts = {"session_timeout": "10s", "transaction_timeout": "10s"}
        stack.configure(kafka={"partitions": partitions} | timeouts, defaults=market)
        ensure_topics(stack.settings.kafka)
        yield stack


def arrays(events, size):
    """One underlying's events as records of `size`."""
    for start in range(0, len(events), size):
        some = events[start : start + size]
        yield Message(
            some[0].underlying.encode(), msgspec.json.encode(some if size > 1 else some[0]), some[0].ts
        )


class Loader:
    """librdkafka, which fills a topic several times as fast as `essvi feed` does."""

    def __init__(self, stack):
        self._topic = stack.settings.kafka.input_topic
        options = {"bootstrap.servers": stack.broker.address, "enable.idempotence": True, "log_level": 0}
        self._producer = confluent_kafka.Producer(options | {"partitioner": "murmur2"})

    def send(self, records):
        for count, record in enumerate(records, 1):
            self._producer.produce(self._topic, record.value, record.key)
            if count % 20_000 == 0:
                self._producer.flush()
        assert self._producer.flush(120) == 0


def each(workers, metric, **labels):
    return np.array([worker.metric(metric, **labels) for worker in workers])


def wait_quietly(condition, pause=0.5, timeout=900):
    """Seldom enough that the scrapes cost the worker next to nothing."""
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(pause)
