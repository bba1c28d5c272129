"""Bridge processes on a `Stack`, and a producer for their sources."""

import json
import os
import sys
from pathlib import Path

import confluent_kafka
from confluent_kafka.admin import AdminClient, NewTopic

from essvi.demo.servers import Child, free_port
from essvi.market.wire.events import Quote, Spot
from essvi.settings import load_settings
from essvi.times import to_text
from tests.integration.stack import TopicReader, WorkerProcess


def inline(value):
    """TOML."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {inline(own)}" for key, own in value.items()) + "}"
    return json.dumps(value)


class BridgeProcess(WorkerProcess):
    """`essvi bridge`. With `step`, under tests/integration/bridge_launcher.py, which signals it there."""

    def __init__(self, config, log, step=None):
        self.port = free_port()
        program = ["essvi"] if step is None else ["tests.integration.bridge_launcher", json.dumps(step)]
        paths = filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).parents[2])])
        own = {"ESSVI_METRICS__PORT": str(self.port), "PYTHONPATH": os.pathsep.join(paths)}
        Child.__init__(
            self, [sys.executable, "-m", *program, "bridge", "--config", config], log, os.environ | own
        )


class Bridges:
    """Creates the source topics, whose `widths` are by short name, and writes the bridges' settings."""

    def __init__(self, stack, widths, sources, **bridge):
        self._stack, self._prefix = stack, stack.settings.kafka.group_id
        self.config = stack.directory / "bridge.toml"
        tables = [source | {"topic": self.topic(source["topic"])} for source in sources]
        head = f"sources = [{', '.join(map(inline, tables))}]\nbridge = {inline(bridge)}\n"
        self.config.write_text(head + stack.config.read_text())
        self.settings = load_settings(self.config, environ={})
        client = {"bootstrap.servers": stack.broker.address, "log_level": 0}
        self.admin = AdminClient(client)
        for created in self.admin.create_topics(
            [NewTopic(self.topic(n), w, 1) for n, w in widths.items()]
        ).values():
            created.result(60)
        self.producer = confluent_kafka.Producer(client | {"enable.idempotence": True})
        self._input = TopicReader(stack.broker.address, stack.settings.kafka.input_topic)

    def topic(self, name):
        return f"{self._prefix}-{name}"

    def send(self, records):
        """Each is a topic's short name, a key or a partition, and a value."""
        for count, (name, key, value) in enumerate(records, 1):
            value = value if isinstance(value, bytes | None) else json.dumps(value).encode()
            self.producer.produce(
                self.topic(name), value, **{"partition" if type(key) is int else "key": key}
            )
            if count % 20_000 == 0:
                self.producer.flush()
        assert self.producer.flush(120) == 0

    def start(self, step=None):
        """The stack ends it with its workers."""
        log = self._stack.directory / f"bridge-{len(self._stack.workers)}.log"
        self._stack.workers.append(BridgeProcess(self.config, log, step).start())
        return self._stack.workers[-1]

    def events(self):
        """Those committed to the input topic, each underlying's in order."""
        return [
            event for value in self._input.values() for event in (value if type(value) is list else [value])
        ]

    def close(self):
        self._input.close()


QUOTES = {
    "topic": "nbbo",
    "type": "quote",
    "fields": {"symbol": "sym", "ts": "t", "bid": "bp", "ask": "ap"},
}
SPOTS = {"topic": "spots", "type": "spot", "fields": {"underlying": "$key", "ts": "at", "price": "last.px"}}


def vendor_record(event):
    """A simulated event as QUOTES or SPOTS reads it, with its topic and key."""
    if type(event) is Spot:
        return "spots", event.underlying, {"at": to_text(event.ts), "last": {"px": event.price}}
    assert type(event) is Quote
    day = event.expiry[2:10].replace("-", "")
    symbol = f"O:{event.underlying}{day}{event.right}{round(1000 * event.strike):08}"
    return "nbbo", symbol, {"sym": symbol, "t": event.ts, "bp": event.bid, "ap": event.ask}
