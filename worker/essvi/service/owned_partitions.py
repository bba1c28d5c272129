"""The partitions that this worker owns."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from typing import Protocol

from essvi.service.backend import Backend
from essvi.service.bounded_fits import Recalibrate
from essvi.service.kafka.topics import TopicLayout
from essvi.service.partition import Partition
from essvi.service.redis.restatements import Restatements
from essvi.service.redis.writer import Update
from essvi.service.state.recovery import Recovery
from essvi.service.state.split_detection import SplitDetection
from essvi.service.telemetry.gauges import Reading
from essvi.service.telemetry.health import Health
from essvi.service.telemetry.logs import Log
from essvi.service.telemetry.metrics import Metrics
from essvi.settings import Settings

log = Log(__name__)

_PRICES = ("quote", "trade", "spot", "forward")
"""The events that show which partition carries an underlying. Others may come on any, or on all."""


class View(Protocol):
    """Where committed results go next. See `redis.view.RedisView`. No method blocks."""

    def own(
        self, partition: int, results_partition: int, statuses: Mapping[str, str], results_read: int | None
    ) -> None: ...
    def release(self, partition: int) -> None: ...
    def publish(self, partition: int, updates: Sequence[Update], next_offset: int | None) -> None: ...
    def restatements(self) -> dict[int, Restatements]: ...


class OwnedPartitions:
    """They outlive a connection to Kafka, so an outage costs no recovery and takes no gauge away."""

    def __init__(
        self,
        settings: Settings,
        fits: Recalibrate,
        view: View,
        sources: SplitDetection,
        metrics: Metrics,
        backend: Backend | None = None,
    ) -> None:
        self._backend = backend
        self._settings, self._fits, self._sources, self._metrics = settings, fits, sources, metrics
        self.view = view
        self.partitions: dict[int, Partition] = {}
        self._layout: TopicLayout | None = None

    def settle(self, assigned: set[int], layout: TopicLayout, health: Health) -> None:
        """Drops the partitions that have gone, and recovers any that another worker may have advanced."""
        self.take_counts()
        for index in self.partitions.keys() - assigned:
            del self.partitions[index]
            self.view.release(index)
        if layout != self._layout:
            self.distrust()
        self._layout = layout
        with closing(Recovery(self._settings.kafka, layout, self._backend)) as recovery:
            for index in sorted(assigned):
                health.beat()
                committed = recovery.committed(index)
                held = self.partitions.get(index)
                if held is None or not held.is_current(committed):
                    self._recover(index, layout, recovery, committed)
        names = {name for partition in self.partitions.values() for name in partition.engine.underlyings}
        self._sources.keep(assigned, names)

    def distrust(self) -> None:
        """Has every partition recovered afresh at the next `settle`."""
        for partition in self.partitions.values():
            partition.sound = False

    def _recover(self, index: int, layout: TopicLayout, recovery: Recovery, committed: object) -> None:
        def others() -> int:
            return sum(len(p.engine.underlyings) for p in self.partitions.values() if p.index != index)

        start = time.monotonic()
        partition = Partition(index, self._settings, layout, self._fits, self._sources, others)
        if reset := partition.recover(recovery, committed):
            self._metrics.resets.add(reset)
        self.partitions[index] = partition
        statuses = {name: standing.status for name, standing in partition.standings.items()}
        self.view.own(index, partition.results_partition, statuses, partition.results_read)
        log.info(
            "recovered",
            partition=index,
            underlyings=len(partition.engine.underlyings),
            offset=partition.position,
            reread=max(partition.checkpoint.output - partition.position, 0),
            seconds=round(time.monotonic() - start, 3),
        )

    def take_restatements(self) -> None:
        for index, found in self.view.restatements().items():
            self.partitions[index].note_restatements(found)

    def take_counts(self) -> None:
        """Moves the engines' counts to the metrics, and notes which partition carries what."""
        totals: dict[str, int] = {}
        for partition in self.partitions.values():
            self._metrics.records.inc(partition.read)
            self._metrics.reread.inc(partition.reread)
            partition.read = partition.reread = 0
            heard = set()
            for (name, kind), count in partition.engine.take_counts().items():
                totals[kind] = totals.get(kind, 0) + count
                if kind in _PRICES:
                    heard.add(name)
            for name in heard:
                underlying = partition.engine.underlyings[name]
                self._sources.heard(name, partition.index, underlying.event_time or 0, underlying.options)
        self._metrics.late.inc(totals.pop("late", 0))
        for kind, count in totals.items():
            self._metrics.events.add(kind, count)

    # These two are called by the HTTP thread, hence the copies.

    def readings(self) -> Iterator[Reading]:
        for partition in self.partitions.copy().values():
            underlyings = partition.engine.underlyings.copy()
            for name in underlyings.keys() | partition.standings.copy().keys():
                held = underlyings.get(name)  # a close can be restated for a name that never sent an event
                event_time, options = (held.event_time, held.options) if held else (None, 0)
                yield Reading(
                    name, partition.standing(name), event_time, options, self._sources.is_split(name)
                )

    def lags(self) -> dict[int, int]:
        return {index: max(p.end - p.position, 0) for index, p in self.partitions.copy().items()}
