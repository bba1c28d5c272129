"""Filling Redis from the results topic, for one input partition.

A cursor in Redis says below which offset Redis has all of the partition's results. It lives and dies
with them, so a flush, or a restart from an old dump, shows as a cursor that is not where it was left.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from kafka import TopicPartition

from essvi.service.kafka.log_reader import LogReader
from essvi.service.redis.writer import RedisWriter, Update, Written
from essvi.service.state.records import read_result

_MOVE = "return redis.call('GET', KEYS[1]) == ARGV[1] and redis.call('SET', KEYS[1], ARGV[2]) and 1 or 0"


@dataclass
class Lane:
    """One input partition's way into Redis."""

    results: TopicPartition
    cursor_key: str
    statuses: dict[str, str] = field(default_factory=dict)
    cursor: int | None = None
    """Where the cursor was left; None while Redis may lack something."""
    published: int = 0
    """The offset after this worker's last result."""
    missed: bool = False
    """A write has not gone in whole since the catch-up began."""
    from_start: bool = False
    """The cursor cannot be trusted."""

    def fall_behind(self, from_start: bool = False) -> None:
        self.cursor, self.missed = None, True
        self.from_start |= from_start

    def move_cursor(self, writer: RedisWriter, old: int, new: int) -> None:
        moved = writer.client.eval(_MOVE, 1, self.cursor_key, str(old), str(new))
        self.cursor = new if moved else None


def catch_up(lane: Lane, reader: LogReader, writer: RedisWriter) -> Iterator[int]:
    """One pass, which yields how many surfaces each step wrote so that new ones can go in between.

    The history and the closes are filled in order, but only the newest surface becomes the latest: a
    pricer never sees last week go by. If `lane.cursor` is still None after it, another pass is needed.
    """
    span = reader.span(lane.results)
    start = _start(lane, span, writer)
    lane.missed = lane.from_start = False
    newest: dict[str, Update] = {}
    last_read: dict[str, int] = {}
    for batch in reader.read(lane.results, range(max(start, span.start), span.stop)):
        updates = []
        for update in filter(None, map(read_result, batch)):
            # From the start, what came before is what the topic still has, not what was once published.
            previous = update.previous if start else last_read.get(update.underlying, 0)
            last_read[update.underlying] = update.as_of
            updates.append(replace(update, previous=previous, announce=False))
        for update, written in zip(updates, writer.write(updates), strict=True):
            if written is Written.GAP:
                lane.fall_behind(from_start=True)
                return
            if written is Written.DONE and update.as_of > newest.get(update.underlying, Update("")).as_of:
                newest[update.underlying] = update
        yield len(updates)
    writer.write(replace(update, announce=True) for update in newest.values())
    writer.write(Update(name, status=status) for name, status in lane.statuses.items())
    lane.move_cursor(writer, start, span.stop if lane.missed else max(span.stop, lane.published))
    if lane.missed:
        lane.cursor = None


def _start(lane: Lane, span: range, writer: RedisWriter) -> int:
    cursor = writer.client.get(lane.cursor_key)
    if lane.from_start or not isinstance(cursor, bytes) or not cursor.isdigit() or int(cursor) > span.stop:
        writer.client.set(lane.cursor_key, 0)
        return 0
    return int(cursor)
