"""Filling Redis from the results topic, for one input partition.

A cursor in Redis says below which offset Redis has all of the partition's results. It lives and dies
with them, so a flush, or a restart from an old dump, shows as a cursor that is not where it was left.
Each shard of a cluster can lose its data alone, so each keeps a copy of the cursor.

The cursor is stored as `offset/stamp`, with a new stamp after every write. The offset lags the writes, so
without the stamp a replica that was promoted just short of the last of them would pass for whole.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from kafka import TopicPartition

from essvi import keys
from essvi.service.kafka.log_reader import LogReader
from essvi.service.redis.restatements import with_status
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
    stamp: int = 0
    """That of the stored cursor; 0 for none, as the first release wrote it."""
    followed: int = 0
    """The offset below which every restatement has been seen."""
    restated_statuses: dict[str, str] = field(default_factory=dict)

    @property
    def handled(self) -> int:
        """Every result below this offset has been offered to Redis, whoever published it."""
        return min(self.published, self.followed)

    def fall_behind(self, from_start: bool = False) -> None:
        self.cursor, self.missed = None, True
        self.from_start |= from_start

    def move_cursor(self, writer: RedisWriter, old: int, new: int) -> None:
        """Falls behind unless Redis has the cursor as it was left."""
        self.cursor = new if self.restamp(writer, old, new) else None
        self.missed |= self.cursor is None

    def restamp(self, writer: RedisWriter, old: int, new: int) -> bool:
        expected, self.stamp = _stored(old, self.stamp), time.time_ns()
        moves = [
            ("EVAL", _MOVE, 1, key, expected, _stored(new, self.stamp)) for key in self.cursor_copies(writer)
        ]
        return all(writer.servers.send(moves))

    def is_cursor_in_place(self, writer: RedisWriter) -> bool:
        stored = writer.servers.send([("GET", key) for key in self.cursor_copies(writer)])
        return self.cursor is not None and set(stored) == {_stored(self.cursor, self.stamp).encode()}

    def cursor_copies(self, writer: RedisWriter) -> list[str]:
        return [keys.in_shard(self.cursor_key, tag) for tag in writer.servers.layout().tags]


def _stored(offset: int, stamp: int) -> str:
    return f"{offset}/{stamp}" if stamp else str(offset)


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
            last_read[update.underlying] = max(update.as_of, last_read.get(update.underlying, 0))
            # A refill from the start repeats old restatements; any other may bring one that nobody has heard.
            is_news = update.restated_for is not None and start > 0
            updates.append(replace(with_status(update), previous=previous, announce=is_news))
        for update, written in zip(updates, writer.write(updates), strict=True):
            if written is Written.GAP:
                lane.fall_behind(from_start=True)
                return
            if written is Written.DONE and _displaces(update, newest.get(update.underlying)):
                newest[update.underlying] = update
        if updates and not lane.restamp(writer, start, start):
            lane.fall_behind()
            return
        yield len(updates)
    # None of these has been overtaken, though a close that was restated to an earlier time looks so.
    writer.write(replace(u, previous=min(u.previous, u.as_of), announce=True) for u in newest.values())
    statuses = [*lane.statuses.items(), *lane.restated_statuses.items()]
    writer.write(Update(name, status=status) for name, status in statuses)
    lane.move_cursor(writer, start, span.stop if lane.missed else max(span.stop, lane.handled))
    if lane.missed:
        lane.cursor = None


def _displaces(update: Update, newest: Update | None) -> bool:
    """A final that was restated is out of the running, even if its close was the later one."""
    if newest is not None and newest.close_of is not None and update.close_of == newest.close_of:
        return update.revision > newest.revision
    return newest is None or update.key > newest.key


def _start(lane: Lane, span: range, writer: RedisWriter) -> int:
    """The least of the cursor's copies, to which all are set; 0 unless each is sound."""
    copies = lane.cursor_copies(writer)
    cursors = writer.servers.send([("GET", key) for key in copies])
    offsets = [(cursor or b"").partition(b"/")[0] for cursor in cursors]
    lane.stamp = 0
    if not lane.from_start and all(offset.isdigit() and int(offset) <= span.stop for offset in offsets):
        start = min(map(int, offsets))
        # Not a plain SET: a flush since the read must not be covered up.
        moves = [("EVAL", _MOVE, 1, key, old, start) for key, old in zip(copies, cursors, strict=True)]
        if all(writer.servers.send(moves)):
            return start
    writer.servers.send([("SET", key, 0) for key in copies])
    return 0
