"""The first messages of each source, mapped and not sent: for the dry run and `essvi doctor`."""

import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from kafka import TopicPartition
from kafka.errors import KafkaError

from essvi.bridge.formats.registry import Registry
from essvi.bridge.kafka.reader import source_consumer
from essvi.bridge.kafka.topics import source_widths
from essvi.bridge.translation import Record, Translator, source_name
from essvi.engine.outcomes import Refusal
from essvi.errors import EssviError
from essvi.market.wire.events import Event
from essvi.service.kafka import clients
from essvi.service.kafka.batches import records_of
from essvi.settings import Settings
from essvi.settings.bridge import SourceSettings

_MOST_RECORDS = 20_000
"""Searched for one source's messages, as its `where` may pass few. A judgement: about a second's reading."""
_POLL_MS = 200


@dataclass
class Sample:
    """What one source made of the first records of its topic."""

    name: str
    source: SourceSettings
    records: int = 0
    """How many were read."""
    events: list[Event] = field(default_factory=list)
    refusals: list[tuple[str, Refusal]] = field(default_factory=list)
    """Each with its origin: topic/partition/offset."""

    def never_filled(self) -> list[str]:
        """The mapped fields that had no value in any event, as a wrong path with a `?` has not."""
        names = [name for name in self.source.fields if self.events and hasattr(self.events[0], name)]
        return [name for name in names if all(getattr(event, name) is None for event in self.events)]


def sample_sources(settings: Settings, registry: Registry | None, messages: int) -> Iterator[Sample]:
    """Joins no group and writes nothing. Raises `EssviError`."""
    widths = source_widths(settings)
    for place, source in enumerate(settings.sources):
        try:
            with closing(source_consumer(settings.kafka)) as consumer:
                partitions = [TopicPartition(source.topic, n) for n in range(widths[source.topic])]
                records = _first_records(consumer, partitions, settings, messages)
                sample = Sample(source_name(settings, place), source)
                _fill(sample, Translator([place], settings, registry), records, messages)
        except KafkaError as error:
            raise EssviError(
                f"cannot read the source topic {source.topic} ({error}): check its ACLs"
            ) from None
        yield sample


def _fill(
    sample: Sample, translator: Translator, records: Iterable[tuple[int, Record]], messages: int
) -> None:
    for partition, record in records:
        entries = translator.translate(*record)
        origin = f"{sample.source.topic}/{partition}/{record[0]}"
        sample.records, messages = sample.records + 1, messages - bool(entries)
        sample.events += [entry for entry in entries if not isinstance(entry, Refusal)]
        sample.refusals += [(origin, entry) for entry in entries if isinstance(entry, Refusal)]
        if not messages or sample.records == _MOST_RECORDS:
            return


def _first_records(
    consumer: Any, partitions: list[Any], settings: Settings, messages: int
) -> Iterator[tuple[int, Record]]:
    """Up to where the topic ends now. With `start = "latest"`, its newest records and not its oldest."""
    patience_ms = clients.millis(settings.kafka.connect_timeout)
    starts, ends = (
        consumer.beginning_offsets(partitions, patience_ms),
        consumer.end_offsets(partitions, patience_ms),
    )
    if settings.bridge.start == "latest":  # a transaction's marker takes an offset too
        starts = {
            partition: max(start, ends[partition] - 2 * messages) for partition, start in starts.items()
        }
    consumer.assign(partitions)
    for partition in partitions:
        consumer.seek(partition, starts[partition])
    heard = time.monotonic()
    while any((consumer.position(partition, patience_ms) or 0) < ends[partition] for partition in partitions):
        for partition, batches in consumer.poll(_POLL_MS).items():
            yield from ((partition.partition, record) for record in records_of(batches, starts[partition]))
            heard = time.monotonic()
        if time.monotonic() - heard > patience_ms / 1000:
            raise EssviError(
                f"the broker sends no record of {partitions[0].topic}: check kafka.bootstrap_servers"
            )
