"""Redis as a view of the results topic, kept on a thread of its own so that it never holds up a fit."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from queue import Empty, SimpleQueue

import redis
from kafka import TopicPartition
from kafka.errors import KafkaError

from essvi import keys
from essvi.service.kafka.log_reader import LogReader
from essvi.service.redis.catch_up import Lane, catch_up
from essvi.service.redis.writer import RedisWriter, Update, Written
from essvi.service.state.split_detection import SplitDetection
from essvi.service.telemetry.logs import Log
from essvi.service.telemetry.metrics import Metrics
from essvi.settings.kafka import KafkaSettings

log = Log(__name__)

_CHECK_EVERY = 1.0
_KAFKA_PATIENCE = 5.0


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
        self._next_check = self._retry_at = self._behind_since = 0.0
        self._failing = False

    def start(self) -> None:
        threading.Thread(target=self._run, name="redis", daemon=True).start()

    def own(self, partition: int, results_partition: int, statuses: Mapping[str, str]) -> None:
        topic = self._kafka.results_topic
        key = keys.cursor(self._kafka.group_id, topic, results_partition, partition)
        lane = Lane(TopicPartition(topic, results_partition), key, dict(statuses))
        self._queue.put(partial(self._replace, partition, lane))

    def release(self, partition: int) -> None:
        self._queue.put(partial(self._replace, partition, None))

    def publish(self, partition: int, updates: Sequence[Update], next_offset: int | None) -> None:
        """Updates that have been committed; `next_offset` follows the last surface, if there is one."""
        self._queue.put(partial(self._publish, partition, updates, next_offset))

    def flush(self, timeout: float) -> None:
        """Waits until everything queued has been tried."""
        done = threading.Event()
        self._queue.put(done.set)
        done.wait(timeout)

    def _run(self) -> None:
        while True:
            catching_up = self._behind() and time.monotonic() >= self._retry_at
            with self._surviving(), suppress(Empty):
                self._queue.get(timeout=0 if catching_up else 0.25)()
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
            lane.move_cursor(self._writer, cursor, next_offset or cursor)

    def _check(self) -> None:
        lanes = [lane for lane in self._lanes.values() if lane.cursor is not None]
        pipeline = self._writer.client.pipeline(transaction=False)
        pipeline.ping()
        for lane in lanes:
            pipeline.get(lane.cursor_key)
        for lane, cursor in zip(lanes, pipeline.execute()[1:], strict=True):
            if cursor != str(lane.cursor).encode():
                lane.fall_behind()
        if self._failing:
            log.info("Redis answers again")
        self._failing = False
        self._metrics.redis_up.set(1)
        self._sources.exchange(self._writer.client)

    def _catch_up_a_step(self) -> None:
        if self._pass is None:
            self._reader = self._reader or LogReader(self._kafka, _KAFKA_PATIENCE)
            behind, self._turn = self._behind(), self._turn + 1
            self._pass = catch_up(behind[self._turn % len(behind)], self._reader, self._writer)
        current, self._pass = self._pass, None
        if (surfaces := next(current, None)) is not None:
            self._metrics.redis_caught_up.inc(surfaces)
            self._pass = current

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except (redis.RedisError, OSError) as error:
            self._metrics.redis_errors.inc()
            self._metrics.redis_up.set(0)
            log.warning("Redis failed; results still go to Kafka", error=f"{type(error).__name__}: {error}")
            # An error about one key must not hold back the others.
            self._failing = not isinstance(error, redis.ResponseError)
            for lane in self._lanes.values() if self._failing else ():
                lane.fall_behind()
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
