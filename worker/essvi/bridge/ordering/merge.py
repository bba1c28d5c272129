"""The merge: an entry goes out once no partition can still deliver an earlier one.

A partition rules that out in one of two ways. Its own events have passed the entry's time; or it was read to
its end, `max_wait` or more after the entry was in Kafka. So a backlog holds the others back for as long as it
takes to read, and an idle or delayed partition for `max_wait` only. Both facts are the broker's own answers,
so a slow fetch or a frozen process is never mistaken for an idle partition.
"""

from bisect import bisect_right
from collections import deque
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from essvi.bridge.ordering.partition_queue import Entry, PartitionQueue
from essvi.bridge.ordering.turns import NO_TIME

Partition = tuple[str, int]
"""A topic and the number of one of its partitions."""

_HISTORY_SECONDS = 30.0
"""Answers are kept for this long beyond `max_wait`. A partition that is further behind is simply a backlog,
so the value bounds memory and decides nothing."""


class Ends(NamedTuple):
    """Where the partitions ended, at some instant between the question and the answer."""

    asked: float
    answered: float
    offsets: Mapping[Partition, int]


class Merge:
    def __init__(self, queues: Mapping[Partition, PartitionQueue], max_wait: float) -> None:
        self._queues, self._max_wait = queues, max_wait
        self._history: deque[Ends] = deque()

    def observe(self, ends: Ends) -> None:
        self._history.append(ends)
        while self._history[0].answered < ends.asked - self._max_wait - _HISTORY_SECONDS:
            self._history.popleft()

    def take(self) -> list[Entry]:
        """The entries that may go now, in order."""
        through = self._horizon()
        taken = [queue.take(through) for queue in self._queues.values() if len(queue)]
        entries = [entry for some, _ in taken for entry in some]
        if len(taken) < 2:
            return entries
        order = np.argsort(np.concatenate([turns for _, turns in taken]), kind="stable")
        return [entries[place] for place in order.tolist()]

    def _horizon(self) -> int:
        history = list(self._history)
        answered = [ends.answered for ends in history]

        @cache
        def last_turn_known(answers: int) -> int:
            """Of the entries that were in Kafka by the last of so many answers."""
            if not answers:
                return NO_TIME
            known = history[answers - 1].offsets
            return max(queue.last_turn_before(known[name]) for name, queue in self._queues.items())

        def bound(name: Partition, queue: PartitionQueue) -> int:
            reached = next((ends for ends in reversed(history) if ends.offsets[name] <= queue.read_to), None)
            answers = bisect_right(answered, reached.asked - self._max_wait) if reached else 0
            return max(queue.frontier, last_turn_known(answers))

        return min((bound(name, queue) for name, queue in self._queues.items()), default=NO_TIME)
