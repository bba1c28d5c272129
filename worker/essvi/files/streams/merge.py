"""Several streams of records as one, in order of time."""

import heapq
from collections.abc import Iterator
from itertools import chain, pairwise

from essvi.files.streams.records import Record


def by_time(streams: list[tuple[int, Iterator[Record]]]) -> Iterator[Record]:
    """Each stream comes with its first instant and is not started before then, so few files are open at once.

    The order within a stream is kept.
    """
    heap: list[tuple[int, int, Record | None, Iterator[tuple[int, Record]]]] = [
        (first, place, None, _timed(records, first)) for place, (first, records) in enumerate(streams)
    ]
    heapq.heapify(heap)
    while heap:
        _, place, record, rest = heap[0]
        if record is not None:
            yield record
        if following := next(rest, None):
            heapq.heapreplace(heap, (following[0], place, following[1], rest))
        else:
            heapq.heappop(heap)


def _timed(records: Iterator[Record], ts: int) -> Iterator[tuple[int, Record]]:
    """A record stamped after its successor takes that one's time: one wrong stamp must not hold up a file."""
    for record, following in pairwise(chain(records, [None])):
        if record is not None:
            ts = record.ts or ts
            ts = min(ts, following.ts or ts) if following else ts
            yield ts, record
