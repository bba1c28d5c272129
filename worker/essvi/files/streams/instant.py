"""Event files, cut to what one surface uses."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from essvi.errors import InputError
from essvi.files.formats.source import TABLE_LIMIT, Source
from essvi.files.markets import merged
from essvi.files.notes import MOST_SHOWN, Notes
from essvi.files.options import ChainOptions
from essvi.files.streams.records import read_records
from essvi.files.time.hours import AFTER_THE_BELL, Hours
from essvi.files.time.overnight_sessions import BLOWN_OUT
from essvi.files.time.quote_times import without_strays
from essvi.market.reference import with_reference
from essvi.market.schedule import Schedule
from essvi.market.wire.decode import decode, parse_expiry, validate
from essvi.market.wire.events import (
    Event,
    Forward,
    Heartbeat,
    Quote,
    Rates,
    ReferenceEvent,
    Refused,
    Reset,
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


class EventsByName:
    """The sound events of some files."""

    def __init__(self) -> None:
        self.notes = Notes()
        self._events: dict[str, list[Event]] = {}
        self._reference: dict[str, list[Event]] = {}
        self._rates: list[Event] = []

    def read(self, source: Source, options: ChainOptions) -> None:
        source.limit(TABLE_LIMIT)
        source.on_progress = options.on_progress
        for event in _sound_events(source, self.notes):
            if isinstance(event, Rates):
                self._rates.append(event)
            elif isinstance(event, Reset):
                self._events.pop(event.underlying, None)
            else:
                kept = self._reference if isinstance(event, ReferenceEvent) else self._events
                kept.setdefault(event.underlying, []).append(event)

    def reference(self, name: str) -> list[Event]:
        """The dividends and announcements of an underlying, and every curve of rates."""
        return self._reference.get(name, []) + self._rates

    def priced(self) -> list[str]:
        """The underlyings that have a quote or a trade."""
        return [name for name, own in self._events.items() if any(isinstance(e, Quote | Trade) for e in own)]

    def note_passed_over(self, names: list[str]) -> None:
        """Tells of the underlyings that are not among `names`."""
        for name in sorted(self._events.keys() - names)[:MOST_SHOWN]:
            self.notes.assume(f"passed over {quoted(name)}, which has no quote and no trade")

    def fit_input(self, name: str, options: ChainOptions, settings: Settings) -> FitInput:
        """One underlying's last instant, or the one that the options name. Raises `InputError`."""
        own, notes = self._events[name], replace(self.notes, assumptions=list(self.notes.assumptions))
        market = merged(settings.market(name), options.market)
        stamps = np.sort(np.array([e.ts for e in own if isinstance(e, Quote | Trade)], np.int64))
        as_of, last = _instant(stamps, Hours(market, known=True), options, notes)
        market = with_reference(market, self.reference(name), as_of)
        events = [e for e in own if as_of - DAY - micros(market.window) <= int(e.ts) <= last]
        for event in events:
            event.ts = min(int(event.ts), as_of - 1)
        if options.spot is not None:
            if any(isinstance(event, Spot) or getattr(event, "spot", None) for event in events):
                raise InputError("--spot is for a file that gives no spot, and these events do")
            events.append(Spot(name, as_of - 1, options.spot))
        is_stream = bool(stamps[0] < stamps[-1])
        return FitInput(
            name, market, as_of, events, tuple(notes.assumptions), tuple(notes.problems()), is_stream
        )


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
    if not isinstance(event, Rates) and (fault := name_fault(event.underlying)):
        raise ValueError(fault)
    if isinstance(event, ReferenceEvent):
        event.subject()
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
