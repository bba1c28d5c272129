"""Finding one underlying in the topics, and adding a final to its results."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import date
from itertools import chain
from typing import Any

import msgspec
from kafka import TopicPartition
from kafka.errors import AuthorizationError, KafkaTimeoutError
from kafka.partitioner import murmur2

from essvi.repair.closing_window import FUTURE_TIMESTAMP, ClosingWindow
from essvi.service.kafka import clients
from essvi.service.kafka.log_reader import LogReader
from essvi.service.kafka.topics import ensure_topics
from essvi.service.redis.writer import Update
from essvi.service.state import records
from essvi.service.state.publication_state import PublicationState
from essvi.settings.kafka import KafkaSettings
from essvi.times import DAY

_SWEEP_SECONDS = 20
"""Beyond `transaction_timeout`, twice the interval at which a broker aborts abandoned transactions."""

Progress = Callable[[str, float], None]
"""Told, very often, what is being read and the share of it that is done."""


@dataclass
class Published:
    """What the results topic has been read to hold for one underlying and trade date."""

    final: Update | None = None
    """The highest revision; of two that claim it, the first."""
    newest_as_of: int = 0


class _DeadLetter(msgspec.Struct):
    reason: str
    topic: str
    partition: int
    offset: int
    element: int | None
    count: int

    @property
    def places(self) -> range:
        """A letter that sums up many events stands for the rest of its record."""
        first = self.element or 0
        return range(first, first + 1 if self.count == 1 else sys.maxsize)


class UnderlyingTopics:
    """Its methods raise `KafkaError`, or `EssviError` if the broker cannot be reached."""

    def __init__(self, kafka: KafkaSettings, name: str, progress: Progress) -> None:
        self._kafka, self._name, self._key, self._progress = kafka, name, name.encode(), progress
        self._layout = ensure_topics(kafka)
        self._patience = kafka.transaction_timeout.total_seconds() + _SWEEP_SECONDS
        self._reader = LogReader(kafka, self._patience)
        self._read_to: dict[int, int] = {}
        self._carriers: list[int] = []
        """The input partitions that carry the underlying, the main one first."""
        self.published = Published()

    def close(self) -> None:
        self._reader.close()

    def locate(self) -> None:
        """Asks the workers' saved state, since a producer may choose partitions in any way."""
        states: dict[int, PublicationState] = {}
        for index in range(self._layout.input_partitions):
            saved = records.StateRecords(self._kafka, index).read(self._own_state(index))
            if self._name in saved.standings or self._name in saved.snapshots:
                states[index] = saved.standings.get(self._name, PublicationState())
        self._carriers = sorted(states, key=lambda i: (-states[i].attempt_as_of, -states[i].surface_as_of))

    def read_events(self, window: ClosingWindow, warn: Callable[[str], None]) -> None:
        """From the oldest record on: a dividend or a curve may have been sent days before."""
        try:
            ahead = self._refused_as_ahead()
        except AuthorizationError:
            ahead = {}
            warn("this user may not read the dead letters, so events from a wrong clock may be used")
        has_curve = window.market.curve is not None
        for index in list(self._carriers) or range(self._layout.input_partitions):
            for record in self._read(self._kafka.input_topic, index):
                if record.key in (self._key, None, b"") or (has_curve and _may_be_rates(record)):
                    is_own = window.add(record.value, ahead.get((index, record.offset), ()))
                    self._carriers += [index] if is_own and index not in self._carriers else []

    def _refused_as_ahead(self) -> dict[tuple[int, int], list[range]]:
        """By partition and offset, the places of events that came before their `ts`.

        Only the worker that read them at the time could tell, so its dead letters are asked.
        """
        topic, found = self._kafka.dead_letter_topic, dict[tuple[int, int], list[range]]()
        with clients.admin(self._kafka) as admin:
            count = max(len(admin.describe_topics([topic])[0]["partitions"]), 1)
        for record in chain.from_iterable(self._read(topic, index) for index in range(count)):
            with suppress(msgspec.DecodeError):  # a bridge's letters have other fields
                letter = msgspec.json.decode(record.value or b"", type=_DeadLetter)
                if (letter.reason, letter.topic) == (FUTURE_TIMESTAMP, self._kafka.input_topic):
                    found.setdefault((letter.partition, letter.offset), []).append(letter.places)
        return found

    @property
    def input_partition(self) -> int:
        """Where its events are; if it has none, where Kafka's Java client and `essvi feed` would put them."""
        if not self._carriers:
            count = self._layout.input_partitions
            usual = (murmur2(self._key) & 0x7FFFFFFF) % count
            indexes = sorted(range(count), key=lambda index: index != usual)
            self._carriers = [next(filter(self._has_events, indexes), usual)]
        return self._carriers[0]

    def read_results(self, trade_date: date, close: int, before: int | None = None) -> None:
        """Brings `published` up to date, or up to the offset `before` in the main partition."""
        main = self._layout.results_partition(self.input_partition)
        for index in sorted({self._layout.results_partition(carrier) for carrier in self._carriers}):
            if index not in self._read_to:
                # A final is written after its close; a day covers a close that the settings have moved.
                self._read_to[index] = self._first_result_after(index, close - DAY)
            source = TopicPartition(self._kafka.results_topic, index)
            stop = before if before is not None and index == main else self._reader.span(source).stop
            for record in self._read(source.topic, index, range(self._read_to[index], stop)):
                if record.key == self._key and (update := records.read_result(record)):
                    self._note(update, trade_date)
            self._read_to[index] = stop

    def send(self, update: Update) -> int:
        """Returns the record's offset, once the broker has it."""
        record = records.result(self._kafka, self._layout.results_partition(self.input_partition), update)
        producer = clients.producer(self._kafka, linger_ms=0)
        try:
            return int(producer.send(*record).get(self._patience).offset)
        finally:
            clients.close_producer(producer, timeout=0)

    def _note(self, update: Update, trade_date: date) -> None:
        published = self.published
        published.newest_as_of = max(published.newest_as_of, update.as_of)
        if update.close_of == trade_date and update.revision > (
            published.final.revision if published.final else 0
        ):
            published.final = update

    def _own_state(self, index: int) -> Iterator[Any]:
        """Only this underlying's records are kept: a whole partition's snapshots may be large."""
        spelled = msgspec.json.encode(self._name)
        return (r for r in self._read(self._kafka.state_topic, index) if r.key and spelled in r.key)

    def _has_events(self, index: int) -> bool:
        own = (record for record in self._read(self._kafka.input_topic, index) if record.key == self._key)
        return any(b'"reset"' not in (record.value or b"") for record in own)  # a reset is on every partition

    def _first_result_after(self, index: int, instant: int) -> int:
        source = TopicPartition(self._kafka.results_topic, index)
        end = self._reader.span(source).stop
        with closing(clients.consumer(self._kafka, isolation_level="read_uncommitted")) as consumer:
            found = consumer.offsets_for_times({source: instant // 1000}, round(1000 * self._patience))[
                source
            ]
        return end if found is None else int(found.offset)

    def _read(self, topic: str, index: int, offsets: range | None = None) -> Iterator[Any]:
        source = TopicPartition(topic, index)
        span = self._reader.span(source)
        offsets = span if offsets is None else range(max(offsets.start, span.start), offsets.stop)
        heard = time.monotonic()
        for batch in self._reader.read(source, offsets):
            if batch:
                yield from batch
                self._progress(f"{topic}/{index}", (batch[-1].offset + 1 - offsets.start) / len(offsets))
                heard = time.monotonic()
            elif time.monotonic() - heard > self._patience:
                raise KafkaTimeoutError(f"an open transaction holds up partition {index} of {topic}")


def _may_be_rates(record: Any) -> bool:
    return record.value is not None and b"rates" in record.value
