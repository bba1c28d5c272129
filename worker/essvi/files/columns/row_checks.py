"""Reading columns while setting aside, and reporting, the rows that cannot be read."""

from collections.abc import Callable

import numpy as np

from essvi.files.cells.numbers import UNREADABLE, parse_numbers
from essvi.files.columns.layout import Layout
from essvi.files.formats.table import Column, is_blank
from essvi.files.notes import MOST_SHOWN, Notes
from essvi.model.arrays import Bools, Floats
from essvi.text import printable, quoted

_LARGEST = 1e12  # as for events


class RowChecks:
    def __init__(self, layout: Layout, marks: dict[str, str], notes: Notes) -> None:
        self.columns, self.size, self.notes = layout.columns, len(layout.places), notes
        self.keep: Bools = np.ones(self.size, bool)
        self._places, self._marks = layout.places, marks
        self._parsed: dict[str, Floats] = {}
        self._reported: Bools = np.zeros(int(layout.places.max()) + 1, bool)

    def reject(self, bad: Bools, column: Column, cause: str | Callable[[int], str]) -> None:
        """`cause` completes a sentence about the cell; it may depend on the cell's code."""
        if not (rows := np.flatnonzero(bad & self.keep)).size:
            return
        self.keep[rows] = False
        rows = rows[~self._reported[self._places[rows]]]
        rows = rows[np.unique(self._places[rows], return_index=True)[1]]
        self._reported[self._places[rows]] = True
        for row in rows[:MOST_SHOWN]:
            code = int(column.codes[row])
            cell = column.values[code]
            fault = f"{quoted(cell)} {cause(code) if callable(cause) else cause}"
            text = f"{printable(column.name[:40])} {'is empty' if is_blank(cell) else fault}"
            self.notes.reject(int(self._places[row]), text)
        self.notes.bad_count += len(rows[MOST_SHOWN:])

    def peek(self, role: str) -> Floats:
        """A column's numbers, with no row rejected; all NaN if no column has the role."""
        if (column := self.columns.get(role)) is None:
            return np.full(self.size, np.nan)
        if role not in self._parsed:
            self._parsed[role] = parse_numbers(column, self._marks[role])
        return self._parsed[role][column.codes]

    def checked(self, role: str, numbers: Floats) -> Floats:
        """Blanks and zeros become NaN. Rows with anything else that is not a positive number are rejected."""
        if column := self.columns.get(role):
            self.reject(numbers == UNREADABLE, column, "is not a number")
            self.reject(numbers < 0, column, "is negative")
            self.reject(numbers > _LARGEST, column, "is too large")
        return np.where(numbers > 1 / _LARGEST, numbers, np.nan)

    def positive(self, role: str) -> Floats:
        return self.checked(role, self.peek(role))

    def required(self, role: str) -> Floats:
        numbers = self.positive(role)
        self.reject(np.isnan(numbers), self.columns[role], "is not above zero")
        return numbers
