"""Avro, through fastavro. Each record is read with the schema that it was written with."""

import json
from collections.abc import Callable, Iterable
from io import BytesIO
from pathlib import Path
from typing import Any

import fastavro

from essvi.bridge.formats.framing import FRAME_BYTES, is_framed, schema_id
from essvi.bridge.formats.registry import Registry, Schema, SchemaCache
from essvi.errors import InputError
from essvi.market.wire.events import Refused
from essvi.settings.bridge import SourceSettings
from essvi.text import read_text


def with_registry(registry: Registry) -> Callable[[bytes], object]:
    def prepare(schema: Schema, referenced: dict[str, Schema]) -> Any:
        return _parse(schema.text, (other.text for other in referenced.values()))

    schemas = SchemaCache(registry, "avro", prepare)
    return lambda record: _read(record, FRAME_BYTES, schemas.get(schema_id(record)))


def with_file(path: Path, source: SourceSettings) -> Callable[[bytes], object]:
    """Raises `InputError`."""
    try:
        schema = _parse(read_text(path), ())
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None

    def decode(record: bytes) -> object:
        if source.framed:
            schema_id(record)
        return _read(record, FRAME_BYTES * source.framed, schema)

    return decode


def _parse(text: str, referenced: Iterable[str]) -> Any:
    named: dict[str, Any] = {}
    try:
        for other in referenced:
            fastavro.parse_schema(json.loads(other), named)
        return fastavro.parse_schema(json.loads(text), named)
    except Exception as error:  # fastavro lets through whatever a schema of the wrong shape causes
        raise ValueError(f"not a valid Avro schema ({type(error).__name__}: {error})") from None


def _read(record: bytes, start: int, schema: Any) -> object:
    stream = BytesIO(record)
    stream.seek(start)
    try:
        message = fastavro.schemaless_reader(stream, schema)
        # Avro has no field tags, so bytes left over are the only sign of another schema.
        if stream.tell() == len(record):
            return message
        cause = f"{len(record) - stream.tell():,} bytes are left over"
    except Exception as error:  # the same for bytes of the wrong shape
        cause = str(error) or type(error).__name__
    hint = "; it begins like Confluent's frame, so try framed = true" * (not start and is_framed(record))
    raise Refused("malformed", f"not Avro of this schema: {cause[:200]}{hint}")
