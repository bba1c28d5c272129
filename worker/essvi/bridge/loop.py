"""The bridge's loop, for one connection to Kafka. It owns the order of side effects.

    poll → translate → merge → commit the last transaction → open the next → metrics and log

A transaction stays open while the next one's events are being read. That overlaps the two, and a worker
takes an open transaction for a backlog: if the bridge is killed, the gap is not at once taken for silence.

Any error ends the loop. Whatever was not committed is then read again.
"""

import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from essvi.bridge.kafka.reader import Reader
from essvi.bridge.kafka.writer import Writer
from essvi.bridge.metrics import BridgeMetrics
from essvi.bridge.ordering.merge import Ends, Merge, Partition
from essvi.bridge.ordering.partition_queue import Entry, PartitionQueue, Position
from essvi.bridge.outgoing import Shipment, ship
from essvi.bridge.translation import Translator
from essvi.service.telemetry.health import Health
from essvi.service.telemetry.logs import Log
from essvi.settings import Settings
from essvi.times import micros

log = Log(__name__)

_TICK = 0.1
"""Seconds between transactions, and between questions about where the partitions end. An event is delayed
by up to four of these beyond `max_wait`; with its default that stays under the default `lateness`."""
_BACKLOG_TICK = 0.5
"""The same while fetched records are left over. A commit blocks for some tens of milliseconds, which would
be a large share of the shorter tick."""
_CHECKPOINT = 5.0
"""Seconds between commits while records give no events: what a restart may read again. As the worker's."""
_WAITING_EVENTS = 40_000
"""Translated events that the partitions share room for: about 10 MB, and a few tenths of a second's work."""
_LEAST_ROOM = 500
"""Of one partition, however many there are: one full record of the input topic."""
_WAITING_FETCHES = 2
"""A partition with this many is paused. With one, it would run dry while the next was on its way."""


class _Open(NamedTuple):
    shipment: Shipment
    positions: dict[Partition, Position]


class Loop:
    def __init__(
        self,
        settings: Settings,
        translators: Mapping[str, Translator],
        reader: Reader,
        writer: Writer,
        metrics: BridgeMetrics,
        health: Health,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._settings, self._translators, self._reader, self._writer = settings, translators, reader, writer
        self._metrics, self._health, self._clock = metrics, health, clock
        self._open: _Open | None = None
        self._assign({})

    def _assign(self, starts: Mapping[Partition, Position]) -> None:
        settings = self._settings
        room = max(_WAITING_EVENTS // max(len(starts), 1), _LEAST_ROOM)
        # A stamp that is set aside goes out early, so it must be one that the worker will hold.
        jump = max(micros(market.max_jump) for market in (settings.defaults, *settings.underlyings.values()))
        self._queues = {name: PartitionQueue(name, start, room, jump) for name, start in starts.items()}
        self._starts = {name: start.offset for name, start in starts.items()}
        self._merge = Merge(self._queues, settings.bridge.max_wait.total_seconds())
        self._merged: list[Entry] = []
        self._committed: dict[Partition, Position] = {}
        self._busy = False
        self._ticked = self._checkpointed = float("-inf")
        self._metrics.assigned(len(starts))

    def step(self) -> None:
        self._health.beat()
        if self._reader.membership is None:
            self._join()
            return
        fetched = self._reader.poll(0 if self._busy else round(1000 * _TICK / 2), self._starts)
        if self._reader.membership is None:
            return
        for name, records in fetched.items():
            self._queues[name].fetches.append(self._translators[name[0]].translate_all(records))
        unfinished = self._fill()
        due = self._clock() - self._ticked >= (_BACKLOG_TICK if unfinished else _TICK)
        if due:
            self._ask_for_ends()
        taken = self._merge.take()
        self._merged += taken
        self._busy = bool(taken) or unfinished
        if due:
            self._turn_over()

    def _join(self) -> None:
        self._health.waiting("joining the group")
        if self._open:
            self._open = None
            self._writer.abort()
        self._assign({})
        if (starts := self._reader.join()) is None:
            return
        self._assign({name: start.position for name, start in starts.items()})
        self._metrics.rebalances.inc()
        log.info("joined", partitions=[f"{topic}/{number}" for topic, number in starts])
        for (topic, number), (position, lost) in starts.items():
            if lost:
                self._metrics.resets.inc()
                log.error(
                    "the committed offset is not in the source; reading from its oldest record",
                    topic=topic,
                    partition=number,
                    committed=lost.offset,
                    oldest=position.offset,
                )

    def _fill(self) -> bool:
        """True if it made progress and has more in hand."""
        unfinished, deadline = False, self._clock() + _BACKLOG_TICK
        for (topic, _), queue in self._queues.items():
            if queue.fetches:
                records, skipped = queue.fill()
                self._metrics.records.add(topic, records)
                self._metrics.skipped.add(topic, skipped)
                unfinished |= bool(records and queue.fetches)
                if records and self._clock() > deadline:
                    unfinished = True  # the open transaction must not wait for hundreds of partitions
                    break
        self._reader.pause_only(
            {n for n, queue in self._queues.items() if len(queue.fetches) >= _WAITING_FETCHES}
        )
        return unfinished

    def _ask_for_ends(self) -> None:
        asked = self._clock()
        if (ends := self._reader.ends(self._queues)) is None:
            self._health.lost_kafka()
            return
        self._health.working()
        for name, queue in self._queues.items():
            if queue.read_to < ends[name] and not queue.fetches:
                queue.pass_to(self._reader.position(name))
        self._merge.observe(Ends(asked, self._clock(), ends))
        committed = self._starts | {name: position.offset for name, position in self._committed.items()}
        self._metrics.show_lags({name: ends[name] - committed[name] for name in self._queues})
        self._metrics.waiting.set(sum(map(len, self._queues.values())))

    def _turn_over(self) -> None:
        """Commits the open transaction, and at once opens the next if there is anything for it."""
        shipment = ship(self._merged, self._settings, self._writer.input_partitions())
        self._merged = []
        self._commit()
        positions = {n: q.position for n, q in self._queues.items() if q.position != self._committed.get(n)}
        self._ticked = self._clock()
        checkpoint_due = self._ticked - self._checkpointed >= _CHECKPOINT
        if positions and (shipment.records or shipment.unwanted or checkpoint_due):
            self._writer.begin(shipment.records)
            self._open, self._checkpointed = _Open(shipment, positions), self._ticked

    def _commit(self) -> None:
        if self._open is None:
            return
        with self._metrics.commit_seconds.time():
            self._writer.commit(self._open.positions, self._reader.membership)
        (shipment, positions), self._open = self._open, None
        self._committed |= positions
        self._metrics.count(shipment)
        if shipment.letters:
            topic, partition, refusal, _ = shipment.letters[0]
            first = {"origin": f"{topic}/{partition}/{refusal.offset}", "reason": refusal.reason}
            log.warning("dead letters", count=len(shipment.letters), **first, detail=refusal.detail)

    def finish(self) -> None:
        """Commits what has had its turn. The rest is left for a successor."""
        if self._reader.membership is not None:
            self._checkpointed = float("-inf")
            self._turn_over()
            self._commit()
        elif self._open:
            self._writer.abort()
