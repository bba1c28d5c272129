"""Merged entries as the records of the input topic and the dead-letter topic."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import msgspec

from essvi.bridge.ordering.partition_queue import DeadLetter, Entry
from essvi.market.wire.events import EVENT_NAMES
from essvi.service.state.records import Outgoing, dead_letter
from essvi.settings import Settings

_EVENTS_A_RECORD = 500
"""Arrays are several times cheaper for the worker than single events. An event's texts are bounded, so 500
of them stay well under the worker's 1 MiB a record."""

_encode = msgspec.json.Encoder().encode


@dataclass
class Shipment:
    """One transaction's records, and what the metrics count once it is committed."""

    records: list[Outgoing] = field(default_factory=list)
    events: Counter[str] = field(default_factory=Counter)
    """By type."""
    letters: list[DeadLetter] = field(default_factory=list)
    unwanted: int = 0
    """Events left out by `bridge.underlyings`."""
    event_time: int = 0
    """The `ts` of the last event."""


def ship(entries: Iterable[Entry], settings: Settings, input_partitions: int) -> Shipment:
    """Each underlying's events keep their order, also around an event that is for every partition."""
    shipment, wanted, topic = Shipment(), settings.bridge.underlyings, settings.kafka.input_topic
    by_name: defaultdict[str, list[Entry]] = defaultdict(list)

    def pack() -> None:
        for name, events in by_name.items():
            if wanted and name not in wanted:
                shipment.unwanted += len(events)
                continue
            _count(shipment, events)
            for start in range(0, len(events), _EVENTS_A_RECORD):
                value = _encode(events[start : start + _EVENTS_A_RECORD])
                shipment.records.append(Outgoing(topic, value, name.encode()))
        by_name.clear()

    for entry in entries:
        if name := getattr(entry, "underlying", None):
            by_name[name].append(entry)
        elif isinstance(entry, DeadLetter):
            shipment.letters.append(entry)
            # The worker's own letter, but for the topic that it names.
            origin = settings.kafka.model_copy(update={"input_topic": entry.topic})
            shipment.records.append(dead_letter(origin, entry.partition, entry.refusal))
        else:
            pack()
            _count(shipment, [entry])
            shipment.records += [
                Outgoing(topic, _encode(entry), None, partition=n) for n in range(input_partitions)
            ]
    pack()
    return shipment


def _count(shipment: Shipment, events: list[Any]) -> None:
    for kind, count in Counter(map(type, events)).items():
        shipment.events[EVENT_NAMES[kind]] += count
    shipment.event_time = max(shipment.event_time, events[-1].ts)
