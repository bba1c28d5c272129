"""The bridge's reader and writer over lists, with the time in the test's hands."""

import json
import random

from essvi.bridge import loop
from essvi.bridge.kafka.reader import Start
from essvi.bridge.metrics import BridgeMetrics
from essvi.bridge.ordering.partition_queue import Position
from essvi.bridge.translation import translators
from essvi.service.telemetry.health import Health
from essvi.settings import Settings

TICKS = {
    "topic": "t",
    "type": "spot",
    "where": {"u": "*"},
    "fields": {"underlying": "u", "ts": "t", "price": "p"},
}


def tick(ts, price=1, name="XYZ"):
    return {"u": name, "t": ts, "p": price}


class Rig:
    """`append` to the `logs`, `run`, and read what was committed in `events` and `letters`."""

    FETCH = 20
    INPUT_PARTITIONS = 3

    def __init__(self, monkeypatch, partitions, room=1000, rng=None, sources=(), **sections):
        monkeypatch.setattr(loop, "_WAITING_EVENTS", room)
        monkeypatch.setattr(loop, "_LEAST_ROOM", 10)
        self.settings = Settings.model_validate({"sources": [TICKS, *sources]} | sections)
        self.logs = {("t", n): [] for n in range(partitions)}
        self.names, self.rng = list(self.logs), rng or random.Random(0)
        self.now, self.answering, self.stalled = 0.0, True, set()
        self.records, self.events, self.letters = [], [], []
        self.committed = dict.fromkeys(self.logs, Position(0))
        self.kill()

    def append(self, name, value):
        self.logs[name].append(json.dumps(value).encode())

    def kill(self):
        self.membership = self.pending = None
        self.metrics, self.health = BridgeMetrics(["t"]), Health()
        parts = translators(self.settings, None), self, self, self.metrics, self.health
        self.loop = loop.Loop(self.settings, *parts, clock=lambda: self.now)

    def rebalance(self):
        self.membership = None

    def run(self, seconds):
        end = self.now + seconds
        while self.now < end:
            self.now += 0.0251
            self.loop.step()

    def drained(self):
        return all(self.committed[name].offset == len(log) for name, log in self.logs.items())

    def run_until_drained(self):
        while not self.drained():
            assert self.now < 1000, "the bridge is stuck"
            self.run(0.1)

    # The reader.

    def join(self):
        self.membership, self.paused = object(), set()
        self.fetched = {name: position.offset for name, position in self.committed.items()}
        return {name: Start(position) for name, position in self.committed.items()}

    def poll(self, timeout_ms, starts):
        """One partition at a time, in no order."""
        ready = [
            n
            for n in self.names
            if n not in self.paused | self.stalled and self.fetched[n] < len(self.logs[n])
        ]
        if not ready:
            return {}
        name = self.rng.choice(ready)
        offsets = range(self.fetched[name], min(self.fetched[name] + self.FETCH, len(self.logs[name])))
        self.fetched[name] = offsets.stop
        return {name: iter([(offset, None, self.logs[name][offset]) for offset in offsets])}

    def pause_only(self, partitions):
        self.paused = partitions

    def position(self, partition):
        return self.fetched[partition]

    def ends(self, partitions):
        return {name: len(self.logs[name]) for name in partitions} if self.answering else None

    # The writer.

    def input_partitions(self):
        return self.INPUT_PARTITIONS

    def begin(self, records):
        assert self.pending is None
        self.pending = records

    def abort(self):
        self.pending = None

    def commit(self, positions, membership):
        assert membership is self.membership is not None
        self.committed |= positions
        self.records += self.pending
        for record in self.pending:
            value = json.loads(record.value)
            if record.topic == self.settings.kafka.dead_letter_topic:
                self.letters.append(value)
            elif record.key:
                assert {event["underlying"] for event in value} == {record.key.decode()}
                self.events += value
        self.pending = None
