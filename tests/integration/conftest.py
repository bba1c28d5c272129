"""Real servers. Each pytest process has its own broker, so a test may stop and start it."""

import os
import tempfile
import warnings
from pathlib import Path

import pytest

from essvi.demo import servers
from tests.integration.kafka_server import ApacheKafka, missing_tools
from tests.integration.scenario import MARKET
from tests.integration.stack import Stack


@pytest.fixture(scope="session")
def _broker():
    with tempfile.TemporaryDirectory(prefix="essvi-kafka-") as name:
        if missing := missing_tools():
            message = f"Apache Kafka cannot run without {' and '.join(missing)}"
            if os.environ.get("CI") == "true":
                pytest.fail(message)
            warnings.warn(f"{message}: using the embedded broker", stacklevel=1)
        with (servers.broker if missing else ApacheKafka)(Path(name)) as server:
            yield server


@pytest.fixture
def broker(_broker):
    """Apache Kafka, or the embedded broker where that cannot run; see `address`."""
    return _broker if _broker.running else _broker.start()


@pytest.fixture
def apache_kafka(broker):
    """For tests that the embedded broker cannot serve."""
    if not isinstance(broker, ApacheKafka):
        pytest.skip("needs Apache Kafka, which needs java, mvn and openssl")
    return broker


@pytest.fixture
def stack(broker, redis_server, tmp_path):
    with Stack(broker, redis_server, tmp_path) as stack:
        yield stack
        for worker in stack.workers:
            print(f"--- {worker.log.name}\n{worker.output()[-6000:]}")


@pytest.fixture
def redis_server(tmp_path):
    """An empty Valkey server; see `address`, `stop` and `start`."""
    with servers.valkey(tmp_path) as server:
        yield server


@pytest.fixture
def small_market(stack):
    """Sets the stack up for the market of `scenario`."""
    stack.configure(defaults=MARKET)
