"""The event types that become rows, as the arrays of constants that the scanner is compiled with."""

from collections.abc import Sequence

import numpy as np

from essvi.market.window import rows
from essvi.market.wire.events import EVENT_NAMES
from essvi.market.wire.row_fields import ROW_TYPES
from essvi.model.arrays import Ints

SPOT_TICK, UNREAD = rows.KINDS, rows.KINDS + 1
"""Kinds of row besides the option prices. A tick has only `TS` and `SPOT`; an unread row has nothing."""
ROW_KIND = {"quote": rows.PUT_QUOTE, "trade": rows.PUT_TRADE, "spot": SPOT_TICK}
"""A call adds `CALL_QUOTE` to its kind."""

ROOT, TYPE, SCANNED_COLUMNS = range(rows.COLUMNS, rows.COLUMNS + 3)
"""A scanned row has two more columns: its root's `word_of`, or 0, and its type's place in `TYPES`."""
LONGEST_ROOT = 6
"""Bytes: the most that a float holds exactly, and the width of the root in an OCC symbol."""

_COLUMNS = {
    "expiry": rows.EXPIRY,
    "strike": rows.STRIKE,
    "right": rows.KIND,
    "ts": rows.TS,
    "bid": rows.BID,
    "ask": rows.ASK,
    "spot": rows.SPOT,
    "root": ROOT,
}


def word_of(text: str) -> int:
    """The last eight bytes as a number."""
    return int.from_bytes(text.encode()[-8:])


WORD, LENGTH, BYTES = range(3)


def name_table(names: Sequence[str]) -> Ints:
    """A row for each name: its `word_of`, its length, and then its bytes."""
    width = max(map(len, names))
    return np.array([[word_of(name), len(name), *name.encode().ljust(width)] for name in names])


TYPES = tuple(ROW_TYPES)
TYPE_NAMES = name_table([EVENT_NAMES[kind] for kind in TYPES])
ROW_KINDS = np.array([ROW_KIND[str(kind.row)] for kind in TYPES])

SPELT_FIELDS = ("type", "underlying", "ts", "expiry", "right", "root")
"""Those that the scanner has a reader for. Of the others it reads plain numbers."""
FIELDS = tuple(dict.fromkeys([*SPELT_FIELDS, *(field.name for own in ROW_TYPES.values() for field in own)]))
FIELD_NAMES = name_table(FIELDS)

# By type and field. A field that its type does not declare is unknown there, and so may hold anything.
_SHAPE = (len(TYPES), len(FIELDS))
DECLARED, REQUIRED, NULLABLE = np.zeros(_SHAPE, bool), np.zeros(_SHAPE, bool), np.ones(_SHAPE, bool)
LEAST, GREATEST = np.full(_SHAPE, -np.inf), np.full(_SHAPE, np.inf)
SOURCES = np.full((len(TYPES), SCANNED_COLUMNS), -1)
"""By type and column, the field that fills it."""


def _tabulate() -> None:
    for kind, fields in enumerate(ROW_TYPES.values()):
        for field in fields:
            place = FIELDS.index(field.name)
            at = kind, place
            DECLARED[at], REQUIRED[at], NULLABLE[at] = True, field.required, field.nullable
            if field.name not in SPELT_FIELDS:
                # No value lies between NaNs: an event with a field that is not a plain number stays unread.
                LEAST[at], GREATEST[at] = field.bounds or (np.nan, np.nan)
            SOURCES[kind, [_COLUMNS[column] for column in field.columns]] = place


_tabulate()
