"""Event files and chain files as one stream of records, with the settings that they call for."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec
import numpy as np

from essvi.errors import InputError
from essvi.files.chain import Chain
from essvi.files.formats.dbn import companions_among
from essvi.files.formats.detection import holds_events
from essvi.files.formats.source import Source
from essvi.files.markets import merged
from essvi.files.options import ChainOptions
from essvi.files.read import UNNAMED, named, read_chains
from essvi.files.streams.merge import by_time
from essvi.files.streams.records import Record, Skip, addressed, batched, instant_or_none, read_records
from essvi.files.time.hours import Hours
from essvi.settings import Settings
from essvi.settings.schedule import ALWAYS_OPEN
from essvi.times import micros

_EVENTS_A_RECORD = 1000  # at most a fifth of the limit on a record
_TS = re.compile(r'"ts"\s*:\s*(?:"([^"]*)"|(\d+))')


@dataclass
class _EventFile:
    source: Source
    """Closed until its turn comes, unless it is a pipe."""
    first: int
    done: int = 0


class Feed:
    """Chains are read at once and events as they are asked for. Raises `InputError`.

    `remote` is for a worker that keeps its own settings.
    """

    def __init__(
        self, paths: Sequence[Path], options: ChainOptions, settings: Settings, remote: bool = False
    ) -> None:
        options.check(paths)
        paths, companions = companions_among(paths)
        self._options = replace(options, companions=options.companions + companions)
        self._files, self._rows_done = list[_EventFile](), 0
        self.chains: list[tuple[str, Chain]] = []
        """Each with the name of its file."""
        self.on_skip: Skip = lambda file, line, cause: None
        self.on_pause: Callable[[], None] | None = None
        """Called while a pipe has nothing to give."""
        for path in paths:
            self._open(path, settings)
        if self._files and not self.chains and (flags := options.table_flags()):
            raise InputError(f"{flags[0]} is for chain files, and these are events")
        given = {name: merged(market, options.market) for name, market in settings.underlyings.items()}
        self.settings = settings.model_copy(
            update={"defaults": merged(settings.defaults, options.market), "underlyings": given}
        )
        """The user's settings, with what the chains imply."""
        self._adopt_markets(settings, remote)

    def _open(self, path: Path, settings: Settings) -> None:
        with named(path):
            source = Source(path, self._options.encoding)
            if holds_events(source):
                stamps = [
                    instant_or_none(a or int(b or 0)) for a, b in _TS.findall(source.head_text()[:20_000])
                ]
                self._files.append(_EventFile(source, min(filter(None, stamps), default=0)))
                if source.size is not None:
                    source.close()
                return
            with source:
                self.chains += [(source.name, c) for c in read_chains(source, self._options, settings, False)]

    def _adopt_markets(self, settings: Settings, remote: bool) -> None:
        """One underlying has one set of settings, so its chains must agree on the unit of premiums."""
        units = {(chain.underlying, chain.market.premium) for _, chain in self.chains}
        for place, (file, chain) in enumerate(self.chains):
            name = chain.underlying
            if remote and name == UNNAMED:
                raise InputError(f"{file}: the file names no underlying; give --underlying")
            shared = remote or bool(self._files) or (name, "cash") in units
            if shared and settings.market(name).premium == "cash":
                if (converted := chain.in_cash()) is None:
                    raise InputError(
                        f'{file}: to turn coin into money, give --spot; or set premium = "coin" for {name}'
                    )
                chain = converted
            chain = _scheduled(chain, keep_lead="lead" in self._options.market)
            self.chains[place] = (file, chain)
            earlier = [c.market for _, c in self.chains[:place] if c.underlying == name]
            if not earlier or earlier[-1].lead != "all":
                self.settings.underlyings[name] = chain.market

    @property
    def progress(self) -> float | None:
        """The share of the input that has been given out; None if some of it is a pipe."""
        if any(file.source.size is None for file in self._files):
            return None
        # A row of a chain weighs about as much as a compressed event.
        total = sum(file.source.size or 0 for file in self._files) + 20 * sum(len(c) for _, c in self.chains)
        done = sum(max(file.done, 0 if file.source.closed else file.source.position) for file in self._files)
        return min((done + 20 * self._rows_done) / max(total, 1), 1.0)

    def records(self, batch: int = 1, keyed: bool = True) -> Iterator[Record]:
        """Several files are merged by time. Without `keyed`, events may come with no key and no time."""
        several = len(self._files) + len(self.chains) > 1
        keyed = keyed or batch > 1 or self._options.underlying is not None
        self._rows_done = 0
        streams = [(file.first, self._of_events(file, keyed, several)) for file in self._files]
        streams += [(int(chain.ts[0]), self._of_chain(file, chain)) for file, chain in self.chains]
        records = by_time(streams) if several else streams[0][1]
        return batched(records, batch) if batch > 1 else records

    def _of_events(self, file: _EventFile, keyed: bool, timed: bool) -> Iterator[Record]:
        wanted = self._options.underlying
        with named(file.source.path):
            if file.source.size is not None:
                file.source, file.done = Source(file.source.path, self._options.encoding), 0
            file.source.on_pause = self.on_pause
            with file.source:
                records = read_records(file.source, self.on_skip)
                records = addressed(records, split=keyed) if keyed or timed else records
                yield from (
                    records if wanted is None else (r for r in records if r.key in (None, wanted.encode()))
                )
            file.done = file.source.size or 0

    def _of_chain(self, file: str, chain: Chain) -> Iterator[Record]:
        key, done = chain.underlying.encode(), 0
        for row, events in chain.batches():
            for start in range(0, len(events), _EVENTS_A_RECORD):
                value = msgspec.json.encode(events[start : start + _EVENTS_A_RECORD])
                yield Record(key, value, file, int(chain.place[row]), int(chain.ts[row]))
            self._rows_done, done = self._rows_done + row - done, row
        self._rows_done += len(chain) - done


def _scheduled(chain: Chain, keep_lead: bool) -> Chain:
    """With a schedule under which the chain gives a surface, if the one it has would give none."""
    market = chain.market
    hours, stamps = Hours(market, known=True), np.unique(chain.ts)
    closes = hours.place(stamps).close
    if not hours.is_trading(stamps[-1:])[0]:
        changes, why = {"calendar": ALWAYS_OPEN, "lead": "all"}, f"outside the hours of {market.calendar}"
    elif market.lead == "all" or keep_lead:
        return chain
    elif set(closes) - set(closes[stamps >= closes - micros(market.lead) - micros(market.window)]):
        changes, why = {"lead": "all"}, "not from the last minutes before a close"
    else:
        return chain
    shown = ", ".join(f'{key} = "{value}"' for key, value in changes.items())
    note = f"prices are {why}, so surfaces need {shown}"
    return replace(chain, market=merged(market, changes), assumptions=(*chain.assumptions, note))
