"""An array of events as rows, with no Python object for each.

The scanner only saves time. An element becomes a row only if `decode` is sure to accept it with the same
values, and `decode` reads the others when they are asked for. A record that is anything but an array of flat
objects in unescaped ASCII is left to `decode` whole. The types, fields and limits come from `events`.
"""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from essvi.compiled import inline_kernel, kernel
from essvi.market.window.rows import CALL_QUOTE, EXPIRY, KIND
from essvi.market.wire import scanner_tables as tables
from essvi.market.wire import tokens
from essvi.market.wire.decode import MAX_RECORD_BYTES, decode
from essvi.market.wire.events import EARLIEST, LATEST_EVENT, LATEST_EXPIRY
from essvi.market.wire.scanner_tables import LONGEST_ROOT, SCANNED_COLUMNS, SPOT_TICK, TYPE, UNREAD, word_of
from essvi.market.wire.tokens import COLON, QUOTE, byte, skip_blanks
from essvi.model.arrays import Floats, Ints

__all__ = ["SPOT_TICK", "UNREAD", "Scanned", "scan"]

_WORTH_SCANNING = 1024
"""Bytes, or about seven events: roughly where a scan's fixed cost is paid back (benchmarks/intake.py)."""
_MOST_ASKED = 16
"""Elements decoded one by one before the whole record is decoded: a sixth of a typical array of 100."""
_SHORTEST_EVENT = 40
"""Bytes. No event that becomes a row is shorter, which bounds the rows of a record."""

_OPEN_ARRAY, _CLOSE_ARRAY, _OPEN, _CLOSE, _COMMA = b"[]{},"
_DATE_LENGTH = len("2026-03-04")
_LOWER = 0x2020202020202020
_C, _P, _CALL, _PUT = (word_of(right) | _LOWER for right in ("c", "p", "call", "put"))
_NULL, _TRUE, _FALSE = map(word_of, ("null", "true", "false"))
_FIRST_NAME = re.compile(rb'"underlying"\s*:\s*"([ !#-\[\]-~]+)"')

_TYPE, _UNDERLYING, _TS, _EXPIRY, _RIGHT, _ROOT = map(tables.FIELDS.index, tables.SPELT_FIELDS)
_IGNORED = len(tables.FIELDS)
_ABSENT, _NONE = -2.0, -1.0
"""The values of a field that is not there, and of a null. One that cannot be read here is NaN."""


@inline_kernel
def _find(data: bytes, begin: int, end: int, word: int, names: Ints) -> int:
    """The place of a string in a `name_table`; the table's length if it is not there."""
    for place in range(len(names)):
        if word == names[place, tables.WORD] and end - begin == names[place, tables.LENGTH]:
            same = True
            for n in range(end - begin - 8):  # `word` is only the last eight bytes
                same &= byte(data, begin + n) == names[place, tables.BYTES + n]
            if same:
                return place
    return len(names)


@inline_kernel
def _is_name(data: bytes, begin: int, end: int, name: bytes) -> bool:
    same = end - begin == len(name)
    for n in range(len(name)):
        same &= byte(data, begin + n) == name[n]
    return same


@inline_kernel
def _in_range(instant: float, field: int) -> float:
    return instant if EARLIEST <= instant < (LATEST_EVENT if field == _TS else LATEST_EXPIRY) else math.nan


@inline_kernel
def _text_value(data: bytes, begin: int, end: int, word: int, field: int, name: bytes) -> float:
    """What a string means in this field. A date is its day, negated, less 2."""
    if field == _UNDERLYING:
        return 1.0 if _is_name(data, begin, end, name) else math.nan
    if field == _TYPE:
        kind = _find(data, begin, end, word, tables.TYPE_NAMES)
        return float(kind) if kind < len(tables.TYPE_NAMES) else math.nan
    if field == _RIGHT:
        letters = word | _LOWER if end - begin in (1, 3, 4) and byte(data, begin) != tokens.SPACE else 0
        return float(CALL_QUOTE) if letters in (_C, _CALL) else 0.0 if letters in (_P, _PUT) else math.nan
    if field == _ROOT and end - begin <= LONGEST_ROOT:
        return float(word)
    if field == _EXPIRY and end - begin == _DATE_LENGTH:
        return _ABSENT - tokens.day(data, begin)
    if field in (_TS, _EXPIRY):
        return _in_range(tokens.instant(data, begin, end), field)
    return math.nan


@inline_kernel
def _value(data: bytes, at: int, field: int, name: bytes) -> tuple[int, float]:
    """The place after a field's value, and what it means."""
    first = byte(data, at)
    if first == QUOTE:
        end, word = tokens.string(data, at + 1)
        return (end + 1, _text_value(data, at + 1, end, word, field, name)) if end >= 0 else (-1, math.nan)
    if first < COLON:
        end, value, whole = tokens.number(data, at)
        if field in (_TS, _EXPIRY):
            value = _in_range(tokens.epoch(value, whole), field)
        return end, math.nan if field in (_TYPE, _RIGHT, _UNDERLYING, _ROOT) else value
    word = first << 24 | byte(data, at + 1) << 16 | byte(data, at + 2) << 8 | byte(data, at + 3)
    if word in (_NULL, _TRUE):
        return at + 4, _NONE if word == _NULL else math.nan
    return at + 5 if word << 8 | byte(data, at + 4) == _FALSE else -1, math.nan


@inline_kernel
def _object(data: bytes, at: int, name: bytes, values: Floats) -> int:
    """Fills `values` by field, and returns the place after the object."""
    for field in range(values.size):
        values[field] = _ABSENT
    mark = _OPEN
    while byte(data, at) == mark:
        at = skip_blanks(data, at + 1)
        end, word = tokens.string(data, at + 1) if byte(data, at) == QUOTE else (-1, 0)
        field, at = _find(data, at + 1, end, word, tables.FIELD_NAMES), skip_blanks(data, end + 1)
        if end < 0 or byte(data, at) != COLON:
            return -1
        at, value = _value(data, skip_blanks(data, at + 1), field, name)
        values[field] = value if values[field] == _ABSENT else math.nan
        at, mark = skip_blanks(data, at), _COMMA
    return at + 1 if mark == _COMMA and byte(data, at) == _CLOSE else -1


@inline_kernel
def _keeps_the_rules(values: Floats, kind: int) -> bool:
    sound = True
    for field in range(_IGNORED):
        value = values[field]
        if value == _ABSENT:
            sound &= not tables.REQUIRED[kind, field]
        elif value == _NONE:
            sound &= tables.NULLABLE[kind, field]
        elif tables.DECLARED[kind, field]:
            sound &= tables.LEAST[kind, field] <= value <= tables.GREATEST[kind, field]
    return sound


@inline_kernel
def _fill_as(rows: Floats, n: int, values: Floats, kind: int) -> None:
    for column in range(SCANNED_COLUMNS):
        source = tables.SOURCES[kind, column]
        rows[n, column] = max(values[source], 0.0) if source >= 0 else 0.0
    if rows[n, EXPIRY] == 0.0 and values[_EXPIRY] < _ABSENT:
        rows[n, EXPIRY] = values[_EXPIRY] - _ABSENT
    rows[n, KIND] += tables.ROW_KINDS[kind]
    rows[n, TYPE] = kind


@inline_kernel
def _fill(rows: Floats, n: int, values: Floats) -> None:
    rows[n, KIND] = UNREAD
    for kind in range(len(tables.TYPE_NAMES)):  # a loop that unrolls, making each type's limits constants
        if values[_TYPE] == kind and _keeps_the_rules(values, kind):
            _fill_as(rows, n, values, kind)


@kernel
def _scan(data: bytes, name: bytes, rows: Floats, spans: Ints, values: Floats) -> int:
    """The number of elements; 0 if the record is left to `decode`."""
    at, mark, count = skip_blanks(data, 0), _OPEN_ARRAY, 0
    while byte(data, at) == mark and count < len(rows):
        begin = skip_blanks(data, at + 1)
        end = _object(data, begin, name, values)
        _fill(rows, count, values)
        spans[count, 0], spans[count, 1] = begin, end
        at, mark, count = skip_blanks(data, end), _COMMA, count + 1
    return count if byte(data, at) == _CLOSE_ARRAY and skip_blanks(data, at + 1) == len(data) else 0


class Scanned:
    """A record's elements. In `rows`, an expiry given as a date is its days from 1970, negated."""

    def __init__(self, record: bytes, rows: Floats, spans: Ints, name: bytes = b"") -> None:
        self._record, self.rows, self._spans = record, rows, spans
        self.name = name
        """The underlying whose events became rows."""
        self._asked = 0

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, place: int) -> Any:
        """The element as `decode` gives it."""
        self._asked += 1
        return decode(self._record[self._spans[place, 0] : self._spans[place, 1]])[0]

    def cheapest(self) -> "Scanned | Sequence[object]":
        """These elements; all decoded at once, if many have had to be one by one."""
        return self if self._asked < _MOST_ASKED else decode(self._record)

    def text_from(self, place: int) -> bytes:
        """The elements from this one on, as a record of their own."""
        return b"[" + self._record[self._spans[place, 0] :]


def scan(record: bytes | None, name: bytes | None) -> Scanned | None:
    """None if the record is better left to `decode`.

    Only the events of the underlying `name` become rows; with no name, those of the first that is named.
    """
    if record is None or not _WORTH_SCANNING <= len(record) <= MAX_RECORD_BYTES:
        return None
    if not name:
        if not (found := _FIRST_NAME.search(record)):
            return None
        name = found[1]
    most = len(record) // _SHORTEST_EVENT
    rows, spans = np.empty((most, SCANNED_COLUMNS)), np.empty((most, 2), np.int64)
    count = _scan(record, name, rows, spans, np.empty(_IGNORED + 1))
    return Scanned(record, rows[:count], spans, name) if count else None
