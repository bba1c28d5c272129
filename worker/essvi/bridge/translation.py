"""From source records to their events and dead letters. It has no socket but the schema registry's."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from itertools import islice
from typing import Any, NamedTuple

import msgspec

from essvi.bridge.formats import decoder_for
from essvi.bridge.formats.registry import Registry
from essvi.bridge.mapping.rule import Mapper, Rule
from essvi.engine.outcomes import Refusal
from essvi.errors import InputError
from essvi.market.wire.events import Event, Refused
from essvi.settings import Settings
from essvi.settings.bridge import SourceSettings

DEAD_LETTER_REASONS = (
    "tombstone",
    "malformed",
    "unknown_schema",
    "unmapped",
    "invalid_event",
    "wrong_premium",
)

_MOST_REFUSALS = 100
"""Of one record, as in the worker; the rest share the last letter."""
_LONGEST_DETAIL = 2000
"""Room for a fault in every field of a quote."""
_RUN = 256
"""Records mapped together. A judgement: enough to spread a run's fixed cost, and few enough that a rare bad
record sends few others the slow way."""

Record = tuple[int, bytes | None, bytes | None]
"""The offset, the key and the value."""


class Translated(NamedTuple):
    """What some neighbouring records gave."""

    entries: Sequence[Event | Refusal]
    offsets: Sequence[int]
    """Of each entry's record."""
    records: int
    end: int
    """The offset after the last of them."""


class Translator:
    """The sources of one topic, by their places in the settings. Making one raises `InputError`."""

    def __init__(self, places: Sequence[int], settings: Settings, registry: Registry | None) -> None:
        first = settings.sources[places[0]]
        with _blaming(settings, places[0]):
            self._decode = decoder_for(first, registry)
        self._mappers: list[Mapper] = []
        for place in places:
            with _blaming(settings, place):
                source = settings.sources[place]
                if _encoding(source) != _encoding(first):
                    raise InputError("the sources of one topic must have the same format and schema")
                rule = None if source.preset else Rule(source)
                self._mappers.append(rule.map if rule else _preset(source, settings))
        self._columns = rule.columns if rule and len(places) == 1 else None

    def translate_all(self, records: Iterator[Record]) -> Iterator[Translated]:
        """A little at a time, as it is asked for. Raises only `RegistryUnavailable`."""
        while run := list(islice(records, _RUN)):
            offsets, keys, encoded = zip(*run, strict=True)
            if events := self._map_columns(keys, encoded):
                yield Translated(events, offsets, len(run), offsets[-1] + 1)
                continue
            for offset, key, value in run:
                entries = self.translate(offset, key, value)
                yield Translated(entries, [offset] * len(entries), 1, offset + 1)

    def _map_columns(self, keys: Sequence[bytes | None], encoded: Sequence[Any]) -> list[Event] | None:
        if self._columns is None or None in encoded:
            return None
        try:
            messages = [self._decode(encoded[0])]
            if type(messages[0]) is not dict:  # a topic of arrays is not decoded twice
                return None
            messages += map(self._decode, encoded[1:])
        except Refused:
            return None
        return self._columns.map(messages, keys) if {*map(type, messages)} == {dict} else None

    def translate(self, offset: int, key: bytes | None, value: bytes | None) -> list[Event | Refusal]:
        """Empty if no source is about this record. Raises only `RegistryUnavailable`.

        A record always gives the same list, which lets a successor resume in the middle of one.
        """
        try:
            if value is None:
                raise Refused("tombstone", "the record has no value")
            return self._map(self._decode(value), offset, key, value)
        except Refused as refused:
            return [_refusal(refused, offset, None, value or b"")]
        except RecursionError:
            return [Refusal.of("malformed", "the message is nested too deeply", offset, None, value or b"")]

    def _map(self, decoded: object, offset: int, key: bytes | None, value: bytes) -> list[Event | Refusal]:
        entries: list[Event | Refusal] = []
        refusals = last = 0
        for element, message in enumerate(decoded) if type(decoded) is list else ((None, decoded),):
            for mapper in self._mappers:
                for outcome in mapper(message, key):
                    if not isinstance(outcome, Refused):
                        entries.append(outcome)
                    elif (refusals := refusals + 1) <= _MOST_REFUSALS:
                        last = len(entries)
                        entries.append(_refusal(outcome, offset, element, _shown(message) or value))
        if refusals > _MOST_REFUSALS and isinstance(letter := entries[last], Refusal):
            entries[last] = replace(letter, count=refusals - _MOST_REFUSALS + 1)
        return entries


def translators(settings: Settings, registry: Registry | None) -> dict[str, Translator]:
    """By topic. Raises `InputError` for any fault of the sources that can be seen without a broker."""
    if not settings.sources:
        raise InputError("bad settings: there is no [[sources]] table; docs/bridge.md shows how to write one")
    if bridge_group(settings) == settings.kafka.group_id:
        raise InputError("bad settings: bridge.group_id must differ from the workers' kafka.group_id")
    places: dict[str, list[int]] = {}
    for place, source in enumerate(settings.sources):
        if source.topic in (settings.kafka.input_topic, settings.kafka.dead_letter_topic):
            with _blaming(settings, place):
                raise InputError("the bridge writes this topic, so it cannot be a source")
        places.setdefault(source.topic, []).append(place)
    return {topic: Translator(own, settings, registry) for topic, own in places.items()}


def registry_of(settings: Settings) -> Registry | None:
    """None unless some source needs it and the settings name it."""
    needed = any(source.format != "json" and not source.schema_file for source in settings.sources)
    return Registry(settings.bridge) if needed and settings.bridge.registry_url else None


def bridge_group(settings: Settings) -> str:
    return settings.bridge.group_id or f"{settings.kafka.group_id}-bridge"


def source_name(settings: Settings, place: int) -> str:
    source = settings.sources[place]
    return f"sources.{place} ({source.topic}, {source.preset or source.type})"


@contextmanager
def _blaming(settings: Settings, place: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"bad settings: {source_name(settings, place)}: {error}") from None


def _encoding(source: SourceSettings) -> tuple[object, ...]:
    return source.format, source.schema_file, source.message, source.framed


def _preset(source: SourceSettings, settings: Settings) -> Mapper:
    preset: Mapper = import_module(f"essvi.bridge.presets.{source.preset}").mapper(source, settings)
    return preset


def _refusal(refused: Refused, offset: int, element: int | None, payload: bytes) -> Refusal:
    return Refusal.of(refused.reason, str(refused)[:_LONGEST_DETAIL], offset, element, payload)


def _shown(message: object) -> bytes:
    """As JSON, whatever its format was; empty if it cannot be written so."""
    try:
        return msgspec.json.encode(message)
    except (ValueError, TypeError, OverflowError, RecursionError):
        return b""
