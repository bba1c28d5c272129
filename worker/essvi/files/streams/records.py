"""An event file as the records that would go to Kafka, read in bounded memory."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from io import TextIOWrapper
from itertools import groupby
from typing import Any, NamedTuple

import msgspec

from essvi.files.formats.source import DOCUMENT_LIMIT, Source
from essvi.market.wire.decode import MAX_RECORD_BYTES
from essvi.market.wire.events import parse_instant
from essvi.names import name_fault

Skip = Callable[[str, int, str], None]
"""Told the file, the line and the cause when a line is too long to be a record."""

_SPREAD = re.compile(r"\[|\[? *\{|\[ *\{.*\} *,")  # how JSON that goes on over more lines begins
_BETWEEN = re.compile(r"[\s,\[\]]*")
_LARGEST_BATCH = MAX_RECORD_BYTES // 2  # leaves room for Kafka's own framing under its default limit
_RATES = "rates"
"""These go to every partition, so each is a record of its own with no key."""
_UNTIMED = ("dividend", "announcement", "reset")
"""Their `ts` moves no clock, so it must not pace a feed or end it."""


class Record(NamedTuple):
    key: bytes | None
    value: bytes
    file: str
    line: int
    ts: int | None = None
    """That of its first event, in microseconds."""


class _Address(msgspec.Struct, gc=False):
    underlying: Any = None
    ts: Any = None
    type: Any = None


_decode_addresses = msgspec.json.Decoder(_Address | list[_Address]).decode


def read_records(source: Source, skip: Skip) -> Iterator[Record]:
    """A record for each line that is not blank; or for each event, if the file is one JSON document."""
    text, number, first = source.text(), 0, True
    while line := text.readline(MAX_RECORD_BYTES + 2):
        number += 1
        if not (content := line.strip().removeprefix("\ufeff")):
            continue
        cut = len(line) > MAX_RECORD_BYTES + 1 and not line.endswith("\n")
        if first and (_SPREAD.fullmatch(content) or (cut and content[0] == "[" and _is_one_line(source))):
            source.limit(DOCUMENT_LIMIT)
            yield from _from_document(line + text.read(), source.name, number)
            return
        first, value = False, content.encode()
        if cut or len(value) > MAX_RECORD_BYTES:
            _pass_over_line(text, line)
            skip(source.name, number, f"oversized: the line has more than {MAX_RECORD_BYTES:,} bytes")
        else:
            yield Record(None, value, source.name, number)


def _is_one_line(source: Source) -> bool:
    if source.size is None:
        return False
    with Source(source.path, source.encoding) as again:
        text = again.text()
        _pass_over_line(text, "")
        return not text.read(4096).strip()


def _pass_over_line(text: TextIOWrapper, part: str) -> None:
    while not part.endswith("\n") and (part := text.readline(MAX_RECORD_BYTES)):
        pass


def _from_document(text: str, file: str, line: int) -> Iterator[Record]:
    decoder, done = json.JSONDecoder(), 0
    while (gap := _BETWEEN.match(text, done)) and (start := gap.end()) < len(text):
        line += text.count("\n", done, start)
        # A fault makes the decoder count the lines before it, so it is shown only this event's surroundings.
        for reach in (4096, MAX_RECORD_BYTES):
            with suppress(ValueError, RecursionError):
                done = start + decoder.raw_decode(text[start : start + reach])[1]
                break
        else:
            following = text.find("{", start + 1, start + _LARGEST_BATCH)
            done = start + _LARGEST_BATCH if following < 0 else following
        yield Record(None, text[start:done].encode(), file, line)
        line += text.count("\n", start, done)


def instant_or_none(ts: object) -> int | None:
    with suppress(ValueError):
        return parse_instant(ts) if isinstance(ts, str | int | float) else None
    return None


def _key(name: object) -> bytes | None:
    return name.encode() if isinstance(name, str) and not name_fault(name) else None


def addressed(records: Iterable[Record], split: bool) -> Iterator[Record]:
    """With keys and times. With `split`, an array that mixes underlyings becomes several records."""
    spelling, ts, name, key = None, None, None, None
    for record in records:
        try:
            found = _decode_addresses(record.value)
        except (ValueError, msgspec.DecodeError, RecursionError):
            found = []
        if isinstance(found, list):
            if not found or any(e.underlying != found[0].underlying or e.type == _RATES for e in found):
                yield from _sorted_out(record) if split else [record]
                continue
            found = found[0]
        if found.ts != spelling:
            spelling, ts = found.ts, instant_or_none(found.ts)
        if found.underlying != name:
            name, key = found.underlying, _key(found.underlying)
        if found.type == _RATES:
            yield record._replace(ts=ts)
        else:
            yield Record(key, record.value, record.file, record.line, None if found.type in _UNTIMED else ts)


def _sorted_out(record: Record) -> list[Record]:
    """The sound elements of an array must reach their own partitions, whatever the others are."""
    try:
        elements = json.loads(record.value)
    except (ValueError, RecursionError):
        return [record]
    if not isinstance(elements, list):
        return [record]
    by_key: dict[bytes | None, list[Any]] = {}
    parts = []
    for element in elements:
        if isinstance(element, dict) and element.get("type") == _RATES:
            parts.append(
                record._replace(value=json.dumps(element).encode(), ts=instant_or_none(element.get("ts")))
            )
            continue
        by_key.setdefault(_key(element.get("underlying")) if isinstance(element, dict) else None, []).append(
            element
        )
    for key, own in by_key.items():
        value = json.dumps(own, separators=(",", ":")).encode()
        parts.append(
            record._replace(key=key, value=value, ts=(key and instant_or_none(own[0].get("ts"))) or None)
        )
    return parts or [record]


def batched(records: Iterable[Record], most: int) -> Iterator[Record]:
    """Joins neighbouring events of one underlying. Having a key, each is one whole JSON object."""
    for key, run in groupby(records, lambda record: record.value[:1] == b"{" and record.key):
        if not key:
            yield from run
            continue
        held: list[Record] = []
        size = 0
        for record in run:
            if held and (len(held) == most or size + len(record.value) > _LARGEST_BATCH):
                yield _joined(held)
                held, size = [], 0
            held.append(record)
            size += len(record.value) + 1
        yield _joined(held)


def _joined(records: list[Record]) -> Record:
    if len(records) == 1:
        return records[0]
    return records[0]._replace(value=b"[%b]" % b",".join(record.value for record in records))
