"""Mapping many messages a field at a time, which moves most of the looping out of Python.

It uses the rule's own getters and conversions, and gives up at the first message that is not plainly sound.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import repeat
from operator import itemgetter
from typing import Any, NamedTuple

import msgspec

from essvi.bridge.mapping import values
from essvi.bridge.mapping.paths import Getter
from essvi.bridge.mapping.symbols import SYMBOL
from essvi.market.wire.events import Event

_PLAIN_NUMBERS = {float, int, type(None)}
"""These need no conversion. NaN does, but it fails the check of every field's limits."""


class Reading(NamedTuple):
    """How one field of an event comes from a message."""

    name: str
    get: Getter
    convert: values.Convert
    top_level: str | None = None
    """The message's field, if looking it up is all that `get` does."""


class ColumnMapper:
    """`readings` has the symbol's first, if there is one, so that the other fields outrank it."""

    def __init__(self, kind: Any, readings: Sequence[Reading], constants: Mapping[str, Any]) -> None:
        self._kind, self._readings, self._constants = kind, readings, constants
        self._fields = msgspec.structs.fields(kind)
        self._checks = {field.name: _check(field.type) for field in self._fields}

    def map(self, messages: Sequence[Any], keys: Sequence[bytes | None]) -> list[Event] | None:
        """One event a message; or None, and then the rule must take them one by one."""
        try:
            columns = self._columns(messages, keys)
            ordered = (
                columns[field.name] if field.required else columns.get(field.name, repeat(field.default))
                for field in self._fields
            )
            return list(map(self._kind, *ordered))
        except (LookupError, RecursionError, TypeError, ValueError, msgspec.ValidationError):
            return None

    def _columns(self, messages: Sequence[Any], keys: Sequence[bytes | None]) -> dict[str, list[Any]]:
        columns: dict[str, list[Any]] = {}
        for name, get, convert, top_level in self._readings:
            found = list(
                map(itemgetter(top_level), messages) if top_level else map(get, messages, messages, keys)
            )
            if name == SYMBOL:
                said = list(map(convert, found))
                columns = {own: list(map(itemgetter(own), said)) for own in said[0]}
            elif convert is values.number and {*map(type, found)} <= _PLAIN_NUMBERS:
                columns[name] = found
            else:
                columns[name] = [None if value is None else convert(value) for value in found]
        columns |= {name: [value] * len(messages) for name, value in self._constants.items()}
        return {name: self._checks[name](column) for name, column in columns.items() if name in self._checks}


def _check(declared: Any) -> Callable[[list[Any]], list[Any]]:
    """Holds a column to the field's declared type and limits."""
    column_type = list[declared]
    return lambda column: msgspec.convert(column, column_type)
