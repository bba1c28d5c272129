"""An array of events as rows, with no Python object for each.

This is a short cut and never a second opinion. An element becomes a row only if it is a quote, a trade or
a spot that `decode` is sure to accept with the same values; `decode` reads the others when they are asked
for. A record that is anything but an array of flat objects in unescaped ASCII is left to it whole.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from essvi.compiled import inline_kernel, kernel
from essvi.market.window.rows import (
    ASK,
    BID,
    CALL_QUOTE,
    COLUMNS,
    EXPIRY,
    KIND,
    KINDS,
    PUT_QUOTE,
    PUT_TRADE,
    SPOT,
    STRIKE,
    TS,
)
from essvi.market.wire import tokens
from essvi.market.wire.decode import MAX_RECORD_BYTES, decode
from essvi.market.wire.events import EARLIEST, LATEST_EVENT, LATEST_EXPIRY
from essvi.market.wire.tokens import COLON, QUOTE, byte, skip_blanks
from essvi.model.arrays import Floats, Ints

SPOT_TICK, UNREAD = KINDS, KINDS + 1
"""Kinds of row besides the option prices. A tick has only `TS` and `SPOT`."""

_WORTH_SCANNING = 1024  # bytes
_MOST_ASKED = 16
_SHORTEST_EVENT = 40
_OPEN_ARRAY, _CLOSE_ARRAY, _OPEN, _CLOSE, _COMMA = b"[]{},"
_DATE_LENGTH = 10
_LOWER = 0x2020202020202020


def _word(text: str) -> int:
    return int.from_bytes(text.encode()[-8:])


_NAMES = ("type", "ts", "expiry", "strike", "right", "bid", "ask", "price", "spot")
_NAMES += ("size", "bid_size", "ask_size", "underlying")  # type: ignore[assignment]
_TYPE, _TS, _EXPIRY, _STRIKE, _RIGHT, _BID, _ASK, _PRICE, _SPOT = range(9)
_SIZE, _BID_SIZE, _ASK_SIZE, _UNDERLYING, _IGNORED = range(9, 14)
_WORDS = np.array([_word(name) for name in _NAMES])
_LENGTHS = np.array([len(name) for name in _NAMES])
_U, _N = b"un"
_QUOTE_TYPE, _TRADE_TYPE, _SPOT_TYPE = map(_word, ("quote", "trade", "spot"))
_C, _P, _CALL, _PUT = (_word(right) | _LOWER for right in ("c", "p", "call", "put"))
_NULL, _TRUE, _FALSE = map(_word, ("null", "true", "false"))
_ABSENT, _NONE = -2.0, -1.0
"""The values of a field that is not there, and of a null. One that cannot be read here is NaN."""


@inline_kernel
def _field(data: bytes, begin: int, end: int, word: int) -> int:
    found = _IGNORED
    for field in range(_IGNORED):
        if word == _WORDS[field] and end - begin == _LENGTHS[field]:
            found = field
    misspelt = found == _UNDERLYING and (byte(data, begin) != _U or byte(data, begin + 1) != _N)
    return _IGNORED if misspelt else found


@inline_kernel
def _is_name(data: bytes, begin: int, end: int, name: bytes) -> bool:
    same = end - begin == len(name)
    for n in range(len(name)):
        same &= byte(data, begin + n) == name[n]
    return same


@inline_kernel
def _text_value(data: bytes, begin: int, end: int, word: int, field: int, name: bytes) -> float:
    """What a string means in this field. A date is its day, negated, less 2."""
    if field == _UNDERLYING:
        return 1.0 if _is_name(data, begin, end, name) else math.nan
    if field == _TYPE:
        if word in (_QUOTE_TYPE, _TRADE_TYPE):
            return float(PUT_QUOTE if word == _QUOTE_TYPE else PUT_TRADE)
        return float(SPOT_TICK) if word == _SPOT_TYPE else math.nan
    if field == _RIGHT:
        letters = word | _LOWER if end - begin in (1, 3, 4) and byte(data, begin) != tokens.SPACE else 0
        return float(CALL_QUOTE) if letters in (_C, _CALL) else 0.0 if letters in (_P, _PUT) else math.nan
    if field == _EXPIRY and end - begin == _DATE_LENGTH:
        return _ABSENT - tokens.day(data, begin)
    if field in (_TS, _EXPIRY):
        instant = tokens.instant(data, begin, end)
        return instant if instant > 0.0 else math.nan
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
            value = tokens.epoch(value, whole)
        return end, math.nan if field in (_TYPE, _RIGHT, _UNDERLYING) else value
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
        field, at = _field(data, at + 1, end, word), skip_blanks(data, end + 1)
        if end < 0 or byte(data, at) != COLON:
            return -1
        at, value = _value(data, skip_blanks(data, at + 1), field, name)
        values[field] = value if values[field] == _ABSENT else math.nan
        at, mark = skip_blanks(data, at), _COMMA
    return at + 1 if mark == _COMMA and byte(data, at) == _CLOSE else -1


@inline_kernel
def _is_level(value: float) -> bool:
    return 1e-12 <= value <= 1e12


@inline_kernel
def _kind(values: Floats) -> float:
    """The rules of the classes in `essvi.market.wire.events`."""
    kind, expiry = values[_TYPE], values[_EXPIRY]
    if not (values[_UNDERLYING] == 1.0 and EARLIEST <= values[_TS] < LATEST_EVENT):
        return UNREAD
    if kind == SPOT_TICK:
        return SPOT_TICK if _is_level(values[_PRICE]) else UNREAD
    if kind == PUT_QUOTE:
        sound = _NONE <= values[_BID] <= 1e12 and _NONE <= values[_ASK] <= 1e12
        sound = sound and values[_BID_SIZE] <= 1e18 and values[_ASK_SIZE] <= 1e18
    else:
        sound = kind == PUT_TRADE and 0.0 < values[_PRICE] <= 1e12 and values[_SIZE] <= 1e18
    sound = sound and (expiry < _ABSENT or EARLIEST <= expiry < LATEST_EXPIRY) and values[_RIGHT] >= 0.0
    sound = sound and _is_level(values[_STRIKE]) and (values[_SPOT] < 0.0 or _is_level(values[_SPOT]))
    return float(kind + values[_RIGHT]) if sound else UNREAD


@inline_kernel
def _fill(rows: Floats, n: int, values: Floats) -> None:
    rows[n, KIND], rows[n, TS], rows[n, STRIKE] = _kind(values), values[_TS], values[_STRIKE]
    rows[n, EXPIRY] = values[_EXPIRY] if values[_EXPIRY] > 0.0 else values[_EXPIRY] - _ABSENT
    is_quote = values[_TYPE] == PUT_QUOTE
    rows[n, BID] = max(values[_BID if is_quote else _PRICE], 0.0)
    rows[n, ASK] = max(values[_ASK if is_quote else _PRICE], 0.0)
    rows[n, SPOT] = max(values[_PRICE if values[_TYPE] == SPOT_TICK else _SPOT], 0.0)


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

    def __init__(self, record: bytes, rows: Floats, spans: Ints) -> None:
        self._record, self.rows, self._spans = record, rows, spans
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


def scan(record: bytes | None, name: bytes | None) -> Scanned | None:
    """None if the record is better left to `decode`. Only the events of the underlying `name` become rows."""
    if record is None or not name or not _WORTH_SCANNING <= len(record) <= MAX_RECORD_BYTES:
        return None
    most = len(record) // _SHORTEST_EVENT
    rows, spans = np.empty((most, COLUMNS)), np.empty((most, 2), np.int64)
    count = _scan(record, name, rows, spans, np.empty(_IGNORED + 1))
    return Scanned(record, rows[:count], spans) if count else None
