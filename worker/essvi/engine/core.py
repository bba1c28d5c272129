"""The engine behind both `essvi run` and `essvi replay`: records in, outcomes out."""

import json
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import msgspec

from essvi.engine.fit.job import Job
from essvi.engine.fit.recalibrate import attempt
from essvi.engine.outcomes import Attempt, Notice, Outcome, Refusal
from essvi.engine.stream import snapshot
from essvi.engine.stream.changed_settings import reconcile
from essvi.engine.stream.curves import Curves
from essvi.engine.stream.lookahead import Waiting
from essvi.engine.stream.underlying import KINDS, Underlying
from essvi.engine.stream.witness import TRUSTED, Witness
from essvi.market.wire.decode import decode, event_time, validate
from essvi.market.wire.events import EVENT_NAMES, Event, MarketEvent, Rates, Refused, Reset
from essvi.market.wire.scanner import Scanned, scan
from essvi.names import name_fault
from essvi.settings import Settings
from essvi.times import to_text

_MOST_REFUSALS = 100
"""Elements of one record refused one by one; the rest share a summary, to bound a flood."""
_MARKET_EVENTS = frozenset(kind for kind in EVENT_NAMES if issubclass(kind, MarketEvent))


class Engine:
    """The underlyings of one partition. It has no socket and no clock, and no record makes it raise.

    `recalibrate` may wrap the real one, to time it or to give it a deadline. `others` counts the
    underlyings in the worker's other engines, which share the limit.
    """

    def __init__(
        self,
        settings: Settings,
        recalibrate: Callable[[Job], Attempt] = attempt,
        others: Callable[[], int] = lambda: 0,
    ) -> None:
        self._settings, self._recalibrate, self._others = settings, recalibrate, others
        self.underlyings: dict[str, Underlying] = {}
        self.outcomes: list[Outcome] = []
        self.urgent: set[str] = set()
        """Underlyings whose snapshot must be committed together with the outcomes so far."""
        self.uncovered: dict[str, int] = {}
        """By underlying, the first offset that its last snapshot does not cover."""
        self.curves_changed = False
        """Whether `snapshot_curves` must be committed together with the offset reached."""
        self._curves = Curves(settings)
        self._waiting = Waiting()

    def ingest(
        self, value: bytes | None, offset: int, key: bytes | None = None, received: int | None = None
    ) -> None:
        """Takes one record: an event, or an array of them.

        `received` is when it came, in microseconds since the epoch, by a clock other than its producer's; or
        `witness.NO_WITNESS` for a recording. Without it the record is trusted to be live.
        """
        received = TRUSTED if received is None else received
        event: Any = None
        try:
            elements = scan(value, key) or decode(value)
            if len(elements) != 1 or type(event := elements[0]) not in _MARKET_EVENTS:
                self._take(elements, offset, key, value, received)
            elif underlying := self._open(event.underlying, offset, key):  # the usual record, a tenth faster
                underlying.take(event, offset, None, received)
        except Refused as refused:
            self._note_if_ahead(refused, event)
            self.outcomes.append(Refusal.of(refused.reason, str(refused), offset, None, value or b""))
        while self._waiting.too_many:
            self.underlyings[self._waiting.pop_oldest()].settle()

    def add(self, events: Iterable[Event], offset: int = 0) -> None:
        """Takes events that are decoded and valid, each as if it were a live record at this offset."""
        self._take(list(events), offset, None, None, TRUSTED)

    def _take(
        self,
        elements: Sequence[Any] | Scanned,
        offset: int,
        key: bytes | None,
        record: bytes | None,
        received: int,
    ) -> None:
        place, count, refusals = 0, len(elements), 0
        single = record is None or count == 1
        name = underlying = summary = None
        while place < count:
            element = elements[place]
            try:
                event: Any = element
                if type(event) in _MARKET_EVENTS or type(event := _as_event(element)) in _MARKET_EVENTS:
                    if event.underlying != name:
                        underlying, name = self._open(event.underlying, offset, key), event.underlying
                    if underlying is not None:
                        underlying.take(event, offset, None if single else place, received)
                else:
                    name = underlying = None  # a reset replaces the underlying
                    self._take_other(event, offset, key, received)
            except Refused as refused:
                refusals += 1
                self._note_if_ahead(refused, event)
                if refusals <= _MOST_REFUSALS:
                    payload = record if single and record else _text(element)
                    self.outcomes.append(
                        Refusal.of(refused.reason, str(refused), offset, None if single else place, payload)
                    )
                elif summary is None:
                    summary = (refused.reason, place)
            place += 1
            if place < count:
                if underlying is not None:
                    place = underlying.take_run(elements, place, offset, received)
                if place < count and isinstance(elements, Scanned):
                    elements = elements.cheapest()
        if summary:
            count = refusals - _MOST_REFUSALS
            detail = f"{count:,} more elements of this record were refused, from this one on"
            self.outcomes.append(Refusal(summary[0], detail, offset, summary[1], count=count))

    def _note_if_ahead(self, refused: Refused, event: Any) -> None:
        """Read again later, the event would no longer be ahead; so a snapshot must cover it."""
        if refused.reason == "future_timestamp" and type(event) is not Rates:
            self.urgent.add(event.underlying)

    def _take_other(self, event: Event, offset: int, key: bytes | None, received: int) -> None:
        """An event that is not a `MarketEvent`."""
        ts = event_time(event)
        if isinstance(event, Rates):
            if offset > self._curves.restored_through:
                self._curves.last_offset, self.curves_changed = offset, True
                Witness(self._settings.defaults).check(ts, received)
                self._curves.add(event, ts)
        elif isinstance(event, Reset):  # it comes on every partition, so an unknown name is no fault
            if event.underlying in self.underlyings and self._open(event.underlying, offset, key):
                self.reset(event.underlying)
                self.underlyings[event.underlying].admission.counts[Reset] += 1
        elif underlying := self._open(event.underlying, offset, key):
            underlying.take_reference(event, received)

    def _open(self, name: str, offset: int, key: bytes | None) -> Underlying | None:
        """The underlying that an event is for; None if its restored snapshot already covers the offset."""
        underlying = self.underlyings.get(name)
        if underlying is None and (fault := name_fault(name)):
            raise Refused("bad_name", fault)
        if key and key != (underlying.key if underlying else name.encode()):
            raise Refused("key_mismatch", f"the record's key is {key[:80]!r}, not the underlying {name!r}")
        if underlying is None:
            limit = self._settings.limits.max_underlyings
            # A flood of names must not shut out the ones that the settings expect.
            if name not in self._settings.underlyings and len(self.underlyings) + self._others() >= limit:
                raise Refused("too_many_underlyings", f"limits.max_underlyings is {limit:,}")
            underlying = self._create(name)
        if offset <= underlying.restored_through:
            return None
        underlying.last_offset = offset
        if name not in self.uncovered:
            self.uncovered[name] = offset
        return underlying

    def _create(self, name: str) -> Underlying:
        emit = partial(self._emit, name)
        underlying = Underlying(name, self._settings, self._recalibrate, emit, self._curves, self._waiting)
        self.underlyings[name] = underlying
        return underlying

    def _emit(self, name: str, outcome: Outcome) -> None:
        self.outcomes.append(outcome)
        self.urgent.add(name)

    def reset(self, name: str) -> bool:
        """Forgets an underlying's window, clock, held events and warm start; False if it is not here.

        Its dividends and announcements stay, and a trade date that has its final gets no more surfaces.
        """
        if (old := self.underlyings.get(name)) is None:
            return False
        new = self._create(name)
        new.last_offset, new.restored_through = old.last_offset, old.restored_through
        new.surfaces.reference, new.surfaces.closed[:] = old.surfaces.reference, old.surfaces.closed
        new.admission.counts = old.admission.counts
        clock = f"the event time {to_text(old.event_time)}" if old.event_time else "no event time"
        self._emit(
            name, Notice(name, "reset", f"it had {old.options:,} options and {clock}", old.last_offset)
        )
        return True

    def idle(self, seconds: float, limit: int | None = None) -> None:
        """Credits wall time spent at the end of the partition. After `limit` attempts, call again with 0."""
        for underlying in self.underlyings.values():
            underlying.idle(seconds)
        attempts, seen = 0, len(self.outcomes)
        for name, underlying in self.underlyings.items():
            while underlying.step_in_silence():
                self.urgent.add(name)  # the log cannot replay what silence did
                attempts += sum(isinstance(outcome, Attempt) for outcome in self.outcomes[seen:])
                seen = len(self.outcomes)
                if limit is not None and attempts >= limit:
                    return

    def settle(self) -> None:
        """Judges every jump that is waiting for more records, as none are coming for now."""
        for underlying in self.underlyings.values():
            underlying.settle()

    def finish(self) -> None:
        """The end of the input."""
        for underlying in self.underlyings.values():
            underlying.finish()

    def drain(self) -> list[Outcome]:
        outcomes, self.outcomes = self.outcomes, []
        return outcomes

    def take_counts(self) -> dict[tuple[str, str], int]:
        """Events since the last call, by underlying and by type or "late". `rates` are under the name ""."""
        counts = {("", KINDS[Rates]): self._curves.count} if self._curves.count else {}
        self._curves.count = 0
        for name, underlying in self.underlyings.items():
            if any((own := underlying.admission.counts).values()):
                counts |= {(name, KINDS[kind]): count for kind, count in own.items() if count}
                underlying.admission.counts = dict.fromkeys(KINDS, 0)
        return counts

    def snapshot(self, name: str) -> bytes:
        """An underlying's whole state, which from now on counts as covered."""
        self.urgent.discard(name)
        self.uncovered.pop(name, None)
        return snapshot.dump(self.underlyings[name])

    def restore(self, blob: bytes) -> None:
        """Raises `EssviError` if the snapshot is damaged or from a later release.

        Under changed settings it leaves outcomes: a `Notice`, and a failed final if the close has passed.
        """
        state = snapshot.read(blob)
        underlying = self._create(state.name)
        snapshot.load(state, underlying)
        for outcome in reconcile(underlying, state.basis) if state.basis else ():
            self._emit(state.name, outcome)
        self._waiting.note(state.name, underlying.lookahead.size)

    def snapshot_curves(self) -> bytes:
        """The partition's rate curves."""
        self.curves_changed = False
        return snapshot.dump_curves(self._curves)

    def restore_curves(self, blob: bytes) -> None:
        """Raises `EssviError` if the bytes are damaged or from a later release."""
        snapshot.load_curves(blob, self._curves)

    def forget_offsets(self) -> None:
        """After an offset reset: what snapshots covered no longer says which records to skip."""
        for underlying in self.underlyings.values():
            underlying.last_offset = underlying.restored_through = -1
        self.curves_changed |= self._curves.last_offset >= 0
        self._curves.last_offset = self._curves.restored_through = -1
        self.uncovered.clear()
        self.urgent.update(self.underlyings)


def _as_event(element: Any) -> Event:
    """Raises `Refused`."""
    event: Event = element if type(element) in EVENT_NAMES else validate(element)
    return event


def _text(element: object) -> bytes:
    try:
        return msgspec.json.encode(element) if type(element) in EVENT_NAMES else json.dumps(element).encode()
    except (ValueError, RecursionError):
        return b""
