"""A table of any format, reduced to the columns that matter."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from essvi.model.arrays import Bools, Floats, Ints, floats

Cell = Any
"""Text, a number, a date or None."""
Cells = list[Cell] | Floats
Codes = NDArray[np.int32]

_SAMPLE = 40  # cells that stand for a column; a judgement
_MANY = 1000  # rows below which finding the distinct cells costs too little to avoid
_BLANKS = frozenset(
    ("", "-", "--", "---", "–", "—", ".", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null", "none", "#n/a")
) | {"#n/a n/a", "<empty>"}  # Bloomberg's and thinkorswim's


def is_blank(cell: Cell) -> bool:
    """True for the ways in which files say "no value"."""
    return cell.strip().lower() in _BLANKS if isinstance(cell, str) else cell is None or cell != cell


@dataclass(frozen=True, eq=False)
class Column:
    """Row i holds `values[codes[i]]`. Where cells repeat, as they do in chains, each is parsed once."""

    name: str
    values: Cells
    codes: Codes
    indices: tuple[int, ...] = ()
    """Its place in the header; two if calls and puts have a column each, and none if it is not from there."""

    def sample(self) -> list[Cell]:
        """A few cells that are not blank, from all over the column."""
        spread = self.values[:: len(self.values) // _SAMPLE + 1]
        return [cell for cell in spread if not is_blank(cell)]

    def where(self, test: Callable[[Cell], object]) -> Bools:
        """For each row, whether its cell passes a test."""
        return np.array([bool(test(cell)) for cell in self.values], bool)[self.codes]

    def identities(self) -> Ints:
        """A number for each row, the same where the cells are."""
        if isinstance(self.values, np.ndarray):
            return np.unique(self.values, return_inverse=True)[1][self.codes]
        return encode(self.values, len(self.values))[1][self.codes].astype(np.int64)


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
    remarks: dict[int, str] = field(default_factory=dict)
    """By place, the lines of text among and below the rows."""

    @property
    def text_lines(self) -> list[list[str]]:
        """The titles, and the last remarks, among which is any footer."""
        return self.titles + [[text] for text in list(self.remarks.values())[-3:]]


def encode(cells: Iterable[Cell], size: int) -> tuple[list[Cell], Codes]:
    """The distinct cells, and each cell's place among them."""
    seen: dict[Hashable, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(seen.__getitem__, cells), np.int32, size)
    return list(seen), codes


def encode_series(series: Any) -> tuple[list[Cell], Codes]:
    """The same for a pandas Series."""
    try:
        codes, values = series.array.factorize()
    except TypeError:  # lists or dicts in the cells
        codes, values = series.astype(str).array.factorize()
    if series.dtype == np.float32:
        values = values.to_numpy().astype(str)  # 0.1 stays 0.1, and not 0.10000000149
    blanks = [None] * bool((codes < 0).any())
    return values.tolist() + blanks, np.where(codes < 0, len(values), codes).astype(np.int32)


class _ColumnBuilder:
    def __init__(self) -> None:
        self._values: list[Cell] = []
        self._seen: dict[Hashable, int] = {}
        self._batches: list[Codes | Floats] = []
        """Codes of `_values`; or numbers, which need no parsing, as they are."""

    def add(self, values: list[Cell], codes: Codes) -> None:
        if known := self._values:  # most files are one batch, and never pay for this
            seen = self._seen = self._seen or dict(zip(known, count()))
            fresh = [value for value in values if value not in seen]
            seen.update(zip(fresh, count(len(known))))
            values, codes = fresh, np.fromiter(map(seen.__getitem__, values), np.int32, len(values))[codes]
        known += values
        self._batches.append(codes)

    def add_series(self, series: Any) -> None:
        if series.dtype == np.float64 and len(series) > _MANY:
            self._batches.append(series.to_numpy())
        elif not self._seen and len(series) > _MANY and len(set(series.array[:200].tolist())) > 160:
            self._add_as_they_are(series.to_numpy().tolist())
        else:
            self.add(*encode_series(series))

    def _add_as_they_are(self, cells: list[Cell]) -> None:
        """Looking up symbols that each come once costs more than reading them; so not until some repeat."""
        if set(self._values[:_MANY]).isdisjoint(cells):
            self._batches.append(np.arange(len(self._values), len(self._values) + len(cells), dtype=np.int32))
            self._values += cells
        else:
            self.add(*encode(cells, len(cells)))

    def column(self, name: str) -> Column:
        batches, self._batches = self._batches, []
        if batches and all(batch.dtype == np.float64 for batch in batches):
            numbers = floats(np.concatenate(batches))
            return Column(name, numbers, np.arange(numbers.size, dtype=np.int32))
        for batch in batches:
            if batch.dtype == np.float64:
                values, codes = np.unique(batch, return_inverse=True)
                self.add(values.tolist(), codes.astype(np.int32))
            else:
                self._batches.append(batch)
        return Column(name, self._values, np.concatenate([np.empty(0, np.int32), *self._batches]))


class TableBuilder:
    """Gathers rows batch by batch."""

    def __init__(self, header: Sequence[str], wanted: Iterable[int]) -> None:
        self._header = list(header)
        self._columns = {index: _ColumnBuilder() for index in wanted}
        self._places = [np.empty(0, np.int64)]

    def add(self, rows: Sequence[Sequence[Cell]], places: Iterable[int]) -> None:
        """Every row must be as long as the header."""
        for index, column in self._columns.items():
            column.add(*encode(map(itemgetter(index), rows), len(rows)))
        self._places.append(np.fromiter(places, np.int64, len(rows)))

    def add_frame(self, frame: Any, first_place: int) -> None:
        """A DataFrame of text and numbers, whose columns are labelled with their places in the header."""
        for index, series in frame.items():
            self._columns[index].add_series(series)
        self._places.append(first_place + np.arange(len(frame)))

    def table(
        self,
        titles: Sequence[list[str]] = (),
        point_by_default: bool = True,
        remarks: Mapping[int, str] | None = None,
    ) -> Table:
        columns = [
            replace(column.column(self._header[index]), indices=(index,))
            for index, column in self._columns.items()
        ]
        return Table(
            columns,
            np.concatenate(self._places),
            self._header,
            list(titles),
            point_by_default,
            dict(remarks or {}),
        )
