"""Expiries that lack their day, as 202404, or their year, as 19 Apr; or either, as Apr 24."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from essvi.files.cells.months import find_month, split_words
from essvi.files.formats.table import Cell, Codes, Column
from essvi.model.arrays import Bools, Ints

_YEAR_FIRST = re.compile(r"((?:19|20)\d\d)[-/.年]? ?(0[1-9]|1[0-2]|(?<=\D)[1-9])(?:月|\.0)?")
_MONTH_FIRST = re.compile(r"(0?[1-9]|1[0-2])[-/.]((?:19|20)\d\d)")
_NAMED_MONTH = re.compile(r"(\d\d?|\d{4})?([-. /']*[^\W\d]{3,10}[-., /']*)(\d\d?|\d{4})?")


class PartialDate(NamedTuple):
    """If both `year` and `day` are given, the cell has one number that may be either."""

    month: int
    year: int | None
    day: int | None


@dataclass(frozen=True)
class PartialDates:
    """Row i is `dates[codes[i]]`."""

    column: str
    cells: list[Cell]
    dates: list[PartialDate | None]
    codes: Codes

    @classmethod
    def read(cls, column: Column) -> "PartialDates":
        cells = list(column.values)
        return cls(column.name, cells, list(map(parse_partial_date, cells)), column.codes)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.codes.shape

    def __getitem__(self, which: Bools | Ints | slice) -> "PartialDates":
        return PartialDates(self.column, self.cells, self.dates, self.codes[which])


def are_partial(column: Column) -> bool:
    """True if most cells are. Six figures are a month only if they all are, as 201104 is a day too."""
    sample = column.sample()
    partial = sum(parse_partial_date(cell) is not None for cell in sample)
    if all(re.fullmatch(r"[\d.]+", str(cell).strip()) for cell in sample):
        return partial == len(sample) > 0
    return 2 * partial > len(sample)


def parse_partial_date(cell: Cell) -> PartialDate | None:
    text = unicodedata.normalize("NFKC", str(cell)[:40]).strip()
    if found := _YEAR_FIRST.fullmatch(text):
        return PartialDate(int(found[2]), int(found[1]), None)
    if found := _MONTH_FIRST.fullmatch(text):
        return PartialDate(int(found[1]), int(found[2]), None)
    if (found := _NAMED_MONTH.fullmatch(text)) and bool(found[1]) != bool(found[3]):
        with suppress(ValueError):
            if month := find_month(split_words(found[2])):
                return _with_number(month, found[1] or found[3], is_first=bool(found[1]), marks=found[2])
    return None


def _with_number(month: int, digits: str, is_first: bool, marks: str) -> PartialDate | None:
    number = int(digits)
    if len(digits) == 4:
        return PartialDate(month, number, None) if 1980 <= number < 2200 else None
    if len(digits) == 1 or (is_first and " " in marks):
        return PartialDate(month, None, number) if 1 <= number <= 31 else None
    year = number + (2000 if number < 80 else 1900)
    return PartialDate(month, year, number if 1 <= number <= 31 and "'" not in marks else None)
