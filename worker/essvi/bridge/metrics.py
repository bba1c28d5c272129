"""The catalogue of the bridge's metrics. Labels take their values from the settings or from fixed sets."""

from collections.abc import Iterable, Mapping

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)

from essvi.bridge.mapping.rule import EVENT_TYPES
from essvi.bridge.ordering.merge import Partition
from essvi.bridge.outgoing import Shipment
from essvi.bridge.translation import DEAD_LETTER_REASONS
from essvi.service.telemetry.metrics import Tally
from essvi.times import SECOND

_PREFIX = "essvi_bridge_"


class BridgeMetrics:
    """One bridge's registry."""

    def __init__(self, topics: Iterable[str]) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        topics = set(topics)
        self.records = self._tally("records", "Source records read.", "topic", topics)
        self.skipped = self._tally("skipped_records", "Records that no source is about.", "topic", topics)
        self.events = self._tally("events", "Events committed to the input topic.", "type", EVENT_TYPES)
        self.unwanted = self._counter("unwanted_events", "Events left out by `bridge.underlyings`.")
        self.dead_letters = self._tally("dead_letters", "Messages refused.", "reason", DEAD_LETTER_REASONS)
        self.errors = self._tally(
            "errors", "Failures that made it reconnect.", "server", ("kafka", "registry")
        )
        self.rebalances = self._counter("rebalances", "Assignments received from the group.")
        self.resets = self._counter("offset_resets", "Partitions whose committed offset was gone.")
        self.ready = self._gauge("ready", "1 while /readyz succeeds.")
        self.partitions = self._gauge("partitions", "Source partitions assigned; 0 on standby.")
        self.waiting = self._gauge("waiting_events", "Events read and waiting for their turn.")
        self.event_time = self._gauge("event_timestamp_seconds", "The `ts` of the last event committed.")
        self._lag = self._gauge("lag_records", "Source records not yet committed.", "topic", "partition")
        self.commit_seconds = Histogram(
            f"{_PREFIX}commit_duration_seconds", "The commit of a transaction.", registry=self.registry
        )

    def count(self, shipment: Shipment) -> None:
        """Counts what has been committed."""
        for kind, count in shipment.events.items():
            self.events.add(kind, count)
        for letter in shipment.letters:
            self.dead_letters.add(letter.refusal.reason, letter.refusal.count)
        self.unwanted.inc(shipment.unwanted)
        if shipment.event_time:
            self.event_time.set(shipment.event_time / SECOND)

    def assigned(self, partitions: int) -> None:
        """Removes the series of the partitions held before."""
        self._lag.clear()
        self.partitions.set(partitions)
        self.waiting.set(0)

    def show_lags(self, lags: Mapping[Partition, int]) -> None:
        for (topic, partition), lag in lags.items():
            self._lag.labels(topic, partition).set(max(lag, 0))

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"{_PREFIX}{name}_total", text, labels, registry=self.registry)

    def _tally(self, name: str, text: str, label: str, values: Iterable[str]) -> Tally:
        return Tally(self._counter(name, text, label), values)

    def _gauge(self, name: str, text: str, *labels: str) -> Gauge:
        return Gauge(f"{_PREFIX}{name}", text, labels, registry=self.registry)
