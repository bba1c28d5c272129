"""The catalogue of the worker's own metrics. Those by underlying or partition are in `gauges`.

Every label here takes its values from a fixed set, so no input can add a series.
"""

from collections.abc import Iterable
from importlib.metadata import version

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)

from essvi.engine import outcomes
from essvi.engine.fit import reasons
from essvi.engine.outcomes import Notice, Outcome, Refusal
from essvi.market.wire.events import EVENT_NAMES
from essvi.service.state.publication_state import SERVICE_FAILURE_REASONS

EVENT_TYPES = tuple(EVENT_NAMES.values())
RESET_REASONS = ("expired", "missing", "moved", "new_log", "state_lost")
_STATUSES = ("intraday", "final")
_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
"""Histogram buckets in steps of 1, 2.5, 5: from a small warm fit to the default `final_fit_timeout`."""


class Tally:
    """A counter with one label, whose series all start at zero. Any other value counts as `other`."""

    def __init__(self, counter: Counter, values: Iterable[str]) -> None:
        self._counter = counter
        self._series = {value: counter.labels(value) for value in values}

    def add(self, value: str | None, amount: int = 1) -> None:
        (self._series.get(value or "") or self._counter.labels("other")).inc(amount)


class Metrics:
    """One worker's registry."""

    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        build = Gauge("essvi_build_info", "Always 1.", ["version"], registry=self.registry)
        build.labels(version("essvi-worker")).set(1)
        self._declare_input()
        self._declare_output()
        self._declare_delivery()

    def _declare_input(self) -> None:
        self.records = self._counter("records", "Records read from the input topic.")
        self.reread = self._counter("reread_records", "Records read again to rebuild a window.")
        self.events = self._tally("events", "Events accepted.", "type", EVENT_TYPES)
        self.late = self._counter("late_events", "Events that came after their instant had fired.")
        self.dead_letters = self._tally("dead_letters", "Events refused.", "reason", outcomes.REFUSAL_REASONS)
        self.notices = self._tally(
            "notices", "Times that an underlying's state was dropped.", "reason", outcomes.NOTICE_REASONS
        )

    def _declare_output(self) -> None:
        failures = reasons.FAILURE_REASONS + SERVICE_FAILURE_REASONS
        self.surfaces = self._tally("surfaces", "Surfaces published.", "status", _STATUSES)
        self.failures = self._tally("failures", "Instants that gave no surface.", "reason", failures)
        self.failed_finals = self._counter("failed_finals", "Closes that gave no surface.")
        self.fits = self._tally("fits", "Published fits, by how they started.", "start", ("warm", "cold"))
        self.breaches = self._tally(
            "quality_breaches", "Quality limits broken.", "reason", reasons.QUALITY_REASONS
        )
        self.dropped = self._tally(
            "dropped_options", "Options left out of published fits.", "reason", reasons.DROP_REASONS
        )
        self.fit_seconds = self._histogram("fit_duration", "A recalibration, from window to checked JSON.")

    def _declare_delivery(self) -> None:
        self.ready = self._gauge("ready", "1 while /readyz succeeds.")
        self.commit_seconds = self._histogram("commit_duration", "A Kafka transaction.")
        self.kafka_errors = self._counter("kafka_errors", "Kafka failures that made the worker reconnect.")
        self.rebalances = self._counter("rebalances", "Assignments received from the group.")
        self.resets = self._tally(
            "offset_resets", "Partitions not resumed from their committed offset.", "reason", RESET_REASONS
        )
        self.redis_up = self._gauge("redis_up", "1 if the last exchange with Redis succeeded.")
        self.redis_errors = self._counter("redis_errors", "Failed exchanges with Redis.")
        self.redis_behind_since = self._gauge(
            "redis_behind_since_timestamp_seconds", "Since when Redis may lack a result; 0 if it has all."
        )
        self.redis_full = self._gauge("redis_full", "1 while Redis refuses writes for lack of memory.")
        self.redis_memory = self._gauge(
            "redis_memory_ratio", "Share of maxmemory used on the fullest Redis server; 0 if none is known."
        )
        self.redis_evicted = self._counter("redis_evicted_keys", "Keys that Redis dropped to make room.")
        self.restatements = self._counter("restatements", "Finals of `essvi restate` that this worker read.")
        self.redis_caught_up = self._counter(
            "redis_caught_up_surfaces", "Surfaces read back from the results topic for Redis."
        )

    def count(self, outcome: Outcome) -> None:
        """Counts an outcome that has been committed."""
        if isinstance(outcome, Refusal):
            self.dead_letters.add(outcome.reason, outcome.count)
            return
        if isinstance(outcome, Notice):
            self.notices.add(outcome.reason)
            return
        for breach in outcome.breaches:
            self.breaches.add(breach)
        if outcome.document is None or outcome.text is None:
            self.failures.add(outcome.reason)
            self.failed_finals.inc(outcome.final)
            return
        self.surfaces.add(outcome.document.status)
        self.fits.add("warm" if outcome.document.fit.warm_start else "cold")
        for reason, options in outcome.document.fit.dropped.items():
            self.dropped.add(reason, options)

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"essvi_{name}_total", text, labels, registry=self.registry)

    def _tally(self, name: str, text: str, label: str, values: Iterable[str]) -> Tally:
        return Tally(self._counter(name, text, label), values)

    def _gauge(self, name: str, text: str) -> Gauge:
        return Gauge(f"essvi_{name}", text, registry=self.registry)

    def _histogram(self, name: str, text: str) -> Histogram:
        return Histogram(f"essvi_{name}_seconds", text, buckets=_SECONDS, registry=self.registry)
