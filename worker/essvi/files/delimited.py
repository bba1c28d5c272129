"""CSV, TSV and their kin, streamed in blocks."""

import csv
from collections.abc import Iterator, Sequence
from contextlib import suppress
from io import BytesIO, TextIOWrapper
from itertools import chain, islice
from typing import Any

import numpy as np

from essvi.errors import InputError
from essvi.files.header import SEARCHED_ROWS, as_names, find_header, is_furniture
from essvi.files.notes import Notes
from essvi.files.roles import NUMERIC_ROLES, Names
from essvi.files.table import Table, TableBuilder
from essvi.text import counted

_DELIMITERS = ",;\t| "
_BLOCK = 1 << 22
_TOP = 1 << 18
_LONGEST_LINE = 1 << 20
_LONGEST_CELL = 10  # lines: a quote that stays open for longer is a stray one


def read_delimited(text: TextIOWrapper, names: Names, notes: Notes, decimal: str | None = None) -> Table:
    """Rows of the wrong width are reported and left out, as their cells may have shifted."""
    blocks = _blocks(text)
    first = next(blocks, "")
    top = first[:_TOP].split("\n", 2 * SEARCHED_ROWS)[: 2 * SEARCHED_ROWS]
    delimiter, start = _dialect(top[:SEARCHED_ROWS], names)
    header = as_names(_split(top[start], delimiter))
    wanted = names.wanted(header)
    builder, rows = TableBuilder(header, wanted), _Rows(header, delimiter, top[start + 1 :], notes)
    # Between bare commas, 1.234 is what it seems; elsewhere the cells are needed as they were written.
    plain = delimiter == "," and decimal != "," and '"' not in first
    numeric = [i for i in wanted if plain and {m.role for m in names.meanings(header[i])} <= NUMERIC_ROLES]
    line = start + 2
    for block in chain([first[sum(map(len, top[: start + 1])) + start + 1 :]], blocks):
        tidy = block.endswith("\n") and not block.endswith("\n\n")
        data = (block if tidy else block.rstrip("\n") + "\n").encode()
        if wanted and rows.are_regular(data) and top[start] not in block:
            frame = _parse_regular(data, delimiter, wanted, numeric)
            builder.add_frame(frame, line)
            line += len(frame) if tidy else block.count("\n")
        else:
            builder.add(*rows.parse(block.split("\n"), line))
            line += block.count("\n")
    titles = [as_names(_split(title, delimiter)) for title in top[:start]]
    return builder.table(titles, point_by_default=delimiter in ", ")


def _parse_regular(data: bytes, delimiter: str, wanted: list[int], numeric: list[int]) -> Any:
    """pandas is several times as fast as `csv`, but tells of no line number and no row that is too wide."""
    import pandas as pd

    return pd.read_csv(
        BytesIO(data),
        sep=delimiter,
        header=None,
        usecols=wanted,
        dtype={index: object for index in wanted if index not in numeric},
        keep_default_na=False,
        na_values={index: [""] for index in numeric},
        skip_blank_lines=False,
        skipinitialspace=True,
        low_memory=False,
    )


def _blocks(text: TextIOWrapper) -> Iterator[str]:
    """Whole lines. A block stops inside a quoted cell only if that never closes."""
    while block := text.read(_BLOCK):
        rest = text.readline(_LONGEST_LINE)
        if len(rest) == _LONGEST_LINE or (len(block) > _LONGEST_LINE and "\n" not in block[:_LONGEST_LINE]):
            raise InputError("a line is longer than 1 MiB, so this is not a table")
        block += rest
        for _ in range(_LONGEST_CELL):
            if '"' not in block or block.count('"') % 2 == 0:
                break
            block += text.readline(_LONGEST_LINE)
        yield block.replace("\0", "").replace("\ufeff", "")


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line and delimiter != " ":
        return line.split(delimiter)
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

    def are_regular(self, data: bytes) -> bool:
        """True if each of these lines is one row of the header's width."""
        if self._width != len(self._header) or self._width < 2:
            return False
        characters = np.frombuffer(data, np.uint8)
        ends = np.flatnonzero(characters == ord("\n"))
        if b'"' in data or self._delimiter == " ":
            with suppress(csv.Error):
                lines = data.decode().split("\n")[:-1]
                rows = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=True)
                return list(map(len, rows)) == [self._width] * ends.size
            return False
        marks = np.flatnonzero(characters == ord(self._delimiter))
        return np.array_equal(np.searchsorted(marks, ends), np.arange(1, ends.size + 1) * (self._width - 1))

    def parse(self, lines: list[str], first: int) -> tuple[list[list[str]], Sequence[int]]:
        """The rows of any lines, and the number of the line on which each begins."""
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
