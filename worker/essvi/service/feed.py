"""Sending records to the input topic."""

import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import msgspec
from kafka.errors import KafkaError

from essvi.errors import EssviError
from essvi.market.events import Heartbeat
from essvi.market.schedule import Schedule
from essvi.service import kafka_clients
from essvi.service.topics import ensure_input_topic
from essvi.settings import Settings
from essvi.settings.service import KafkaSettings
from essvi.times import SECOND, micros, to_text

_MAX_UNCONFIRMED_BYTES = 16 * 2**20
_RECORD_OVERHEAD = 500
_DELIVERY_SECONDS = 60


class Sendable(Protocol):
    """A record's key and value, and its event time in microseconds if that is known."""

    @property
    def key(self) -> bytes | None: ...
    @property
    def value(self) -> bytes: ...
    @property
    def ts(self) -> int | None: ...


class Message(NamedTuple):
    """The simplest `Sendable`."""

    key: bytes | None
    value: bytes
    ts: int | None = None


def paced(records: Iterable[Sendable], speed: float) -> Iterator[Sendable]:
    """Holds each record until its event time comes, `speed` times as fast as it was recorded."""
    origin: tuple[int, float] | None = None
    for record in records:
        if record.ts is not None:
            origin = origin or (record.ts, time.monotonic())
            wait = origin[1] + (record.ts - origin[0]) / SECOND / speed - time.monotonic()
            if wait > 0:
                time.sleep(wait)
        yield record


def closing_heartbeats(settings: Settings, last_event: Mapping[str, int]) -> Iterator[Message]:
    """For each underlying, a heartbeat that makes the close after its last event fire at once."""
    for name, instant in last_event.items():
        market = settings.market(name)
        lateness = micros(market.lateness)
        ts = Schedule(market).session(instant - lateness).close + lateness + SECOND
        yield Message(name.encode(), msgspec.json.encode(Heartbeat(name, to_text(ts))))


def send(kafka: KafkaSettings, records: Iterable[Sendable]) -> int:
    """Sends every record, in order, creating the topic if it is missing, and returns how many.

    Memory is bounded. Raises `EssviError` unless the broker has confirmed them all.
    """
    ensure_input_topic(kafka)
    unconfirmed: deque[tuple[Any, int]] = deque()
    sent = held = 0
    producer = None
    try:
        producer = kafka_clients.producer(kafka, linger_ms=5)
        for record in records:
            size = len(record.value) + _RECORD_OVERHEAD
            unconfirmed.append((producer.send(kafka.input_topic, record.value, record.key), size))
            sent, held = sent + 1, held + size
            while unconfirmed and (held > _MAX_UNCONFIRMED_BYTES or unconfirmed[0][0].is_done):
                held -= _confirm_oldest(unconfirmed)
        while unconfirmed:
            _confirm_oldest(unconfirmed)
    except KafkaError as error:
        confirmed = sent - len(unconfirmed)
        raise EssviError(f"Kafka took {confirmed:,} records, and not the next: {error}") from None
    finally:
        if producer is not None:
            kafka_clients.close_producer(producer, timeout=2)
    return sent


def _confirm_oldest(unconfirmed: deque[tuple[Any, int]]) -> int:
    future, size = unconfirmed[0]
    if not future.succeeded():
        future.get(timeout=_DELIVERY_SECONDS)
    unconfirmed.popleft()
    return size
