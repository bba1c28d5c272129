"""CSV, TSV and their kin, streamed in blocks."""

import csv
from collections.abc import Iterator, Sequence
from contextlib import suppress
from io import TextIOWrapper
from itertools import islice

from essvi.errors import InputError
from essvi.files.header import SEARCHED_ROWS, as_names, find_header, is_furniture
from essvi.files.notes import Notes
from essvi.files.roles import Names
from essvi.files.table import Table, TableBuilder
from essvi.text import counted

_DELIMITERS = ",;\t| "
_BLOCK = 1 << 16
_LONGEST_LINE = 1 << 20
_LONGEST_CELL = 10  # lines: a quote that stays open for longer is a stray one


def read_delimited(text: TextIOWrapper, names: Names, notes: Notes) -> Table:
    """Rows of the wrong width are reported and left out, as their cells may have shifted."""
    blocks = _blocks(text)
    first: list[str] = []
    while len(first) < SEARCHED_ROWS and (block := next(blocks, None)):
        first += block
    delimiter, start = _dialect(first[:SEARCHED_ROWS], names)
    header = as_names(_split(first[start], delimiter))
    builder = TableBuilder(header, names.wanted(header))
    rows = _Rows(header, delimiter, first[start + 1 : start + 1 + SEARCHED_ROWS], notes)
    builder.add(*rows.parse(first[start + 1 :], start + 2))
    line = len(first) + 1
    for block in blocks:
        builder.add(*rows.parse(block, line))
        line += len(block)
    titles = [as_names(_split(title, delimiter)) for title in first[:start]]
    return builder.table(titles, point_by_default=delimiter in ", ")


def _blocks(text: TextIOWrapper) -> Iterator[list[str]]:
    """Whole lines, without their ends. A block stops inside a quoted cell only if that never closes."""
    while block := text.read(_BLOCK):
        block += (rest := text.readline(_LONGEST_LINE))
        if len(rest) == _LONGEST_LINE:
            raise InputError("a line is longer than 1 MiB, so this is not a table")
        for _ in range(_LONGEST_CELL):
            if block.count('"') % 2 == 0:
                break
            block += text.readline(_LONGEST_LINE)
        yield block.replace("\0", "").replace("\ufeff", "").removesuffix("\n").split("\n")


def _split(line: str, delimiter: str) -> list[str]:
    with suppress(csv.Error):
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [line]


def _dialect(lines: Sequence[str], names: Names) -> tuple[str, int]:
    """The delimiter under which some line makes the best header, and that line."""
    if not any(line.strip() for line in lines):
        raise InputError("the file is empty")
    found: dict[str, tuple[int, int]] = {}
    for delimiter in _DELIMITERS:
        # Spaces separate cells only where nothing else does.
        if delimiter != " " or not any(score for score, _ in found.values()):
            rows = [_split(line, delimiter) if delimiter in line else [] for line in lines]
            found[delimiter] = find_header(rows, names)
    best = max(found, key=lambda d: (found[d][0], d != " " and lines[found[d][1]].count(d)))
    return best, found[best][1]


class _Rows:
    """Splits lines into rows as wide as the header."""

    def __init__(self, header: list[str], delimiter: str, sample: Sequence[str], notes: Notes) -> None:
        self._header, self._delimiter, self._notes = header, delimiter, notes
        self._named = max((i + 1 for i, name in enumerate(header) if name), default=0)
        widths = [len(_split(line, delimiter)) for line in sample if delimiter in line]
        usual = max(set(widths), key=widths.count, default=0)
        self._width = max(usual, self._named)
        # R writes row names under no heading.
        numbered = all(line.startswith(f'"{i}"') for i, line in enumerate(sample[:3], 1))
        self._skipped = int(numbered and usual == len(header) + 1)

    def parse(self, lines: list[str], first: int) -> tuple[list[list[str]], Sequence[int]]:
        """The rows of some lines, and the number of the line on which each begins."""
        with suppress(csv.Error):
            rows = list(csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=True))
            regular = len(rows) == len(lines) and set(map(len, rows)) == {self._width}
            if regular and self._width <= len(self._header) and self._header not in rows:
                return rows, range(first, first + len(rows))
        kept = [(row, first + index) for index, row in self._singly(lines) if self._fits(row, first + index)]
        return [row for row, _ in kept], [line for _, line in kept]

    def _singly(self, lines: list[str]) -> Iterator[tuple[int, list[str]]]:
        numbered = enumerate(lines)
        for index, line in numbered:
            if line.count('"') % 2:
                for extra in range(1, _LONGEST_CELL):
                    joined = " ".join(lines[index : index + extra + 1])
                    if joined.count('"') % 2 == 0:
                        if len(_split(joined, self._delimiter)) == self._width:
                            line = joined
                            list(islice(numbered, extra))
                        break
            yield index, _split(line, self._delimiter)[self._skipped :]

    def _fits(self, row: list[str], line: int) -> bool:
        """Also pads the row to the header's width."""
        if len(row) == self._width and row[0] != self._header[0]:
            fits = not any(cell.strip() for cell in row[len(self._header) :])
        elif is_furniture(row, self._header):
            return False
        else:
            fits = len(row) >= self._named and not any(cell.strip() for cell in row[len(self._header) :])
        if not fits:
            self._notes.reject(line, f"{counted(len(row), 'cell')} where the header has {self._named}")
        row += [""] * (len(self._header) - len(row))
        return fits
