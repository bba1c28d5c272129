"""The events that one surface is made from, out of a chain file, an event file or a DataFrame."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from essvi.errors import InputError
from essvi.files.chain import Chain
from essvi.files.formats.detection import holds_events
from essvi.files.formats.source import TABLE_LIMIT, Source
from essvi.files.markets import merged
from essvi.files.notes import MOST_SHOWN, Notes
from essvi.files.options import ChainOptions
from essvi.files.read import opened, pick_underlying, read_chains, read_dataframe
from essvi.files.streams.records import read_records
from essvi.files.time.hours import AFTER_THE_BELL, Hours
from essvi.files.time.overnight_sessions import BLOWN_OUT
from essvi.files.time.quote_times import without_strays
from essvi.market.schedule import Schedule
from essvi.market.wire.decode import decode, parse_expiry, validate
from essvi.market.wire.events import (
    Event,
    Forward,
    Heartbeat,
    Quote,
    Refused,
    Spot,
    Trade,
    parse_instant,
    right_sign,
)
from essvi.model.arrays import Ints
from essvi.names import name_fault
from essvi.settings import MarketSettings, Settings
from essvi.text import quoted
from essvi.times import DAY, micros

_ANY_SCHEDULE = Schedule(MarketSettings(calendar="24/7"))


@dataclass(frozen=True)
class FitInput:
    """One underlying at one instant."""

    underlying: str
    market: MarketSettings
    as_of: int
    events: list[Event]
    """All are stamped before `as_of`."""
    assumptions: tuple[str, ...]
    problems: tuple[str, ...]
    is_stream: bool
    """True if the file holds more than one instant."""


def read_moment(source: Any, options: ChainOptions, settings: Settings) -> FitInput:
    """The last instant of a path or a DataFrame, or the one the options name. Raises `InputError`."""
    if not isinstance(source, str | PathLike):
        return _of_chain(read_dataframe(source, options, settings))
    with opened(Path(source), options) as file:
        if holds_events(file):
            return _of_events(file, options, settings)
        return _of_chain(read_chains(file, options, settings, only_one=True)[0])


def _of_chain(chain: Chain) -> FitInput:
    events = list(chain.since(chain.as_of - micros(chain.market.window)).events())
    is_stream = bool(chain.ts[0] < chain.ts[-1])
    return FitInput(
        chain.underlying, chain.market, chain.as_of, events, chain.assumptions, chain.problems, is_stream
    )


def _of_events(source: Source, options: ChainOptions, settings: Settings) -> FitInput:
    if flags := replace(options, as_of=None, zone=None, spot=None).table_flags():
        raise InputError(f"{flags[0]} is for chain files, and these are events")
    source.limit(TABLE_LIMIT)
    source.on_progress = options.on_progress
    notes, found = Notes(), dict[str, list[Event]]()
    for event in _sound_events(source, notes):
        found.setdefault(event.underlying, []).append(event)
    for name, own in list(found.items()):
        if not any(isinstance(event, Quote | Trade) for event in own):
            del found[name]
            if len(notes.assumptions) < MOST_SHOWN:
                notes.assume(f"passed over {quoted(name)}, which has no quote and no trade")
    if not found:
        raise InputError("; ".join(["there is no quote and no trade", *notes.problems()[:3]]))
    name = pick_underlying(list(found), options.underlying, only_one=True)[0]
    market = merged(settings.market(name), options.market)
    stamps = np.sort(np.array([e.ts for e in found[name] if isinstance(e, Quote | Trade)], np.int64))
    as_of, last = _instant(stamps, Hours(market, known=True), options, notes)
    events = [e for e in found[name] if as_of - DAY - micros(market.window) <= int(e.ts) <= last]
    for event in events:
        event.ts = min(int(event.ts), as_of - 1)
    if options.spot is not None:
        if any(isinstance(event, Spot) or getattr(event, "spot", None) for event in events):
            raise InputError("--spot is for a file that gives no spot, and these events do")
        events.append(Spot(name, as_of - 1, options.spot))
    is_stream = bool(stamps[0] < stamps[-1])
    return FitInput(name, market, as_of, events, tuple(notes.assumptions), tuple(notes.problems()), is_stream)


def _sound_events(source: Source, notes: Notes) -> Iterator[Event]:
    """With `ts` in microseconds."""
    for record in read_records(source, lambda _, line, cause: notes.reject(line, cause)):
        try:
            elements = decode(record.value)
        except Refused as refused:
            notes.reject(record.line, str(refused))
            continue
        for element in elements:
            try:
                event = _checked(element if isinstance(element, Event) else validate(element))
            except (Refused, ValueError) as fault:
                notes.reject(record.line, str(fault))
            else:
                if not isinstance(event, Heartbeat):
                    yield event


def _checked(event: Event) -> Event:
    if fault := name_fault(event.underlying):
        raise ValueError(fault)
    if isinstance(event, Quote | Trade):
        right_sign(event.right)
    if isinstance(event, Quote | Trade | Forward):
        parse_expiry(event.expiry, _ANY_SCHEDULE)
    return msgspec.structs.replace(event, ts=parse_instant(event.ts))


def _instant(stamps: Ints, hours: Hours, options: ChainOptions, notes: Notes) -> tuple[int, int]:
    """The surface's instant, and the latest stamp that it uses."""
    window = micros(hours.market.window)
    as_of, assumption = hours.requested(options)
    if assumption:
        notes.assume(assumption)
    asked = as_of is not None
    if as_of is None:
        as_of = without_strays(stamps, window, hours, notes)
    close = hours.schedule.previous_close(as_of)
    at_the_bell = as_of == close or (not asked and not hours.always_open and as_of - close <= AFTER_THE_BELL)
    if at_the_bell and ((stamps >= close - window) & (stamps < close)).any():
        if not asked:
            notes.assume(BLOWN_OUT)
        return close, close - 1
    return as_of, as_of
