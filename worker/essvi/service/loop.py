"""The worker's loop, for one connection to Kafka. It owns the order of side effects.

    poll → engine → one Kafka transaction → metrics and log → Redis

Any Kafka error ends it. Whatever was not committed is then rebuilt from what was.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from kafka.errors import StaleMetadata

from essvi.service.backend import Backend, Consumer
from essvi.service.kafka.backend import KafkaBackend
from essvi.service.kafka.batches import appended_at, records_of
from essvi.service.kafka.publisher import Publisher
from essvi.service.kafka.topics import TopicLayout
from essvi.service.owned_partitions import OwnedPartitions
from essvi.service.partition import Partition
from essvi.service.telemetry.health import Health
from essvi.service.telemetry.logs import Log
from essvi.service.telemetry.metrics import Metrics
from essvi.service.telemetry.outcome_logging import record_outcomes
from essvi.settings import Settings
from essvi.times import SECOND

log = Log(__name__)

# The times are in seconds. Each is a judgement, made against the figure that it names.
_TICK = 0.25
"""Between questions to the broker about where the partitions end: an eighth of the default `lateness`."""
_LINGER = 0.2
"""How long an outcome may wait for others to share its transaction, while there is more to do. A
transaction takes several round trips, which would otherwise outweigh the fits at a crowded close."""
_BUSY_POLL_MS = 10
"""The poll while an outcome waits: just long enough to see whether more records are coming."""
_STEP = 5.0
"""After this long without a poll, work is put off, so that a rebalance does not wait for slow fits. Half
the default `session_timeout`."""
_CHECKPOINT = 5.0
"""Between commits of a partition that has moved but has no outcome: fresher than a 15 s scrape of its lag."""
_MOST_SNAPSHOTS = 200
"""Snapshots in one transaction, beyond those that its outcomes need: few enough to be written well
within `transaction_timeout`."""


class Loop:
    def __init__(
        self,
        settings: Settings,
        layout: TopicLayout,
        group: Consumer,
        publisher: Publisher,
        holdings: OwnedPartitions,
        metrics: Metrics,
        health: Health,
        backend: Backend | None = None,
    ) -> None:
        self._backend = backend or KafkaBackend(settings.kafka)
        self._clock = self._backend.clock
        self._settings, self._layout, self._group, self._publisher = settings, layout, group, publisher
        self._owned, self._metrics, self._health = holdings, metrics, health
        self._partitions = holdings.partitions
        self._step_began = self._ticked = self._committed = self._checkpointed = 0.0
        self._waiting_since: float | None = None

    def step(self) -> None:
        self._health.beat()
        if self._group.membership is None:
            self._join()
            return
        batches = self._group.poll(_BUSY_POLL_MS if self._waiting_since else round(1000 * _TICK))
        if self._group.membership is None:
            return
        self._step_began = self._clock.monotonic()
        self._owned.take_restatements()
        self._ingest(batches)
        if self._clock.monotonic() - self._ticked >= _TICK:
            self._tick()
        if self._waiting_since and (not batches or self._clock.monotonic() - self._committed >= _LINGER):
            self._commit()

    def _join(self) -> None:
        self._health.waiting("joining the group")
        assigned = self._group.join()
        if assigned is None:
            return
        if self._backend.topics() != self._layout:
            raise StaleMetadata("a topic has gained partitions, or has been replaced")
        self._metrics.rebalances.inc()
        log.info("joined", generation=self._group.membership.generation_id, partitions=sorted(assigned))
        self._health.waiting("recovering")
        self._owned.settle(assigned, self._layout, self._health)
        for partition in self._partitions.values():
            self._group.seek(partition.index, partition.position)
            partition.silence.interrupt()
        self._waiting_since = self._clock.monotonic()

    def _ingest(self, batches: Mapping[int, list[Any]]) -> None:
        polled_at = round(self._clock.time() * SECOND)

        def pauses(partition: Partition, polled: list[Any]) -> Iterator[None]:
            for batch in polled:
                records = records_of([batch], partition.position)
                yield from partition.ingest(records, appended_at(batch) or polled_at)

        for index, polled in batches.items():
            partition = self._partitions[index]
            if not self._work(pauses(partition, polled)):
                self._group.seek(index, partition.position)

    def _work(self, pauses: Iterator[None]) -> bool:
        """Commits on the way. False if the work was cut short."""
        if self._out_of_time():
            return False
        for _ in pauses:
            now = self._clock.monotonic()
            self._waiting_since = self._waiting_since or now
            if now - self._waiting_since >= _LINGER:
                self._commit()
            if self._out_of_time():
                return False
        return True

    def _out_of_time(self) -> bool:
        return self._health.stopping or self._clock.monotonic() - self._step_began > _STEP

    def _tick(self) -> None:
        self._owned.take_counts()
        asked_at = self._ticked = self._clock.monotonic()
        ends = self._group.ends(list(self._partitions))
        if ends is None:
            self._health.lost_kafka()
            for partition in self._partitions.values():
                partition.silence.interrupt()
        else:
            self._health.working()
            self._credit_silence(ends, asked_at)
        now = self._clock.monotonic()
        overdue = {index: partition.overdue(now) for index, partition in self._partitions.items()}
        if ends is not None and (any(overdue.values()) or now - self._checkpointed >= _CHECKPOINT):
            self._commit(overdue)

    def _credit_silence(self, ends: Mapping[int, int], asked_at: float) -> None:
        trusted = self._health.seconds_since_outage() >= self._settings.worker.outage_grace.total_seconds()
        for index, partition in self._partitions.items():
            partition.end = ends[index]
            if partition.position < partition.end:
                partition.position = max(partition.position, self._group.position(index))
            seconds = partition.silence.observe(partition.position, partition.end, asked_at)
            if seconds is not None:
                self._work(partition.idle(partition.silence.credit(seconds, partition.position, trusted)))

    def _commit(self, snapshots: Mapping[int, list[str]] | None = None) -> None:
        """Commits the partitions that have outcomes; with `snapshots`, every one that has moved."""
        self._owned.take_restatements()
        publications, room = [], _MOST_SNAPSHOTS
        for index, partition in self._partitions.items():
            names = (snapshots or {}).get(index, [])[:room]
            room -= len(names)
            due = snapshots is not None or partition.pending or partition.engine.urgent
            if due and (publication := partition.prepare(names)):
                publications.append(publication)
        if publications:
            with self._metrics.commit_seconds.time():
                self._publisher.commit(publications, self._group.membership)
        for publication in publications:
            self._partitions[publication.partition].confirm(publication)
            record_outcomes(publication, self._metrics)
            if publication.updates:
                self._owned.view.publish(publication.partition, publication.updates, publication.next_result)
        self._waiting_since, self._committed = None, self._clock.monotonic()
        if snapshots is not None:
            self._checkpointed = self._committed

    def finish(self, deadline: float) -> None:
        """Commits what is in hand, then as many snapshots as there is time for."""
        if self._group.membership is None:
            return
        self._commit({})
        while self._clock.monotonic() < deadline:
            settled = {i: p for i, p in self._partitions.items() if p.position >= p.checkpoint.output}
            uncovered = {index: list(partition.engine.uncovered) for index, partition in settled.items()}
            if not any(uncovered.values()):
                return
            self._commit(uncovered)
