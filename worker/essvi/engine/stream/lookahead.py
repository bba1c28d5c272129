"""Reading on after a jump in time that no clock can vouch for, to see whether the feed comes back.

In an old recording, a backlog or a delayed feed, the worker's clock is far past every timestamp, right or
wrong. What is left to tell a wrong clock from a true gap is that the feed returns to the time it had left.
The lookahead only delays events and takes wrong runs out: the others go on in the order they came.
"""

from typing import NamedTuple

from msgspec import Struct

from essvi.engine.stream.jump_guard import CONFIRMATIONS, HeldEvent
from essvi.market.wire.events import Heartbeat

LONGEST_RUN = 128
"""Records read before a jump is believed. More would catch longer faults, and would delay every true gap
in a delayed feed for longer. This is a judgement, not a measurement."""
MOST_WAITING = 50_000
"""Events in all the lookaheads of a partition together. At a few hundred bytes each, some 15 MB."""


class Batch(Struct, array_like=True):
    """Consecutive events of one record, stamped close to the first."""

    events: list[HeldEvent]
    reference: tuple[int, int]
    """How many reference events had come for the underlying, and for its curve. Later ones do not count at
    the instants that this batch sets off, just as if it had not waited."""
    size: int = 1
    rest: bytes = b""
    """The end of the record, still as JSON. `size` counts its events too."""

    @property
    def ts(self) -> int:
        return self.events[0].ts

    @property
    def has_heartbeat(self) -> bool:
        return any(type(held.event) is Heartbeat for held in self.events)

    def ends_before(self, offset: int, element: int) -> bool:
        """Whether this element of this record comes straight after the batch."""
        return not self.rest and (self.events[-1].offset, self.events[-1].element) == (offset, element - 1)


class Verdict(NamedTuple):
    believed: list[Batch]
    wrong: list[Batch]


class Lookahead(Struct):
    batches: list[Batch] = []
    size: int = 0
    """Events in all the batches."""

    def extend_last(self, held: HeldEvent, jump: int) -> bool:
        """Whether the event belongs to the last batch. A repeat does, since it confirms nothing."""
        if not self.batches or (last := self.batches[-1]).rest:
            return False
        if held.element is None:
            belongs = held.event == last.events[0].event
        else:
            belongs = held.offset == last.events[0].offset and abs(held.ts - last.ts) <= jump
        if not belongs:
            return False
        last.events.append(held)
        last.size, self.size = last.size + 1, self.size + 1
        return True

    def add(self, held: HeldEvent, reference: tuple[int, int]) -> None:
        self.batches.append(Batch([held], reference))
        self.size += 1

    def add_rest(self, text: bytes, events: int) -> None:
        last = self.batches[-1]
        last.rest, last.size, self.size = text, last.size + events, self.size + events

    def decide(self, now: int, jump: int, last_word: bool) -> Verdict | None:
        """Takes out the first batch or its whole run, unless it is too soon to tell.

        `now` is the time that the feed had reached before. With `last_word`, no more records are awaited.
        """
        first = self.batches[0].ts
        last_word = last_word or len(self.batches) > LONGEST_RUN
        wrong: list[Batch] | None = []
        if first - now > jump:
            if min([batch.events[0].ts for batch in self.batches]) < first - jump:
                wrong = self._wrong_run(now, jump, last_word)
            elif not last_word:
                wrong = None
        if wrong is None:
            return None
        if not wrong:
            self.size -= self.batches[0].size
            return Verdict([self.batches.pop(0)], [])
        gone = set(map(id, wrong))
        self.batches[:] = [batch for batch in self.batches if id(batch) not in gone]
        self.size -= sum(batch.size for batch in wrong)
        return Verdict([], wrong)

    def _wrong_run(self, now: int, jump: int, last_word: bool) -> list[Batch] | None:
        """The batches that the feed came back from; none if it did not, and None if it still may.

        It has come back once as many events are behind the run as in it; or once a few in a row are, and
        the run does not go on after them. Events from before `now` are merely late, and show nothing.
        """
        level = self.batches[0].ts - jump
        run: list[Batch] = []
        ahead = behind = behind_in_a_row = 0
        heartbeat = False
        for batch in self.batches:
            if batch.ts >= level:
                if behind_in_a_row >= CONFIRMATIONS and batch.ts - run[-1].ts > jump:
                    return run
                run.append(batch)
                ahead, behind_in_a_row = ahead + batch.size, 0
                heartbeat = heartbeat or batch.has_heartbeat
            elif batch.ts > now or (batch.ts == now and not heartbeat):  # after a heartbeat, a repeat is late
                if len(run) < CONFIRMATIONS and not heartbeat:
                    return []  # too few to confirm anything: the jump guard deals with these
                behind, behind_in_a_row = behind + batch.size, behind_in_a_row + batch.size
                if behind >= max(ahead, CONFIRMATIONS):
                    return run
        if not last_word:
            return None
        return run if behind_in_a_row >= CONFIRMATIONS else []


class Waiting:
    """How full a partition's lookaheads were when each last grew, the oldest first."""

    def __init__(self) -> None:
        self._sizes: dict[str, int] = {}
        self._total = 0
        self.too_many = False

    def note(self, name: str, size: int) -> None:
        self._total += size - self._sizes.get(name, 0)
        self._sizes[name], self.too_many = size, self._total > MOST_WAITING
        if not size:
            del self._sizes[name]

    def pop_oldest(self) -> str:
        name = next(iter(self._sizes))
        self.note(name, 0)
        return name
