"""Tables that come with typed cells: DataFrames, Parquet files and workbooks."""

import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from itertools import chain, islice
from typing import Any

import numpy as np

from essvi.errors import InputError
from essvi.files.columns.roles import Names
from essvi.files.formats.header import (
    EXAMPLE_ROWS,
    SEARCHED_ROWS,
    as_names,
    find_header,
    is_furniture,
    remark_in,
)
from essvi.files.formats.source import Source
from essvi.files.formats.table import Cell, Column, Table, TableBuilder, encode_series
from essvi.text import quoted

MOST_ROWS = 50_000_000  # about as many as delimited text holds within its limit
_BATCH = 2000  # rows held as tuples at a time: under a megabyte


def _optional(module: str, kind: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"reading {kind} needs an extra: pip install 'essvi-worker[files]'") from None


def read_frame(frame: Any, names: Names) -> Table:
    """A pandas DataFrame. Named levels of its index count as columns; places are positions, from 0."""
    if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(levels)
    header = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    wanted = names.wanted(header, frame.head(EXAMPLE_ROWS).to_numpy(object).tolist())
    columns = [Column(header[i], *encode_series(frame.iloc[:, i]), (i,)) for i in wanted]
    return Table(columns, np.arange(len(frame)), header)


def read_parquet(source: Source, names: Names) -> Table:
    parquet, arrow = _optional("pyarrow.parquet", "Parquet"), import_module("pyarrow")
    try:
        file = parquet.ParquetFile(io.BytesIO(source.readall()))
        if file.metadata.num_rows > MOST_ROWS:
            raise InputError(f"more than the limit of {MOST_ROWS:,} rows; split it by day")
        header = file.schema_arrow.names
        top = [
            list(row.values())
            for batch in islice(file.iter_batches(EXAMPLE_ROWS), 1)
            for row in batch.to_pylist()
        ]
        cells = file.read([header[index] for index in names.wanted(header, top)])
        table = read_frame(cells.to_pandas(ignore_metadata=True, strings_to_categorical=True), names)
    except (arrow.ArrowException, OSError) as error:
        raise InputError(f"not a valid Parquet file: {error}") from None
    columns = [replace(column, indices=(header.index(column.name),)) for column in table.columns]
    return Table(columns, table.places + 1, header)


def read_workbook(source: Source, names: Names, sheet: str | None) -> tuple[Table, list[str]]:
    """The named sheet, or the first with the best header; and the names of it and the sheets like it."""
    openpyxl = _optional("openpyxl", "a workbook")
    data = io.BytesIO(source.readall())
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(data, read_only=True, data_only=True)
            titles = [page.title for page in book.worksheets]
            if sheet is not None and sheet not in titles:
                raise InputError(f"--sheet: the sheets are {', '.join(map(quoted, titles))}")
            tops = {t: list(islice(_rows(book[t]), SEARCHED_ROWS)) for t in titles if sheet in (None, t)}
            scores = {title: find_header(rows, names)[0] for title, rows in tops.items()}
            best = [title for title, score in scores.items() if score == max(scores.values())]
            return _sheet(_rows(book[best[0]]), names), best
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML layers raise
        raise InputError(f"not a valid xlsx workbook: {error}") from None


def _rows(sheet: Any) -> Iterator[tuple[Cell, ...]]:
    sheet.reset_dimensions()  # some writers state them wrongly
    yield from sheet.iter_rows(values_only=True)


def _sheet(rows: Iterator[tuple[Cell, ...]], names: Names) -> Table:
    top = list(islice(rows, SEARCHED_ROWS))
    if not top:
        raise InputError("the sheet is empty")
    start = find_header(top, names)[1]
    header = as_names(top[start])
    builder = TableBuilder(header, names.wanted(header, top[start + 1 :][:EXAMPLE_ROWS]))
    titles = [as_names(row) for row in top[:start]]
    numbered = enumerate(chain(top[start + 1 :], rows), start + 2)
    remarks: dict[int, str] = {}
    padding = [None] * len(header)
    while batch := list(islice(numbered, _BATCH)):
        remarks |= {place: text for place, row in batch if (text := remark_in(row))}
        kept = {p: [*row, *padding] for p, row in batch if p not in remarks and not is_furniture(row, header)}
        builder.add(list(kept.values()), kept)
    return builder.table(titles, point_by_default=False, remarks=remarks)
