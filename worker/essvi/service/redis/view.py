"""Redis as a view of the results topic, kept on a thread of its own so that it never holds up a fit."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import cast

import redis
from kafka import TopicPartition
from kafka.errors import KafkaError
from redis.exceptions import ClusterDownError, OutOfMemoryError, ReadOnlyError

from essvi import keys
from essvi.service.kafka.log_reader import LogReader
from essvi.service.redis.catch_up import Lane, catch_up
from essvi.service.redis.memory import MemoryWatch, is_full
from essvi.service.redis.restatements import Restatements, ResultsFollower, with_status
from essvi.service.redis.writer import RedisWriter, Update, Written, harmless_write
from essvi.service.state.split_detection import SplitDetection
from essvi.service.telemetry.logs import Log
from essvi.service.telemetry.metrics import Metrics
from essvi.settings.kafka import KafkaSettings

log = Log(__name__)

_CHECK_EVERY = 1.0
"""Seconds until a flush or a failover is noticed, or a failed write is tried again. A judgement: well
under the default `every`, for a few small commands."""
_MEMORY_EVERY = 5.0
"""Seconds between readings of Redis's memory: three to each scrape of the shipped Prometheus settings."""
_IDLE_WAIT = 0.25
"""The longest sleep on an empty queue, so that a check is a quarter of its interval late at most."""
_KAFKA_PATIENCE = 5.0
"""Seconds that a read for the refill may hold up new writes. The same as the default `redis.timeout`."""
_ABOUT_THE_SERVER = (ReadOnlyError, OutOfMemoryError, ClusterDownError)


class RedisView:
    """The public methods only queue. A write that fails is dropped, and read back from Kafka later."""

    def __init__(
        self, kafka: KafkaSettings, writer: RedisWriter, sources: SplitDetection, metrics: Metrics
    ) -> None:
        self._kafka, self._writer, self._sources, self._metrics = kafka, writer, sources, metrics
        self._queue: SimpleQueue[Callable[[], object]] = SimpleQueue()
        self._lanes: dict[int, Lane] = {}
        self._reader: LogReader | None = None
        self._pass: Iterator[int] | None = None
        self._turn = 0
        self._follower = ResultsFollower(kafka)
        self._memory = MemoryWatch(writer.servers, metrics)
        self._next_check = self._next_memory_check = self._retry_at = self._behind_since = 0.0
        self._failing = False

    def start(self) -> None:
        threading.Thread(target=self._run, name="redis", daemon=True).start()
        self._follower.start()

    def own(
        self,
        partition: int,
        results_partition: int,
        statuses: Mapping[str, str],
        results_read: int | None = None,
    ) -> None:
        """Restatements are looked for from the offset `results_read` on; by default, from now on."""
        topic = self._kafka.results_topic
        key = keys.cursor(self._kafka.group_id, topic, results_partition, partition)
        lane = Lane(TopicPartition(topic, results_partition), key, dict(statuses))
        self._queue.put(partial(self._replace, partition, lane))

        def on_progress(updates: list[Update], offset: int) -> None:
            self._queue.put(partial(self._restate, lane, updates, offset))

        self._follower.follow(partition, lane.results, results_read, on_progress)

    def restatements(self) -> dict[int, Restatements]:
        """By partition, the finals of `essvi restate` that have been read since the last call."""
        return self._follower.take()

    def release(self, partition: int) -> None:
        self._follower.release(partition)
        self._queue.put(partial(self._replace, partition, None))

    def publish(self, partition: int, updates: Sequence[Update], next_offset: int | None) -> None:
        """Updates that have been committed; `next_offset` follows the last surface, if there is one."""
        self._queue.put(partial(self._publish, partition, updates, next_offset))

    def flush(self, timeout: float) -> None:
        """Waits until everything queued has been tried."""
        done = threading.Event()
        self._queue.put(self._check)  # which moves the cursors, so that the next owner reads little again
        self._queue.put(done.set)
        done.wait(timeout)

    def _run(self) -> None:
        while True:
            catching_up = self._behind() and time.monotonic() >= self._retry_at
            with self._surviving(), suppress(Empty):
                self._queue.get(timeout=0 if catching_up else _IDLE_WAIT)()
            if time.monotonic() >= self._next_check:
                with self._surviving():
                    self._check()
                self._next_check = time.monotonic() + _CHECK_EVERY
            if self._queue.empty() and self._behind() and time.monotonic() >= self._retry_at:
                with self._surviving():
                    self._catch_up_a_step()
            self._behind_since = (self._behind_since or time.time()) if self._behind() else 0
            self._metrics.redis_behind_since.set(self._behind_since)

    def _behind(self) -> list[Lane]:
        return [lane for lane in self._lanes.values() if lane.cursor is None]

    def _replace(self, partition: int, lane: Lane | None) -> None:
        if self._lanes.pop(partition, None):
            self._pass = None
        if lane:
            self._lanes[partition] = lane

    def _publish(self, partition: int, updates: Sequence[Update], next_offset: int | None) -> None:
        lane = self._lanes[partition]
        lane.statuses.update((update.underlying, update.status) for update in updates)
        lane.published = next_offset or lane.published
        self._write(lane, updates)

    def _restate(self, lane: Lane, updates: Sequence[Update], offset: int) -> None:
        lane.followed, updates = offset, [with_status(update) for update in updates]
        for update in updates:
            lane.restated_statuses[update.underlying] = update.status
            self._metrics.restatements.inc()
            which = {"underlying": update.underlying, "trade_date": update.close_of}
            log.warning("a final was restated", **which, revision=update.revision)
        if updates:
            self._write(lane, updates)

    def _write(self, lane: Lane, updates: Sequence[Update]) -> None:
        cursor, missed = lane.cursor, lane.missed
        lane.fall_behind()  # until shown otherwise
        if self._failing and time.monotonic() < self._retry_at:
            return
        results = self._writer.write(updates)
        for update, written in zip(updates, results, strict=True):
            if written is Written.SECOND_FINAL:
                log.error("refused a second final", underlying=update.underlying, trade_date=update.close_of)
        if Written.GAP in results:
            return
        lane.missed = missed
        if cursor is not None:
            lane.move_cursor(self._writer, cursor, max(cursor, lane.handled))

    def _check(self) -> None:
        servers = self._writer.servers
        if time.monotonic() >= self._next_memory_check:
            self._next_memory_check = time.monotonic() + _MEMORY_EVERY
            self._memory.look()
        servers.send([harmless_write(tag) for tag in servers.layout().tags])
        for lane in self._lanes.values():
            if lane.cursor is not None and lane.cursor < lane.handled:
                lane.move_cursor(self._writer, lane.cursor, lane.handled)
            elif lane.cursor is not None and not lane.is_cursor_in_place(self._writer):
                lane.fall_behind()
        if self._failing:
            log.info("Redis takes writes again")
        self._failing = False
        self._metrics.redis_up.set(1)
        self._metrics.redis_full.set(0)
        self._sources.exchange(cast(redis.Redis, servers))

    def _catch_up_a_step(self) -> None:
        if self._pass is None:
            self._reader = self._reader or LogReader(self._kafka, _KAFKA_PATIENCE)
            behind, self._turn = self._behind(), self._turn + 1
            self._pass = catch_up(behind[self._turn % len(behind)], self._reader, self._writer)
        current, self._pass = self._pass, None
        if (surfaces := next(current, None)) is not None:
            self._metrics.redis_caught_up.inc(surfaces)
            self._pass = current

    def _after_refusal(self, error: Exception) -> None:
        self._metrics.redis_errors.inc()
        self._metrics.redis_up.set(0)
        cause = f"{type(error).__name__}: {error}"
        if is_full(error):
            self._metrics.redis_full.set(1)
            log.error("Redis is full; results still go to Kafka", error=cause)
        else:
            log.warning("Redis failed; results still go to Kafka", error=cause)
        # After a failover the open connections lead to a replica, and the same name to the new primary.
        self._writer.servers.disconnect()
        # An error about one key must not hold back the others.
        self._failing = not isinstance(error, redis.ResponseError) or isinstance(error, _ABOUT_THE_SERVER)
        for lane in self._lanes.values() if self._failing else ():
            lane.fall_behind()

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except (redis.RedisError, OSError) as error:
            self._after_refusal(error)
        except KafkaError as error:
            log.warning("cannot read the results topic to fill Redis", error=str(error))
            reader, self._reader = self._reader, None
            if reader:
                reader.close()
        except Exception:
            log.exception("the Redis writer failed")
        else:
            return
        self._retry_at = time.monotonic() + _CHECK_EVERY
