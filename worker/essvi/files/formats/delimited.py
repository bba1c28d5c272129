"""CSV, TSV and their kin, streamed in blocks."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from io import BytesIO
from itertools import accumulate, chain, islice
from typing import Any

import numpy as np

from essvi.errors import InputError
from essvi.files.columns.roles import NUMERIC_ROLES, Meaning, Names
from essvi.files.formats.header import (
    EXAMPLE_ROWS,
    SEARCHED_ROWS,
    as_names,
    find_header,
    is_furniture,
    remark_in,
)
from essvi.files.formats.short_rows import missing_columns
from essvi.files.formats.source import Source
from essvi.files.formats.table import Table, TableBuilder, is_blank
from essvi.files.notes import Notes
from essvi.text import counted, quoted

_DELIMITERS = ",;\t| "
_BLOCK = 1 << 22  # bytes: large beside the cost of a call to pandas, small beside memory
_LONGEST_LINE = 1 << 20  # bytes, as for a record of events
_LEAST_FOR_PANDAS = 1 << 19  # bytes: `csv` reads fewer in a fraction of the time that importing pandas takes
_LONGEST_HEADER = 60  # lines: a break in each name of a wide table
_LEAST_SHORT_ROWS = 3  # of one width; fewer are damage, such as a last line that was cut off
_LONGEST_CELL = 10  # lines: a quote that stays open for longer is a stray one


def read_delimited(source: Source, names: Names, notes: Notes, decimal: str | None = None) -> Table:
    """A row of the wrong width is reported and left out, unless its cells show which columns it lacks."""
    blocks = _blocks(source)
    first = next(blocks, b"")
    top = _top_lines(first)
    texts = [text for text, _ in top]
    delimiter, start = _dialect(texts[:SEARCHED_ROWS], names)
    header = as_names(_split(texts[start], delimiter))
    examples = [_split(text, delimiter) for text in texts[start + 1 :][:EXAMPLE_ROWS]]
    wanted = names.wanted(header, examples)
    builder, rows = TableBuilder(header, wanted), _Rows(header, delimiter, texts[start + 1 :], names, notes)
    # Between bare commas, 1.234 is what it seems; elsewhere the cells are needed as they were written.
    plain = delimiter == "," and decimal != "," and b'"' not in first
    example = [*(examples[0] if examples else ()), *[""] * len(header)]
    verbatim = [i for i in wanted if _may_be_misread(example[i], names.meanings(header[i]), plain)]
    preamble = b"".join(written for _, written in top[: start + 1])
    line, body, repeated_header = preamble.count(b"\n") + 1, first[len(preamble) :], top[start][1]
    for block in chain([body], blocks):
        data = block.rstrip(b"\n") + b"\n" if block.endswith(b"\n\n") else block
        if (
            wanted
            and len(first) >= _LEAST_FOR_PANDAS
            and rows.are_regular(data)
            and repeated_header not in block
        ):
            frame = _parse_regular(data, delimiter, wanted, verbatim)
            builder.add_frame(frame, line)
            line += len(frame) + len(block) - len(data)
        else:
            builder.add(*rows.parse(block.decode().split("\n"), line))
            line += block.count(b"\n")
    titles = [as_names(_split(title, delimiter)) for title in texts[:start]]
    return builder.table(titles, delimiter in ", ", rows.remarks)


def _top_lines(block: bytes) -> list[tuple[str, bytes]]:
    """The first lines as text and as written. A line break inside a quoted cell becomes a space."""
    lines, top = list(islice(BytesIO(block), 2 * SEARCHED_ROWS)), []
    while lines:
        quotes = accumulate(line.count(b'"') for line in lines[:_LONGEST_HEADER])
        count = next((count for count, total in enumerate(quotes, 1) if total % 2 == 0), 1)
        written, lines = b"".join(lines[:count]), lines[count:]
        top.append((written.decode().removesuffix("\n").replace("\n", " "), written))
    return top


def _may_be_misread(example: str, meanings: Sequence[Meaning], plain: bool) -> bool:
    """True if pandas could take a column for numbers when it is not to, as with the date 060317."""
    is_text = re.search(r"[^\d\s.\"eE+-]|\d-\d", example) and not is_blank(example) and "," not in example
    return not (is_text or (plain and {meaning.role for meaning in meanings} <= NUMERIC_ROLES))


def _parse_regular(data: bytes, delimiter: str, wanted: list[int], verbatim: list[int]) -> Any:
    """pandas is several times as fast as `csv`, but tells of no line number and no row that is too wide."""
    import pandas as pd

    return pd.read_csv(
        BytesIO(data),
        sep=delimiter,
        header=None,
        usecols=wanted,
        dtype=dict.fromkeys(verbatim, object) or None,
        keep_default_na=False,
        na_values=[""],
        skip_blank_lines=False,
        skipinitialspace=delimiter == " " or b'"' in data,
        low_memory=False,
    )


def _blocks(source: Source) -> Iterator[bytes]:
    """Whole lines. A block ends inside a quoted cell only if that does not close soon."""
    held = b""
    for piece in source.utf8(_BLOCK):
        held += piece.replace(b"\0", b"") if b"\0" in piece else piece
        end = held.rfind(b"\n") + 1
        if len(held) - end > _LONGEST_LINE:
            raise InputError("a line is longer than 1 MiB, so this is not a table")
        if b'"' in held and held.count(b'"', 0, end) % 2:
            opening = held.rfind(b"\n", 0, held.rfind(b'"', 0, end)) + 1
            end = opening if held.count(b"\n", opening) < _LONGEST_CELL else end
        if end and len(held) > _BLOCK // 2:
            yield held[:end]
            held = held[end:]
    if held:
        yield held if held.endswith(b"\n") else held + b"\n"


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

    def __init__(
        self, header: list[str], delimiter: str, sample: Sequence[str], names: Names, notes: Notes
    ) -> None:
        self._header, self._delimiter, self._names, self._notes = header, delimiter, names, notes
        self.remarks: dict[int, str] = {}
        self._named = max((i + 1 for i, name in enumerate(header) if name), default=0)
        widths = [len(_split(line, delimiter)) for line in sample[:30] if delimiter in line]
        usual = max(set(widths), key=widths.count, default=0)
        self._width, self._are_short = max(usual, self._named), 0 < usual < self._named
        # R writes row names under no heading.
        numbered = all(line.startswith(f'"{i}"') for i, line in enumerate(sample[:3], 1))
        self._skipped = int(numbered and usual == len(header) + 1)

    def are_regular(self, data: bytes) -> bool:
        """True if each of these lines is one row of the header's width."""
        if self._width != len(self._header) or self._width < 2 or self._are_short or not data:
            return False
        characters = np.frombuffer(data, np.uint8)
        ends = np.flatnonzero(characters == ord("\n"))
        if b'"' in data or self._delimiter == " ":
            with suppress(csv.Error):
                lines = data.decode().split("\n")[:-1]
                rows = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=True)
                return list(map(len, rows)) == [self._width] * ends.size
            return False
        # Counting in one byte is quick, and the total shows a count that has wrapped around.
        marks, each = characters == ord(self._delimiter), self._width - 1
        counts = np.add.reduceat(marks.view(np.uint8), np.append(0, ends[:-1] + 1), dtype=np.uint8)
        return bool((counts == each % 256).all() and np.count_nonzero(marks) == each * ends.size)

    def parse(self, lines: list[str], first: int) -> tuple[list[list[str]], Sequence[int]]:
        """The rows of any lines, and the number of the line on which each begins."""
        numbered = [
            (first + index, row) for index, row in self._singly(lines) if self._is_data(row, first + index)
        ]
        self._fill_short([row for _, row in numbered])
        kept = [(row, line) for line, row in numbered if self._fits(row, line)]
        return [row for row, _ in kept], [line for _, line in kept]

    def _is_data(self, row: list[str], line: int) -> bool:
        if len(row) == self._width and row[0] != self._header[0] and any(row[1:]) and row[0]:
            return True
        if remark := remark_in(row):
            self.remarks[line] = remark
        return not remark and not is_furniture(row, self._header)

    def _fill_short(self, rows: list[list[str]]) -> None:
        """Gives blank cells to the rows that leave some out, where it is plain which."""
        by_width: dict[int, list[list[str]]] = {}
        for row in rows:
            if 1 < len(row) < self._named:
                by_width.setdefault(len(row), []).append(row)
        header = self._header[: self._named]
        for short in by_width.values():
            if len(short) >= _LEAST_SHORT_ROWS and (run := missing_columns(short, header, self._names)):
                lacking = ", ".join(quoted(header[index]) for index in run[:3]) + ", …" * (len(run) > 3)
                self._notes.assume(f"rows of {counted(len(short[0]), 'cell')} lack {lacking}")
                for row in short:
                    row[run.start : run.start] = [""] * len(run)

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
        fits = len(row) >= self._named and not any(cell.strip() for cell in row[len(self._header) :])
        if not fits:
            self._notes.reject(line, f"{counted(len(row), 'cell')} where the header has {self._named}")
        row += [""] * (len(self._header) - len(row))
        return fits
