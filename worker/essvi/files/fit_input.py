"""What surfaces are made from, out of chain files, event files and DataFrames."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from essvi.errors import InputError
from essvi.files.chain import Chain, joined
from essvi.files.formats.dbn import companions_among
from essvi.files.formats.detection import holds_events
from essvi.files.options import ChainOptions
from essvi.files.read import NamedRows, named, opened, pick_underlying, rows_of_file, rows_of_frame
from essvi.files.streams.instant import EventsByName, FitInput
from essvi.market.reference import with_reference
from essvi.market.wire.events import Event
from essvi.settings import Settings
from essvi.times import micros

__all__ = ["FitInput", "Inputs", "Underlying", "read_moment", "read_one"]


@dataclass
class Underlying:
    """What the inputs hold of one underlying. It is small enough to send to another process."""

    name: str
    tables: list[NamedRows] = field(default_factory=list)
    events: FitInput | InputError | None = None
    reference: list[Event] = field(default_factory=list)
    """Dividends, announcements and rates from event files, which hold for its chains too."""

    def __len__(self) -> int:
        events = self.events.events if isinstance(self.events, FitInput) else ()
        return len(events) + sum(len(table.rows) for table in self.tables)

    def instants(self, options: ChainOptions, settings: Settings) -> list[Chain | FitInput | InputError]:
        """The input of each surface, or why there is none. Files of one instant make one surface."""
        chains, others = [], [] if self.events is None else [self.events]
        for table in self.tables:
            try:
                chains.append(table.chain(options, settings))
            except InputError as error:
                others.append(error)
        if self.reference:
            chains = [replace(c, market=with_reference(c.market, self.reference, c.as_of)) for c in chains]
        return [*joined(chains), *others]


class Inputs:
    """Some paths or DataFrames, read and grouped by underlying. Raises `InputError`."""

    def __init__(self, sources: Sequence[Any], options: ChainOptions, settings: Settings) -> None:
        self._options, self._settings, self._events = options, settings, EventsByName()
        self._tables: dict[str, list[NamedRows]] = {}
        self.problems: list[tuple[str, list[str]]] = []
        """Each source's name and its bad rows."""
        self.assumptions: list[str] = []
        """What was assumed of a whole source. Each surface's notes have these and its own."""
        paths = [Path(source) for source in sources if isinstance(source, str | PathLike)]
        options.check(paths)
        paths, companions = companions_among(paths)
        self._options = replace(options, companions=options.companions + companions)
        sources = [*paths, *(source for source in sources if not isinstance(source, str | PathLike))]
        self._only_path = paths[0] if len(paths) == len(sources) == 1 else None
        for source in sources:
            self._read(source)
        self._streamed = set(self._events.priced())
        self.names = sorted({*self._tables, *self._streamed})
        self._events.note_passed_over(self.names)
        self.problems.append((str(self._only_path or "events"), self._events.notes.problems()))
        with self.blamed():
            if not self._tables and (
                flags := replace(options, as_of=None, zone=None, spot=None).table_flags()
            ):
                raise InputError(f"{flags[0]} is for chain files, and these are events")
            if not self.names:
                raise InputError("; ".join(["there is no quote and no trade", *self.problems[-1][1][:3]]))

    def _read(self, source: Any) -> None:
        if not isinstance(source, str | PathLike):
            label, tables = "DataFrame", rows_of_frame(source, self._options)
        else:
            with opened(Path(source), self._options) as file:
                if holds_events(file):
                    self._events.read(file, self._options)
                    return
                label, tables = str(source), rows_of_file(file, self._options)
        self.problems.append((label, tables[0].notes.problems()))
        self.assumptions += [text for text in tables[0].notes.assumptions if text not in self.assumptions]
        for table in tables:
            self._tables.setdefault(table.name, []).append(table)

    def blamed(self) -> ExitStack:
        """Names the file in any `InputError`, if there is only one."""
        stack = ExitStack()
        if self._only_path:
            stack.enter_context(named(self._only_path))
        return stack

    def with_prices(self) -> list[str]:
        """The names, but for those whose every row was bad or had no price."""
        return [n for n in self.names if n in self._streamed or any(len(t.rows) for t in self._tables[n])]

    def of(self, name: str) -> Underlying:
        found = Underlying(name, self._tables.get(name, []), reference=self._events.reference(name))
        if name in self._streamed:
            try:
                found.events = self._events.fit_input(name, self._options, self._settings)
            except InputError as error:
                found.events = error
        return found


def read_one(sources: Sequence[Any], options: ChainOptions, settings: Settings) -> Chain | FitInput:
    """The input of one surface: the last instant, or the one that the options name. Raises `InputError`."""
    inputs = Inputs(sources, options, settings)
    with inputs.blamed():
        [name] = pick_underlying(inputs.with_prices(), options.underlying, only_one=True)
        found = inputs.of(name).instants(options, settings)
        sound = [one for one in found if not isinstance(one, InputError)]
        for one in found:
            if isinstance(one, InputError):
                raise one
        if len(sound) > 1:
            raise InputError(f"the files hold {name} at {len(sound)} instants; name one file, or give --all")
        return sound[0]


def read_moment(source: Any, options: ChainOptions, settings: Settings) -> FitInput:
    """`read_one` for a path or a DataFrame, as events."""
    found = read_one([source], options, settings)
    if isinstance(found, FitInput):
        return found
    events = list(found.since(found.as_of - micros(found.market.window)).events())
    is_stream = bool(found.ts[0] < found.ts[-1])
    return FitInput(
        found.underlying, found.market, found.as_of, events, found.assumptions, found.problems, is_stream
    )
