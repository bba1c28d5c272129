"""Unpacking Kafka's record batches in compiled code.

kafka-python spends more on a record, on fields that the worker never reads, than the engine does; and
one header name that is not UTF-8 stops it for good. So the consumer is made to hand over each batch as
one record. Checksums, aborted transactions and positions remain the library's business.
"""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
from kafka.errors import CorruptRecordError
from numpy.typing import NDArray

from essvi.compiled import kernel
from essvi.model.arrays import Ints
from essvi.service.kafka.internals import WholeBatch, deliver_whole_batches

Record = tuple[int, bytes | None, bytes | None]
"""The offset, the key and the value."""

_CORRUPT = -2
_SMALLEST_RECORD = 7
"""Bytes: one for each of a record's seven fields."""
_LOG_APPEND_TIME = 1


@kernel
def _varint(data: NDArray[np.uint8], at: int) -> tuple[int, int]:
    """The zigzag number at a place, and the place after it."""
    number = shift = 0
    while at < data.size and shift < 70:
        byte = int(data[at])
        number |= (byte & 0x7F) << shift
        at, shift = at + 1, shift + 7
        if byte < 0x80:
            return (number >> 1) ^ -(number & 1), at
    return _CORRUPT, data.size


@kernel
def _locate(data: NDArray[np.uint8], base_offset: int, found: Ints) -> bool:
    """Fills a column for each record: its offset, and where its key and value begin and end (−1 if null).

    A record is: length, attributes, time delta, offset delta, key, value, headers.
    """
    end = 0
    for n in range(found.shape[1]):
        length, at = _varint(data, end)
        if not 0 < length <= data.size - at:
            return False
        end = at + length
        _, at = _varint(data, at + 1)
        delta, at = _varint(data, at)
        found[0, n] = base_offset + delta
        for row in (1, 3):
            size, at = _varint(data, at)
            if not -1 <= size < end - at:
                return False
            found[row, n], found[row + 1, n] = at, at + size if size >= 0 else -1
            at += max(size, 0)
    return end == data.size


def _unpack(batch: WholeBatch, start: int) -> list[Record]:
    data, count = batch.take_records(), batch.records_count
    found = np.empty((5, min(max(count, 0), len(data) // _SMALLEST_RECORD)), np.int64)
    if found.shape[1] != count or not _locate(np.frombuffer(data, np.uint8), batch.base_offset, found):
        raise CorruptRecordError(f"the batch at offset {batch.base_offset} is malformed")
    return [
        (offset, data[key:key_end] if key_end >= 0 else None, data[value:end] if end >= 0 else None)
        for offset, key, key_end, value, end in zip(*found.tolist(), strict=True)
        if offset >= start
    ]


def poll_batches(consumer: Any) -> None:
    """From now on, what this consumer polls must go through `records_of`."""
    deliver_whole_batches(consumer)


def records_of(polled: Iterable[Any], start: int) -> Iterator[Record]:
    """The records from offset `start` on, whether they were polled in whole batches or one by one."""
    return chain.from_iterable(
        _unpack(item.value, start)
        if type(item.value) is WholeBatch
        else [(item.offset, item.key, item.value)]
        for item in polled
    )


def appended_at(item: Any) -> int | None:
    """When the broker took what was polled, in microseconds; None if the topic keeps producers' stamps."""
    return int(item.timestamp) * 1000 if item.timestamp_type == _LOG_APPEND_TIME else None


def warm_up() -> None:
    _locate(np.frombuffer(b"", np.uint8), 0, np.empty((5, 0), np.int64))
