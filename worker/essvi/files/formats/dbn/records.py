"""The metadata and the records of a DBN file."""

from collections.abc import Iterator
from importlib import import_module
from itertools import chain
from typing import Any

from essvi.errors import InputError
from essvi.files.formats.source import Source

PRICE_UNIT = 10**9
"""DBN counts prices in billionths."""
NO_PRICE = 2**63 - 1
NANOS_A_DAY = 86_400 * 10**9
OPRA_CONSOLIDATED = 30
"""The publisher of the national best bid and offer. OPRA's other publishers are single exchanges."""
SINGLE_VENUE_BOOKS = (1, 10)
"""The `rtype` of MBP-1, which TBBO shares, and of MBP-10."""

_CHUNK = 1 << 20
"""Bytes decoded at once, which is about 13,000 records."""


def is_dbn(source: Source) -> bool:
    """The fourth byte is the format's version, which no text has there."""
    return len(source.head) > 3 and source.head[:3] == b"DBN" and source.head[3] < ord("\t")


def read_records(source: Source) -> tuple[Any, Iterator[Any]]:
    """The metadata, and the records as they are asked for. Both raise `InputError`."""
    records = chain.from_iterable(_batches(source))
    return next(records), records


def _batches(source: Source) -> Iterator[list[Any]]:
    try:
        library = import_module("databento_dbn")
    except ImportError:
        raise InputError("reading DBN needs an extra: pip install 'essvi-worker[databento]'") from None
    decoder, count = library.DBNDecoder(), 0
    while chunk := source.read(_CHUNK):
        try:
            decoder.write(chunk)
            batch = decoder.decode()
        except library.DBNError as error:
            raise InputError(f"not a valid DBN file: {error}") from None
        count += len(batch)
        yield batch
    if decoder.buffer() or not count:
        raise InputError(f"the DBN file is cut short after {max(count - 1, 0):,} records")


def is_kind(record: Any, name: str) -> bool:
    """Whether a record is of the library's class of this name, in any version of the format."""
    return type(record).__name__.startswith(name)
