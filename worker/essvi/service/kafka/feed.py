"""Sending records to the input topic."""

import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any, NamedTuple, Protocol, TypeVar

import msgspec
from kafka.errors import KafkaError

from essvi.errors import EssviError
from essvi.market.wire.events import Heartbeat
from essvi.service.kafka import clients
from essvi.service.kafka.topics import ensure_input_topic
from essvi.settings import Settings
from essvi.settings.kafka import KafkaSettings
from essvi.times import DAY, MINUTE, SECOND, micros, to_text

_MAX_UNCONFIRMED_BYTES = 2 * clients.MAX_RECORD_BYTES
"""Sent and not yet confirmed: one full request in flight, and the next one filling."""
_RECORD_OVERHEAD = 500
"""A rough allowance in bytes for the objects that track a record, so that tiny records are bounded too."""
_DELIVERY_SECONDS = 60
"""A judgement: long enough for a broker to restart or be replaced."""
_LONG_GAP = 2 * MINUTE
"""Pacing does not wait longer than this on one record's word. A judgement: a live feed seldom pauses so."""
_NO_WAIT_GAP = 7 * DAY
"""No market shuts for longer, so such a gap joins two recordings, and pacing skips it."""


class Sendable(Protocol):
    """A record's key and value, and its event time in microseconds if that is known."""

    @property
    def key(self) -> bytes | None: ...
    @property
    def value(self) -> bytes: ...
    @property
    def ts(self) -> int | None: ...


R = TypeVar("R", bound=Sendable)


class Message(NamedTuple):
    """The simplest `Sendable`."""

    key: bytes | None
    value: bytes
    ts: int | None = None


def _believed(records: Iterable[Sendable]) -> Iterator[tuple[Sendable, int | None]]:
    """Each record with its time. After a long gap the next record must agree, as one stamp may be wrong."""
    stream, latest = iter(records), None
    for record in stream:
        while record.ts and latest and record.ts > latest + _LONG_GAP:
            following = next(stream, None)
            latest = max(latest, min(record.ts, following.ts or latest if following else latest))
            yield record, latest
            if following is None:
                return
            record = following
        latest = max(latest or 0, record.ts or 0) or None
        yield record, latest


def paced(records: Iterable[Sendable], speed: float) -> Iterator[Sendable]:
    """Holds each record until its event time comes, `speed` times as fast as it was recorded."""
    due, previous = 0.0, None
    for record, ts in _believed(records):
        if ts and previous and ts - previous < _NO_WAIT_GAP:
            due += (ts - previous) / SECOND / speed
            if (wait := due - time.monotonic()) > 0:
                time.sleep(wait)
        else:
            due = time.monotonic()
        previous = ts
        yield record


class _Typed(msgspec.Struct):
    type: str = ""


def for_every_partition(record: Sendable) -> bool:
    """Whether it has no key and holds only `rates` events, which serve many underlyings."""
    if record.key is not None:
        return False
    try:
        events = msgspec.json.decode(record.value, type=_Typed | list[_Typed])
    except (ValueError, msgspec.DecodeError, RecursionError):
        return False
    return {event.type for event in (events if isinstance(events, list) else [events])} == {"rates"}


def grouped(records: Iterable[R], most_bytes: int) -> Iterator[R]:
    """Brings each key's records together, in their order, reading ahead by about `most_bytes`.

    Nothing passes a record that is for every partition.
    """
    held: dict[bytes | None, list[R]] = {}
    size = 0
    for record in records:
        if size >= most_bytes or for_every_partition(record):
            yield from chain.from_iterable(held.values())
            held, size = {}, 0
        held.setdefault(record.key, []).append(record)
        size += len(record.value)
    yield from chain.from_iterable(held.values())


def closing_heartbeats(settings: Settings, last_event: Mapping[str, int]) -> Iterator[Message]:
    """For each underlying, a heartbeat that fires every instant its events can serve, as `replay` does.

    None is stamped after the present, which a worker would refuse.
    """
    for name, instant in last_event.items():
        market = settings.market(name)
        ts = min(instant + micros(market.window) + micros(market.lateness), round(time.time() * SECOND))
        yield Message(name.encode(), msgspec.json.encode(Heartbeat(name, to_text(ts))))


def send(kafka: KafkaSettings, records: Iterable[Sendable], everywhere: bool = False) -> int:
    """Sends every record, in order, creating the topic if it is missing, and returns how many.

    A copy of `rates` goes to each partition; with `everywhere`, so does a copy of every record.
    Memory is bounded. Raises `EssviError` unless the broker has confirmed them all.
    """
    ensure_input_topic(kafka)
    unconfirmed: deque[tuple[list[Any], int]] = deque()
    topic, sent, held = kafka.input_topic, 0, 0
    producer = None
    try:
        producer = clients.producer(kafka, linger_ms=5)  # Kafka's default, for a paced feed's sake
        for record in records:
            targets = producer.partitions_for(topic) if everywhere or for_every_partition(record) else [None]
            copies = [producer.send(topic, record.value, record.key, partition=p) for p in targets]
            size = (len(record.value) + _RECORD_OVERHEAD) * len(copies)
            unconfirmed.append((copies, size))
            sent, held = sent + 1, held + size
            while unconfirmed and (held > _MAX_UNCONFIRMED_BYTES or unconfirmed[0][0][-1].is_done):
                held -= _confirm_oldest(unconfirmed)
        while unconfirmed:
            _confirm_oldest(unconfirmed)
    except KafkaError as error:
        confirmed = sent - len(unconfirmed)
        raise EssviError(f"Kafka took {confirmed:,} records, and not the next: {error}") from None
    finally:
        if producer is not None:
            clients.close_producer(producer, timeout=2)
    return sent


def _confirm_oldest(unconfirmed: deque[tuple[list[Any], int]]) -> int:
    copies, size = unconfirmed[0]
    for future in copies:
        if not future.succeeded():
            future.get(timeout=_DELIVERY_SECONDS)
    unconfirmed.popleft()
    return size
