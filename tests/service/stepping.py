"""Workers on the back end in memory, stepped by hand."""

import json
from contextlib import suppress

from kafka import TopicPartition
from kafka.errors import KafkaError

from essvi.engine.core import Engine
from essvi.engine.fit.recalibrate import attempt
from essvi.engine.outcomes import Attempt
from essvi.service.connection import Connection
from essvi.service.memory import MemoryBackend
from essvi.service.owned_partitions import OwnedPartitions
from essvi.service.state.split_detection import SplitDetection
from essvi.service.telemetry.health import Health
from essvi.service.telemetry.metrics import Metrics
from essvi.settings import Settings
from essvi.simulation import CLOSE
from essvi.times import DAY, SECOND
from tests.integration.scenario import MARKET, Audit, same_surface

TICK = 0.25


class RecordingView:
    """In place of Redis."""

    def __init__(self):
        self.updates = []

    def own(self, *_):
        pass

    def release(self, _):
        pass

    def publish(self, _, updates, __):
        self.updates += updates

    def restatements(self):
        return {}


class SteppedWorker:
    def __init__(self, settings, backend):
        self.clock, self.view, self.metrics = backend.clock, RecordingView(), Metrics()
        self.health = Health(self.clock.monotonic)
        sources = SplitDetection(settings, self.clock.monotonic)
        self.owned = OwnedPartitions(settings, attempt, self.view, sources, self.metrics, backend)
        self.connection = Connection(settings, backend, self.owned, self.metrics, self.health)

    def step(self):
        self.clock.now += TICK
        self.connection.step()

    def run(self, seconds=3):
        """Steps through that much time, past any failure."""
        for _ in range(round(seconds / TICK)):
            with suppress(KafkaError):
                self.step()
        return self

    def metric(self, name, **labels):
        return self.metrics.registry.get_sample_value(name, labels)


class Cluster:
    """Two partitions: AAA's and everything else's. The clock starts ten days after the events."""

    def __init__(self, now=CLOSE + 10 * DAY, **market):
        self.market = MARKET | market
        self.backend = MemoryBackend(self.settings().kafka, now / SECOND)

    def settings(self, **market):
        return Settings.model_validate({"kafka": {"partitions": 2}, "defaults": self.market | market})

    def worker(self, **market):
        return SteppedWorker(self.settings(**market), self.backend)

    def send(self, records, partitions=None):
        for record in records:
            for index in partitions or [int(record.key != b"AAA")]:
                target = TopicPartition(self.backend.kafka.input_topic, index)
                self.backend.append(target, record.key, record.value)

    def _values(self, topic):
        return [json.loads(record.value) for record in self.backend.committed_records(topic)]

    def results(self):
        return self._values(self.backend.kafka.results_topic)

    def finals(self):
        return [surface for surface in self.results() if surface["status"] == "final"]

    def dead_letters(self):
        return self._values(self.backend.kafka.dead_letter_topic)

    def undisturbed(self, records):
        """The surfaces of an engine with no service around it."""
        engine = Engine(self.settings())
        for offset, record in enumerate(records):
            engine.ingest(record.value, offset, record.key)
        engine.finish()
        return [json.loads(o.text) for o in engine.drain() if isinstance(o, Attempt) and o.text]

    def assert_as_undisturbed(self, records):
        audit, expected = Audit(), self.undisturbed(records)
        assert any(surface["status"] == "final" for surface in expected)
        audit.compare("topic", self.results(), expected, same_surface)
        assert audit == Audit()
