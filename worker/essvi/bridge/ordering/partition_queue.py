"""What has been read of one source partition and not yet sent."""

from collections import deque
from collections.abc import Iterator, Sequence
from operator import attrgetter, countOf
from typing import Any, NamedTuple

import numpy as np

from essvi.bridge.ordering.turns import NO_TIME, WITNESSES, turns
from essvi.bridge.translation import Translated
from essvi.engine.outcomes import Refusal
from essvi.market.wire.events import Event
from essvi.model.arrays import Ints

_LETTER_WEIGHT = 25
"""A dead letter takes the room of this many events: it holds up to 4 kB, where an event has under 200 B."""


class Position(NamedTuple):
    """All that a successor needs to know of a partition."""

    offset: int
    """Of the first record that is not wholly sent."""
    sent: int = 0
    """How many entries of that record are."""


class DeadLetter(NamedTuple):
    topic: str
    partition: int
    refusal: Refusal
    ts: int = NO_TIME


Entry = Event | DeadLetter


class PartitionQueue:
    """Fetched records wait here as bytes, and are translated only while there is `room` for more events."""

    def __init__(self, source: tuple[str, int], start: Position, room: int, max_jump: int) -> None:
        self._source, self._room, self._max_jump = source, room, max_jump
        self.fetches: deque[Iterator[Translated]] = deque()
        self.read_to = start.offset
        """Every record before this offset has been translated."""
        self.frontier = NO_TIME
        """No entry that has yet to be translated will have an earlier turn."""
        self.turns: Ints = np.empty(0, np.int64)
        self._position = start
        self._entries: list[Entry] = []
        self._stamps: Ints = np.empty(0, np.int64)
        self._offsets: Ints = np.empty(0, np.int64)

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def position(self) -> Position:
        """Where to resume if everything taken so far is committed."""
        offset = int(self._offsets[0]) if self._entries else self.read_to
        return self._position if offset == self._position.offset else Position(offset)

    def fill(self) -> tuple[int, int]:
        """Translates what there is room for. Returns the records read, and how many of them gave nothing."""
        letters = len(self._entries) - int(np.count_nonzero(self._stamps))
        room = self._room - len(self._entries) - letters * (_LETTER_WEIGHT - 1)
        resumed, waiting = self._position, len(self._entries)
        offsets: list[int] = []
        records = skipped = 0
        while self.fetches and room > 0:
            if (made := next(self.fetches[0], None)) is None:
                self.fetches.popleft()
                continue
            sent = resumed.sent if made.end == resumed.offset + 1 else 0
            entries: Sequence[Any] = made.entries[sent:]
            if letters := countOf(map(type, entries), Refusal):
                entries = [DeadLetter(*self._source, e) if type(e) is Refusal else e for e in entries]
            self._entries += entries
            offsets += made.offsets[sent:]
            records, skipped, self.read_to = records + made.records, skipped + (not made.entries), made.end
            # A skipped record counts too, or a backlog of them would never end the call.
            room -= max(len(entries), 1) + letters * (_LETTER_WEIGHT - 1)
        if offsets:
            stamps = np.fromiter(map(attrgetter("ts"), self._entries[waiting:]), np.int64, len(offsets))
            self._stamps, self._offsets = np.append(self._stamps, stamps), np.append(self._offsets, offsets)
            self.turns = turns(self._stamps, self._max_jump)
        if self._entries:
            self._move_frontier(full=room + skipped <= 0)
        return records, skipped

    def _move_frontier(self, full: bool) -> None:
        timed = np.flatnonzero(self._stamps)
        if timed.size >= WITNESSES:
            self.frontier = int(self.turns[timed[-WITNESSES]])
        elif full:  # of dead letters, which must go before more witnesses can be read
            self.frontier = max(self.frontier, int(self.turns[-1]))
        elif timed.size:
            self.frontier = min(self.frontier, int(self.turns[timed[0]]))

    def pass_to(self, offset: int) -> None:
        """The consumer's position, which also passes transaction markers and aborted records."""
        if not self.fetches:
            self.read_to = max(self.read_to, offset)

    def last_turn_before(self, offset: int) -> int:
        count = np.searchsorted(self._offsets, offset)
        return int(self.turns[count - 1]) if count else NO_TIME

    def take(self, through: int) -> tuple[list[Entry], Ints]:
        """Removes the entries whose turn is at or before `through`, and gives them with their turns."""
        count = int(np.searchsorted(self.turns, through, "right"))
        if 0 < count < len(self._entries):
            offset = int(self._offsets[count])
            earlier = self._position.sent if offset == self._position.offset else 0
            self._position = Position(offset, earlier + count - int(np.searchsorted(self._offsets, offset)))
        taken = self._entries[:count], self.turns[:count]
        del self._entries[:count]
        self.turns, self._stamps, self._offsets = (
            self.turns[count:],
            self._stamps[count:],
            self._offsets[count:],
        )
        return taken
