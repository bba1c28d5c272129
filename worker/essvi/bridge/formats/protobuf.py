"""Protobuf, through Google's runtime, with no generated code."""

from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass

from essvi.bridge.formats import proto_schemas
from essvi.bridge.formats.framing import is_framed, message_indexes, schema_id
from essvi.bridge.formats.registry import Registry, Schema, SchemaCache
from essvi.errors import InputError
from essvi.market.wire.events import Refused
from essvi.settings.bridge import SourceSettings

Convert = Callable[[Any], object]

_MOST_TYPES = 4096
"""Message types whose conversions are kept: only a bound, far above what a topic's schemas hold."""

_SCALAR_MESSAGES: dict[str, Convert] = {
    "google.protobuf.Timestamp": lambda time: time.seconds * 10**9 + time.nanos,
    "google.type.Date": lambda day: f"{day.year:04}-{day.month:02}-{day.day:02}",
    "google.type.Decimal": lambda number: number.value,
    "google.type.Money": lambda money: Decimal(f"{money.units * 10**9 + money.nanos}e-9"),
    "confluent.type.Decimal": lambda n: Decimal(f"{int.from_bytes(n.value, signed=True)}e{-n.scale}"),
}
"""Messages that stand for one value."""


def with_registry(registry: Registry) -> Callable[[bytes], object]:
    def prepare(schema: Schema, referenced: dict[str, Schema]) -> proto_schemas.ProtoSchema:
        return proto_schemas.from_registry(schema.text, {name: s.text for name, s in referenced.items()})

    schemas = SchemaCache(registry, "protobuf", prepare)
    return lambda record: _read_framed(record, schemas.get(schema_id(record)))


def with_file(path: Path, source: SourceSettings) -> Callable[[bytes], object]:
    """Raises `InputError`. The schema's id and the indexes of a framed record are passed over."""
    try:
        descriptor = proto_schemas.from_file(path).named(source.message)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return lambda record: _read(
        record[message_indexes(record)[1] :] if is_framed(record) else record, descriptor
    )


def _read_framed(record: bytes, schema: proto_schemas.ProtoSchema) -> object:
    indexes, start = message_indexes(record)
    try:
        descriptor = schema.at(indexes)
    except IndexError:
        raise Refused("malformed", f"the schema has no message at the indexes {indexes[:10]}") from None
    return _read(record[start:], descriptor)


def _read(payload: bytes, descriptor: Any) -> object:
    try:
        return _plain(GetMessageClass(descriptor).FromString(payload))
    except (DecodeError, ValueError, ArithmeticError) as error:
        raise Refused("malformed", f"not Protobuf of this schema: {error}") from None


def _plain(message: Any) -> dict[str, object]:
    """Every field: None if it is unset and can tell, else Protobuf's default, such as 0."""
    return {
        name: None if can_be_unset and not message.HasField(name) else convert(getattr(message, name))
        for name, can_be_unset, convert in _conversions(message.DESCRIPTOR)
    }


@lru_cache(_MOST_TYPES)
def _conversions(descriptor: Any) -> list[tuple[str, bool, Convert]]:
    return [(field.name, field.has_presence, _field_conversion(field)) for field in descriptor.fields]


def _field_conversion(field: Any) -> Convert:
    if field.message_type and field.message_type.GetOptions().map_entry:
        convert = _value_conversion(field.message_type.fields_by_name["value"])
        return lambda entries: {str(key): convert(value) for key, value in entries.items()}
    convert = _value_conversion(field)
    return (lambda values: list(map(convert, values))) if field.is_repeated else convert


def _value_conversion(field: Any) -> Convert:
    if field.enum_type:
        names = {value.number: value.name for value in field.enum_type.values}
        return lambda number: names.get(number, number)
    if not (kind := field.message_type):
        # The shortest decimal of a 32-bit float: a strike of 0.1 stays 0.1, and not 0.10000000149.
        return (lambda n: float(str(np.float32(n)))) if field.type == field.TYPE_FLOAT else lambda n: n
    if kind.file.name == "google/protobuf/wrappers.proto":
        convert = _value_conversion(kind.fields[0])
        return lambda wrapper: convert(wrapper.value)
    return _SCALAR_MESSAGES.get(kind.full_name, _plain)
