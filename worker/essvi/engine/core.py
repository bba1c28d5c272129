"""The engine behind both `essvi run` and `essvi replay`: records in, outcomes out."""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import msgspec

from essvi.engine.fit.job import Job
from essvi.engine.fit.recalibrate import attempt
from essvi.engine.outcomes import Attempt, Outcome, Refusal
from essvi.engine.stream import snapshot
from essvi.engine.stream.underlying import KINDS, Underlying
from essvi.market.wire.decode import decode, validate
from essvi.market.wire.events import Event, Refused
from essvi.market.wire.scanner import Scanned, scan
from essvi.names import name_fault
from essvi.settings import Settings

_MOST_REFUSALS = 100
"""Elements of one record refused one by one; the rest share a summary."""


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

    def ingest(self, value: bytes | None, offset: int, key: bytes | None = None) -> None:
        """Takes one record: an event, or an array of them."""
        try:
            elements = scan(value, key) or decode(value)
        except Refused as refused:
            self._emit(Refusal.of(refused.reason, str(refused), offset, None, value or b""))
        else:
            self._take(elements, offset, key, value)

    def add(self, events: Iterable[Event], offset: int = 0) -> None:
        """Takes events that are already decoded and valid, each as if it were a record at this offset."""
        self._take(list(events), offset, None, None)

    def _take(
        self, elements: Sequence[Any] | Scanned, offset: int, key: bytes | None, record: bytes | None
    ) -> None:
        single, refusals = record is None or len(elements) == 1, 0
        name = underlying = summary = None
        place, count = 0, len(elements)
        while place < count:
            element = elements[place]
            try:
                event = element if type(element) in KINDS else validate(element)
                if event.underlying != name:
                    underlying, name = self._open(event.underlying, offset, key), event.underlying
                if underlying is not None:
                    underlying.take(event, offset, None if single else place)
            except Refused as refused:
                refusals += 1
                if refusals <= _MOST_REFUSALS:
                    payload = record if single and record else _text(element)
                    self._emit(
                        Refusal.of(refused.reason, str(refused), offset, None if single else place, payload)
                    )
                elif summary is None:
                    summary = (refused.reason, place)
            place += 1
            if place < count:
                if isinstance(elements, Scanned):
                    place += underlying.take_rows(elements.rows[place:]) if underlying else 0
                    elements = elements.cheapest()
                elif underlying is not None:
                    place = underlying.take_quotes(elements, place)
        if summary:
            count = refusals - _MOST_REFUSALS
            detail = f"{count:,} more elements of this record were refused, from this one on"
            self._emit(Refusal(summary[0], detail, offset, summary[1], count=count))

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
        underlying = self.underlyings[name] = Underlying(name, self._settings, self._recalibrate, self._emit)
        return underlying

    def _emit(self, outcome: Outcome) -> None:
        self.outcomes.append(outcome)
        if isinstance(outcome, Attempt):
            self.urgent.add(outcome.underlying)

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

    def finish(self) -> None:
        """The end of the input."""
        for underlying in self.underlyings.values():
            underlying.finish()

    def drain(self) -> list[Outcome]:
        outcomes, self.outcomes = self.outcomes, []
        return outcomes

    def take_counts(self) -> dict[tuple[str, str], int]:
        """Events since the last call, by underlying and by type or "late"."""
        counts: dict[tuple[str, str], int] = {}
        for name, underlying in self.underlyings.items():
            if any(underlying.counts.values()):
                counts |= {(name, KINDS[kind]): count for kind, count in underlying.counts.items() if count}
                underlying.counts = dict.fromkeys(KINDS, 0)
        return counts

    def snapshot(self, name: str) -> bytes:
        """An underlying's whole state, which from now on counts as covered."""
        self.urgent.discard(name)
        self.uncovered.pop(name, None)
        return snapshot.dump(self.underlyings[name])

    def restore(self, blob: bytes) -> None:
        """Raises `EssviError` if the snapshot is damaged or from a later release."""
        state = snapshot.read(blob)
        snapshot.load(state, self._create(state.name))

    def forget_offsets(self) -> None:
        """After an offset reset: what snapshots covered no longer says which records to skip."""
        for underlying in self.underlyings.values():
            underlying.last_offset = underlying.restored_through = -1
        self.uncovered.clear()
        self.urgent.update(self.underlyings)


def _text(element: object) -> bytes:
    try:
        return msgspec.json.encode(element) if type(element) in KINDS else json.dumps(element).encode()
    except (ValueError, RecursionError):
        return b""
