"""A table of any format, reduced to the columns that matter."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from essvi.model.arrays import Ints

Cell = Any
"""Text, a number, a date or None."""
Codes = NDArray[np.int32]

_SAMPLE = 40
_BLANKS = frozenset(
    ("", "-", "--", "---", "–", "—", ".", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null", "none", "#n/a")
)


def is_blank(cell: Cell) -> bool:
    """True for the ways in which files say "no value"."""
    return cell.strip().lower() in _BLANKS if isinstance(cell, str) else cell is None or cell != cell


@dataclass(frozen=True, eq=False)
class Column:
    """Row i holds `values[codes[i]]`. Chains repeat themselves, so each distinct cell is parsed once."""

    name: str
    values: list[Cell]
    codes: Codes

    def sample(self) -> list[Cell]:
        """A few cells that are not blank, from all over the column."""
        spread = self.values[:: len(self.values) // _SAMPLE + 1]
        return [cell for cell in spread if not is_blank(cell)]


def constant(name: str, value: Cell, size: int) -> Column:
    return Column(name, [value], np.zeros(size, np.int32))


@dataclass(frozen=True, eq=False)
class Table:
    columns: list[Column]
    """Those whose names may have a role, in the file's order."""
    places: Ints
    """Each row's line, or row, in the file."""
    header: list[str]
    """Every column name, for messages."""
    titles: list[list[str]] = field(default_factory=list)
    """The cells of the lines above the header."""
    point_by_default: bool = True
    """False where the format makes a decimal comma as likely as a point."""


class TableBuilder:
    """Gathers rows batch by batch, keeping four bytes a cell."""

    def __init__(self, header: Sequence[str], wanted: Iterable[int]) -> None:
        self._header = list(header)
        self._seen: dict[int, dict[Hashable, int]] = {i: defaultdict(count().__next__) for i in wanted}
        self._codes = {i: [np.empty(0, np.int32)] for i in self._seen}
        self._places = [np.empty(0, np.int64)]

    def add(self, rows: Sequence[Sequence[Cell]], places: Iterable[int]) -> None:
        """Every row must be as long as the header."""
        for index, seen in self._seen.items():
            codes = map(seen.__getitem__, map(itemgetter(index), rows))
            self._codes[index].append(np.fromiter(codes, np.int32, len(rows)))
        self._places.append(np.fromiter(places, np.int64, len(rows)))

    def table(self, titles: Sequence[list[str]] = (), point_by_default: bool = True) -> Table:
        columns = [
            Column(self._header[index], list(seen), np.concatenate(self._codes.pop(index)))
            for index, seen in self._seen.items()
        ]
        return Table(columns, np.concatenate(self._places), self._header, list(titles), point_by_default)
