"""A `Position` as a committed offset. It is the bridge's only stored state."""

from typing import Any

import msgspec
from kafka import OffsetAndMetadata

from essvi.bridge.ordering.partition_queue import Position


class _Metadata(msgspec.Struct, tag_field="essvi_bridge", tag=1):
    sent: int


def to_offset(position: Position) -> Any:
    metadata = msgspec.json.encode(_Metadata(position.sent)).decode() if position.sent else ""
    return OffsetAndMetadata(position.offset, metadata, -1)


def from_offset(committed: Any) -> Position:
    """An offset that an operator has set has none of our metadata, and means the start of its record."""
    try:
        return Position(committed.offset, msgspec.json.decode(committed.metadata or "", type=_Metadata).sent)
    except msgspec.DecodeError:
        return Position(committed.offset)
