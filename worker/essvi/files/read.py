"""Reading a chain from a file or a DataFrame."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from essvi.errors import InputError
from essvi.files.assembly import assemble
from essvi.files.chain import Chain
from essvi.files.columns.layout import lay_out
from essvi.files.columns.option_rows import OptionRows, read_rows
from essvi.files.columns.roles import Names, plain
from essvi.files.explain import explain_columns
from essvi.files.formats.detection import GUESSED_ENCODING, holds_events, read_table
from essvi.files.formats.source import Source
from essvi.files.formats.table import Table
from essvi.files.formats.titles import name_in
from essvi.files.formats.workbooks import read_frame
from essvi.files.markets import underlying_of
from essvi.files.notes import Notes
from essvi.files.options import ChainOptions
from essvi.names import name_fault
from essvi.settings.load import Settings
from essvi.text import printable, quoted

UNNAMED = "unnamed"


@dataclass(frozen=True)
class NamedRows:
    """One underlying's rows of one file."""

    name: str
    rows: OptionRows
    notes: Notes
    """Those of the whole file."""
    file_name: str

    def chain(self, options: ChainOptions, settings: Settings) -> Chain:
        """Raises `InputError`."""
        if not len(self.rows):
            raise InputError("none of its rows is sound and has a price")
        notes = replace(self.notes, assumptions=list(self.notes.assumptions))
        return assemble(self.name, self.rows, options, settings, notes, self.file_name)


def read_chain(source: Any, settings: Settings | None = None, **options: Any) -> Chain:
    """One underlying's chain from a path or a pandas DataFrame. Raises `InputError`.

    The keywords are the fields of `ChainOptions`. The result has `.events()`, the settings that the file
    implies in `.market`, and what had to be assumed and the bad rows in `.assumptions` and `.problems`.
    """
    chosen, settings = ChainOptions(**options), settings or Settings()
    if not isinstance(source, str | PathLike):
        return read_dataframe(source, chosen, settings)
    with opened(Path(source), chosen) as file:
        if holds_events(file):
            raise InputError("it holds events, not a chain; `fit_chain` and `essvi replay` take those")
        return read_chains(file, chosen, settings, only_one=True)[0]


def read_dataframe(frame: Any, options: ChainOptions, settings: Settings) -> Chain:
    return _chains(rows_of_frame(frame, options), options, settings, only_one=True)[0]


def read_chains(source: Source, options: ChainOptions, settings: Settings, only_one: bool) -> list[Chain]:
    """A chain for each underlying in a file, or for the one that the options name."""
    return _chains(rows_of_file(source, options), options, settings, only_one)


def _chains(
    tables: list[NamedRows], options: ChainOptions, settings: Settings, only_one: bool
) -> list[Chain]:
    by_name = {table.name: table for table in tables if len(table.rows)}
    names = pick_underlying(
        list(by_name), options.underlying, only_one or bool(options.single_underlying_flags())
    )
    return [by_name[name].chain(options, settings) for name in names]


@contextmanager
def named(path: Path) -> Iterator[None]:
    """Puts the file's name before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(
            f"{'standard input' if str(path) == '-' else printable(str(path))}: {error}"
        ) from None


@contextmanager
def opened(path: Path, options: ChainOptions) -> Iterator[Source]:
    options.check()
    with named(path), Source(path, options.encoding) as source:
        yield source


def rows_of_frame(frame: Any, options: ChainOptions) -> list[NamedRows]:
    if not hasattr(frame, "iloc") or not hasattr(frame, "columns"):
        raise InputError(f"a chain is read from a path or a DataFrame, not from {type(frame).__name__}")
    options.check()
    return _by_underlying(read_frame(frame, Names(options.columns)), options, Notes(unit="row"), "")


def rows_of_file(source: Source, options: ChainOptions) -> list[NamedRows]:
    notes, source.on_progress = Notes(), options.on_progress
    try:
        table = read_table(source, Names(options.columns), notes, options)
        return _by_underlying(table, options, notes, source.path.name)
    except InputError as error:
        raise InputError(f"{error}; {GUESSED_ENCODING}" if notes.guessed_encoding else str(error)) from None


def pick_underlying(names: list[str], asked: str | None, only_one: bool) -> list[str]:
    """Raises `InputError` if the one asked for is not there, or if one is needed and there are several."""
    shown = ", ".join(map(printable, sorted(names)[:12])) + ", …" * (len(names) > 12)
    if asked is None:
        if only_one and len(names) > 1:
            raise InputError(
                f"there are {len(names)} underlyings ({shown}); choose one with --underlying, "
                "or use `essvi fit --all`"
            )
        return names
    for spelling in (str, str.casefold, lambda name: plain(underlying_of(name))):
        if matches := [name for name in names if spelling(name) == spelling(asked)]:
            return matches[:1]
    raise InputError(f"--underlying {quoted(asked)} is not there; it holds {shown}")


def _by_underlying(table: Table, options: ChainOptions, notes: Notes, file_name: str) -> list[NamedRows]:
    rows = _rows(table, options, notes, file_name)
    if not (names := rows.names):
        name = options.underlying or name_in(file_name) or UNNAMED
        if not options.underlying:
            source = "" if name == UNNAMED else f"; took {name} from the file's name"
            notes.assume(f"the rows name no underlying{source} (--underlying)")
        return [NamedRows(name, rows, notes, file_name)]
    for name in names if notes.guessed_encoding else ():
        if re.search(r"[^\0-\x7f]{2}", name):
            raise InputError(f"the name {quoted(name)} is garbled")
    if (np.diff(rows.name) < 0).any():
        rows = rows.select(np.argsort(rows.name, kind="stable"))
    bounds = np.searchsorted(rows.name, np.arange(len(names) + 1)).tolist()
    rows = replace(rows, names=[])  # or every underlying would take the whole list to its process
    return [
        NamedRows(name, rows.select(slice(start, end)), notes, file_name)
        for name, start, end in zip(names, bounds, bounds[1:], strict=False)
        if not name_fault(name)
    ]


def _rows(table: Table, options: ChainOptions, notes: Notes, file_name: str) -> OptionRows:
    if table.places.size:
        layout = lay_out(table, Names(options.columns))
        try:
            rows = read_rows(table, layout, options, file_name, notes)
        finally:
            if options.on_explain:
                for line in explain_columns(table, layout, notes):
                    options.on_explain(line)
        if len(rows):
            return rows
    if notes.bad_count:
        raise InputError(f"no row can be read; {'; '.join(notes.problems()[:3])}")
    raise InputError("no row has a price" if table.places.size else "there is a header and no rows")
