"""One test's view of the servers: its own topics and group, and worker processes on them."""

import json
import os
import signal
import sys
import time
import urllib.error
import urllib.request
import uuid
from pathlib import Path

import confluent_kafka
import redis
from prometheus_client.parser import text_string_to_metric_families

from essvi.demo.servers import HOST, Child, free_port
from essvi.service.kafka import feed
from essvi.service.kafka.clients import admin
from essvi.settings import load_settings
from tests.integration.kafka_server import ApacheKafka, ThreeBrokers

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def wait_for(condition, what, timeout=180):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s for {what}")
        time.sleep(0.1)
    return value


def to_toml(tables, path=()):
    values = [f"{key} = {json.dumps(value)}" for key, value in tables.items() if not isinstance(value, dict)]
    lines = [f"[{'.'.join(map(json.dumps, path))}]", *values] if path else values
    for key, value in tables.items():
        if isinstance(value, dict):
            lines.append(to_toml(value, (*path, key)))
    return "\n".join(lines)


class WorkerProcess(Child):
    """`essvi run`; with `tamper`, under tests/integration/launcher.py, which wraps its steps."""

    def __init__(self, config, log, tamper=None, env=None):
        self.port = free_port()
        program = ["essvi"] if tamper is None else ["tests.integration.launcher", json.dumps(tamper)]
        paths = filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).parents[2])])
        own = {"ESSVI_METRICS__PORT": str(self.port), "PYTHONPATH": os.pathsep.join(paths)}
        command = [sys.executable, "-m", *program, "run", "--config", config]
        super().__init__(command, log, os.environ | own | (env or {}))

    def get(self, path):
        """The status code and the body; 0 if nothing answers."""
        try:
            with _DIRECT.open(f"http://{HOST}:{self.port}{path}", timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def ready(self):
        assert self.running, f"the worker has exited:\n{self.output()[-3000:]}"
        return self.get("/readyz")[0] == 200

    def wait_ready(self):
        wait_for(self.ready, "the worker to be ready", timeout=600)
        return self

    def samples(self, name=None):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        return [sample for family in families for sample in family.samples if name in (None, sample.name)]

    def metric(self, name, **labels):
        """The sum of the matching series."""
        return sum(s.value for s in self.samples(name) if labels.items() <= s.labels.items())

    def partitions(self):
        return {int(sample.labels["partition"]) for sample in self.samples("essvi_lag_records")}

    def logged(self, message):
        """The log lines with this message."""
        lines = [json.loads(line) for line in self.output().split("\n")[:-1] if line.startswith("{")]
        return [line for line in lines if line["message"] == message]

    def kill(self):
        self.stop(grace=0)

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)


class TopicReader:
    """A `read_committed` reader of a whole topic. It is librdkafka, so it shares no code with the worker."""

    def __init__(self, address, topic):
        options = {"bootstrap.servers": address, "group.id": "reader", "enable.auto.commit": False}
        pace = {"fetch.wait.max.ms": 100, "reconnect.backoff.max.ms": 500, "log_level": 0}
        self._consumer = confluent_kafka.Consumer(
            options | pace | {"isolation.level": "read_committed", "enable.partition.eof": True}
        )
        self._topic = topic
        self._values = []
        self._reached = {}

    def values(self):
        """Every value committed before the call, parsed."""
        if not self._consumer.assignment() and not self._assign():
            return []
        ends = wait_for(self._ends, f"the end of {self._topic}")
        wait_for(lambda: self._read_to(ends), f"the records of {self._topic}")
        return list(self._values)

    def _ends(self):
        try:
            assigned = self._consumer.assignment()
            return {p.partition: self._consumer.get_watermark_offsets(p, timeout=10)[1] for p in assigned}
        except confluent_kafka.KafkaException:
            return None

    def _read_to(self, ends):
        while messages := self._consumer.consume(10_000, 0.02):
            for message in messages:
                if not message.error():
                    self._values.append(json.loads(message.value()))
                    self._reached[message.partition()] = message.offset() + 1
                elif message.error().code() == confluent_kafka.KafkaError._PARTITION_EOF:
                    self._reached[message.partition()] = message.offset()
        return all(self._reached.get(partition, 0) >= end for partition, end in ends.items())

    def _assign(self):
        partitions = self._consumer.list_topics(self._topic, timeout=60).topics[self._topic].partitions
        start = confluent_kafka.OFFSET_BEGINNING
        self._consumer.assign([confluent_kafka.TopicPartition(self._topic, p, start) for p in partitions])
        return bool(partitions)

    def close(self):
        self._consumer.close()


class Stack:
    """`configure` it, start workers, `send` records, and read `results()`, `dead_letters()` and `redis`."""

    def __init__(self, broker, redis_server, directory):
        self.broker, self.redis_server, self.directory = broker, redis_server, directory
        self.redis_url = f"redis://{redis_server.address}/0"
        self.redis = redis.Redis.from_url(self.redis_url, decode_responses=True)
        self.config = directory / "essvi.toml"
        self.workers = []
        name = uuid.uuid4().hex[:8]
        topics = {f"{kind}_topic": f"{name}-{kind}" for kind in ("input", "results", "dead_letter", "state")}
        timeouts = {"transaction_timeout": "4s", "connect_timeout": "60s", "request_timeout": "30s"}
        self._tables = {}
        self._readers = []
        self.configure(
            kafka={"group_id": name, "partitions": 2} | topics | timeouts,
            redis={"url": self.redis_url},
            worker={"outage_grace": "1s", "fit_timeout": "60s", "final_fit_timeout": "60s"},
        )
        self.use_broker(broker.address, embedded=not isinstance(broker, ApacheKafka | ThreeBrokers))

    def use_broker(self, address, embedded):
        self.configure(kafka={"bootstrap_servers": address, "session_timeout": "6s" if embedded else "4s"})
        self._results = TopicReader(address, self.settings.kafka.results_topic)
        self._dead_letters = TopicReader(address, self.settings.kafka.dead_letter_topic)
        self._readers += [self._results, self._dead_letters]

    def configure(self, **sections):
        """Adds to the settings file: `configure(defaults={"calendar": "24/7"})`."""
        for section, values in sections.items():
            self._tables[section] = self._tables.get(section, {}) | values
        self.config.write_text(to_toml(self._tables) + "\n")
        self.settings = load_settings(self.config, environ={})

    def worker(self, tamper=None, env=None):
        """A started worker process; see `wait_ready`."""
        log = self.directory / f"worker-{len(self.workers)}.log"
        self.workers.append(WorkerProcess(self.config, log, tamper, env).start())
        return self.workers[-1]

    def send(self, records):
        """Records with `key`, `value` and `ts`, such as `essvi.service.kafka.feed.Message`."""
        return feed.send(self.settings.kafka, records)

    def results(self):
        return self._results.values()

    def committed_offsets(self):
        """The sum of the group's offsets in the input topic."""
        group = self.settings.kafka.group_id
        with admin(self.settings.kafka) as client:
            return sum(
                max(found.offset, 0) for found in client.list_group_offsets({group: None})[group].values()
            )

    def dead_letters(self):
        return self._dead_letters.values()

    def close(self):
        for worker in self.workers:
            worker.kill()
        for client in (*self._readers, self.redis):
            client.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
