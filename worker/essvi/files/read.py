"""Reading a chain from a file or a DataFrame."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from essvi.errors import InputError
from essvi.files.assembly import assemble
from essvi.files.chain import Chain
from essvi.files.columns.layout import lay_out
from essvi.files.columns.option_rows import OptionRows, read_rows
from essvi.files.columns.roles import Names
from essvi.files.formats.detection import GUESSED_ENCODING, holds_events, read_table
from essvi.files.formats.source import Source
from essvi.files.formats.table import Table
from essvi.files.formats.titles import name_in
from essvi.files.formats.workbooks import read_frame
from essvi.files.markets import underlying_of
from essvi.files.notes import Notes
from essvi.files.options import ChainOptions
from essvi.settings.load import Settings
from essvi.text import printable, quoted

UNNAMED = "unnamed"


def read_chain(source: Any, settings: Settings | None = None, **options: Any) -> Chain:
    """One underlying's chain from a path or a pandas DataFrame. Raises `InputError`.

    The keywords are the fields of `ChainOptions`.
    """
    chosen, settings = ChainOptions(**options), settings or Settings()
    if not isinstance(source, str | PathLike):
        return read_dataframe(source, chosen, settings)
    with opened(Path(source), chosen) as file:
        if holds_events(file):
            raise InputError("it holds events, not a chain; `fit_chain` and `essvi replay` take those")
        return read_chains(file, chosen, settings, only_one=True)[0]


def read_dataframe(frame: Any, options: ChainOptions, settings: Settings) -> Chain:
    if not hasattr(frame, "iloc") or not hasattr(frame, "columns"):
        raise InputError(f"a chain is read from a path or a DataFrame, not from {type(frame).__name__}")
    options.check()
    table = read_frame(frame, Names(options.columns))
    return _chains(table, options, settings, Notes(unit="row"), "", only_one=True)[0]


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


def read_chains(source: Source, options: ChainOptions, settings: Settings, only_one: bool) -> list[Chain]:
    """A chain for each underlying in a file, or for the one that the options name."""
    notes, source.on_progress = Notes(), options.on_progress
    try:
        table = read_table(source, Names(options.columns), notes, options)
        return _chains(table, options, settings, notes, source.path.name, only_one)
    except InputError as error:
        raise InputError(f"{error}; {GUESSED_ENCODING}" if notes.guessed_encoding else str(error)) from None


def pick_underlying(names: list[str], asked: str | None, only_one: bool) -> list[str]:
    """Raises `InputError` if the one asked for is not there, or if one is needed and there are several."""
    shown = ", ".join(map(printable, sorted(names)[:12])) + ", …" * (len(names) > 12)
    if asked is None:
        if only_one and len(names) > 1:
            raise InputError(f"there are {len(names)} underlyings ({shown}); choose one with --underlying")
        return names
    for spelling in (str, str.casefold, lambda name: underlying_of(name).casefold()):
        if matches := [name for name in names if spelling(name) == spelling(asked)]:
            return matches[:1]
    raise InputError(f"--underlying {quoted(asked)} is not there; it holds {shown}")


def _chains(
    table: Table, options: ChainOptions, settings: Settings, notes: Notes, file_name: str, only_one: bool
) -> list[Chain]:
    rows = _rows(table, options, notes, file_name)
    if not rows.names:
        name = options.underlying or name_in(file_name) or UNNAMED
        if not options.underlying:
            source = "" if name == UNNAMED else f"; took {name} from the file's name"
            notes.assume(f"the rows name no underlying{source} (--underlying)")
        return [assemble(name, rows, options, settings, notes, file_name)]
    present = [rows.names[code] for code in np.flatnonzero(np.bincount(rows.name))]
    for name in present:
        if notes.guessed_encoding and re.search(r"[^\0-\x7f]{2}", name):
            raise InputError(f"the name {quoted(name)} is garbled")
    return [
        assemble(
            name,
            rows.select(rows.name == rows.names.index(name)),
            options,
            settings,
            replace(notes, assumptions=list(notes.assumptions)),
            file_name,
        )
        for name in pick_underlying(present, options.underlying, only_one or options.spot is not None)
    ]


def _rows(table: Table, options: ChainOptions, notes: Notes, file_name: str) -> OptionRows:
    if table.places.size:
        layout = lay_out(table, Names(options.columns))
        if len(rows := read_rows(table, layout, options, file_name, notes)):
            return rows
    if notes.bad_count:
        raise InputError(f"no row can be read; {'; '.join(notes.problems()[:3])}")
    raise InputError("no row has a price" if table.places.size else "there is a header and no rows")
