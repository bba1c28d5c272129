"""Reading columns while setting aside, and reporting, the rows that cannot be read."""

from collections.abc import Callable

import numpy as np

from essvi.files.cells.numbers import UNREADABLE, parse_numbers
from essvi.files.columns.layout import Layout
from essvi.files.columns.roles import NUMERIC_ROLES
from essvi.files.formats.table import Column, is_blank
from essvi.files.notes import MOST_SHOWN, Notes
from essvi.model.arrays import Bools, Floats
from essvi.text import printable, quoted

_LARGEST = 1e12  # as for events
_OTHER_MARK = {".": ",", ",": "."}
_MAY_LACK = NUMERIC_ROLES - {"strike", "t", "days"}
_NO_VALUE = (-1, -99, -999, -9999, -99999, -99.99, -999.99, -9999.99, 2**31 - 1, 2**32 - 1, 2.0**63)
"""Vendors' marks for no value: −1 of Interactive Brokers, nines as in OptionMetrics, the largest integers."""


def _mean_no_value(numbers: Floats) -> Bools:
    marked = (numbers < 0) | (numbers >= 2**31 - 1)
    marked[marked] = np.isin(numbers[marked], _NO_VALUE)
    return marked


class RowChecks:
    def __init__(self, layout: Layout, marks: dict[str, str], notes: Notes) -> None:
        self.columns, self.size, self.notes = layout.columns, len(layout.places), notes
        self.keep: Bools = np.ones(self.size, bool)
        self._places, self._marks = layout.places, marks
        self.scales: dict[str, float] = {}
        """By role, what the column's numbers are divided by."""
        self._parsed: dict[str, Floats] = {}
        self._reported: Bools = np.zeros(int(layout.places.max()) + 1, bool)

    def use(self, columns: dict[str, Column]) -> None:
        """Gives some roles to other columns."""
        for role, column in columns.items():
            self.columns[role] = column
            self._parsed.pop(role, None)

    def under_other_mark(self, role: str) -> Floats:
        """A column's numbers if its decimal mark were the other one."""
        column = self.columns[role]
        return parse_numbers(column, _OTHER_MARK[self._marks[role]])[column.codes]

    def take_other_mark(self, role: str) -> None:
        self._marks[role] = _OTHER_MARK[self._marks[role]]
        self._parsed.pop(role, None)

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
            numbers = parse_numbers(column, self._marks[role])
            self._parsed[role] = (
                np.where(_mean_no_value(numbers), np.nan, numbers) if role in _MAY_LACK else numbers
            )
        numbers = self._parsed[role]
        return (numbers / self.scales[role] if role in self.scales else numbers)[column.codes]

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
