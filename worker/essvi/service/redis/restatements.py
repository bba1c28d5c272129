"""How a worker learns of the finals that `essvi restate` adds to the results topic.

It reads the results of its own partitions back. Nothing else has to reach the worker, so a restatement
counts from when Kafka has it, whatever became of the command or of Redis.
"""

import threading
import time
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from kafka import TopicPartition
from kafka.errors import KafkaError
from pydantic import ValidationError

from essvi.document import SurfaceDocument
from essvi.engine.outcomes import Attempt
from essvi.service.kafka import clients
from essvi.service.redis.writer import Update
from essvi.service.state.publication_state import status_text
from essvi.service.state.records import read_result
from essvi.service.telemetry.logs import Log
from essvi.settings.kafka import KafkaSettings

log = Log(__name__)

_POLL_MS = 500
"""How long a change of partitions may go unnoticed; a record ends the wait at once. A judgement."""
_RETRY_SECONDS = 1.0
"""As long as the worker's own pause before it reconnects."""


class Restatements(NamedTuple):
    """What a stretch of the results topic holds for one input partition."""

    attempts: list[Attempt]
    through: int
    """The offset after that stretch."""


def restated_attempt(update: Update) -> Attempt | None:
    """The attempt that a restatement stands for; None for a worker's own surface, or an unreadable one."""
    if update.restated_for is None or update.close_of is None:
        return None
    try:
        document = SurfaceDocument.model_validate_json(update.surface)
    except ValidationError:
        log.error("cannot read a restated final", underlying=update.underlying, trade_date=update.close_of)
        return None
    text, breaches = document.model_dump_json(), tuple(document.quality.reasons)
    return Attempt(update.underlying, update.as_of, update.close_of, True, document, text, breaches=breaches)


def with_status(update: Update) -> Update:
    """A restatement with the status that goes with it; any other update unchanged."""
    attempt = restated_attempt(update)
    return update if attempt is None else replace(update, status=status_text(attempt))


def restatements_in(records: Iterable[Any], partition: int) -> list[Update]:
    return [update for update in map(read_result, records) if update and update.restated_for == partition]


@dataclass(eq=False)
class _Place:
    """How far one input partition's results have been read."""

    partition: int
    results: TopicPartition
    offset: int | None
    """None for the end."""
    on_progress: Callable[[list[Update], int], None]
    untaken: list[Attempt] = field(default_factory=list)
    has_moved: bool = False


class ResultsFollower:
    """Reads on a thread of its own. No method blocks."""

    def __init__(self, kafka: KafkaSettings) -> None:
        self._kafka = kafka
        self._lock = threading.Lock()
        self._places: dict[int, _Place] = {}

    def start(self) -> None:
        threading.Thread(target=self._run, name="restatements", daemon=True).start()

    def follow(
        self,
        partition: int,
        results: TopicPartition,
        offset: int | None,
        on_progress: Callable[[list[Update], int], None],
    ) -> None:
        """`on_progress` is called on the reading thread, with the restatements and the offset reached."""
        with self._lock:
            self._places[partition] = _Place(partition, results, offset, on_progress)

    def release(self, partition: int) -> None:
        with self._lock:
            self._places.pop(partition, None)

    def take(self) -> dict[int, Restatements]:
        """By input partition, what has been read since the last call."""
        found = {}
        with self._lock:
            for place in self._places.values():
                if place.has_moved and place.offset is not None:
                    found[place.partition] = Restatements(place.untaken, place.offset)
                    place.untaken, place.has_moved = [], False
        return found

    def _followed(self) -> list[_Place]:
        with self._lock:
            return list(self._places.values())

    def _run(self) -> None:
        while True:
            try:
                if self._followed():
                    self._read_while_any()
            except KafkaError as error:
                log.warning("cannot follow the results topic for restated finals", error=str(error))
            except Exception:
                log.exception("the reader of restated finals failed")
            time.sleep(_RETRY_SECONDS if self._followed() else _POLL_MS / 1000)

    def _read_while_any(self) -> None:
        options = {"auto_offset_reset": "earliest", "fetch_max_wait_ms": _POLL_MS}
        with closing(clients.consumer(self._kafka, **options)) as consumer:
            while places := self._followed():
                _seek(consumer, places)
                while places == self._followed():
                    polled = consumer.poll(_POLL_MS)
                    for place in places:
                        reached = consumer.position(place.results, _POLL_MS)
                        self._advance(place, polled.get(place.results, ()), reached)

    def _advance(self, place: _Place, records: Iterable[Any], reached: int | None) -> None:
        updates = restatements_in(records, place.partition)
        reached = place.offset if reached is None else reached
        if reached is None or (reached == place.offset and not updates):
            return
        attempts = list(filter(None, map(restated_attempt, updates)))
        with self._lock:
            place.untaken += attempts
            place.offset, place.has_moved = reached, True
        place.on_progress(updates, reached)


def _seek(consumer: Any, places: list[_Place]) -> None:
    """Input partitions may share a results partition. Reading a restatement twice does no harm."""
    sources = list({place.results for place in places})
    consumer.assign(sources)
    for source in sources:
        offsets = [p.offset for p in places if p.results == source and p.offset is not None]
        if offsets:
            consumer.seek(source, min(offsets))
        else:
            consumer.seek_to_end(source)
