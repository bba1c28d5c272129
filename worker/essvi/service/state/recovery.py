"""What the new owner of a partition starts from.

The order of the reads matters. The group refuses offsets from an earlier generation, so once the
committed offset is stable, no earlier owner can commit again. Only then is the state topic read, to its
very end, which waits for that last transaction's records to be resolved.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from kafka import TopicPartition
from kafka.errors import KafkaTimeoutError

from essvi.service.backend import Backend
from essvi.service.kafka.backend import KafkaBackend
from essvi.service.kafka.topics import TopicLayout
from essvi.service.redis.restatements import Restatements, restated_attempt, restatements_in
from essvi.service.state.publication_state import PublicationState
from essvi.service.state.records import Checkpoint, SavedState, StateRecords, read_result
from essvi.settings.kafka import KafkaSettings

RESETS = {
    "expired": "the offset is no longer in the topic; the records before the oldest one left are lost",
    "missing": "the group has no offset; resuming from the copy in the state topic",
    "moved": "someone moved the group's offset; what was published is not published again",
    "new_log": "the input topic was replaced or cut short; reading it from the start",
    "state_lost": "the saved state is missing or unreadable; rebuilding it from the oldest record",
}

_HANGING = "; if the broker is up and this goes on, look for a hanging transaction with kafka-transactions.sh"


@dataclass(frozen=True)
class Start:
    """Where to read from, and below which offset everything has been published."""

    offset: int
    output: int
    sequence: int
    reset: str | None = None
    """One of `RESETS`."""


def choose_start(committed: Any, saved: Checkpoint | None, intact: bool, span: range, topic_id: str) -> Start:
    """`committed` is the group's offset and metadata; `intact` says that every snapshot could be read."""
    claimed = Checkpoint.parse(committed.metadata) if committed else None
    last = max(filter(None, (saved, claimed)), key=lambda checkpoint: checkpoint.sequence, default=None)
    if last is None:
        start = Start(committed.offset if committed else span.start, 0, 0)
    elif last.topic_id != topic_id or last.output > span.stop:
        start = Start(span.start, 0, last.sequence, "new_log")
    elif last != saved or not intact:
        start = Start(span.start, last.output, last.sequence, "state_lost")
    elif committed is None:
        start = Start(last.resume, last.output, last.sequence, "missing")
    else:
        moved = committed.offset != last.resume
        start = Start(committed.offset, last.output, last.sequence, "moved" if moved else None)
    if span.start <= start.offset <= span.stop:
        return start
    return Start(span.start, start.output, start.sequence, "expired")


class Recovery:
    """The reads of one rebalance.

    Its clients are new, because a kafka-python consumer that once timed out asking for an offset gives
    that old answer to the next call.
    """

    def __init__(self, kafka: KafkaSettings, layout: TopicLayout, backend: Backend | None = None) -> None:
        self._kafka = kafka
        self._layout = layout
        # Two of the scans for expired transactions that a broker makes, by default, every ten seconds.
        self._patience = kafka.transaction_timeout.total_seconds() + 20
        self._reader = (backend or KafkaBackend(kafka)).reader(self._patience)

    def committed(self, partition: int) -> Any:
        try:
            return self._reader.committed(TopicPartition(self._kafka.input_topic, partition))
        except KafkaTimeoutError:
            raise KafkaTimeoutError(f"no stable offset for partition {partition}{_HANGING}") from None

    def input_span(self, partition: int) -> range:
        return self._reader.span(TopicPartition(self._kafka.input_topic, partition))

    def saved_state(self, partition: int) -> SavedState:
        return StateRecords(self._kafka, partition).read(self._read(self._kafka.state_topic, partition))

    def published(self, partition: int) -> dict[str, PublicationState]:
        """How far output had got, from the results alone: for when the state is lost."""
        standings: dict[str, PublicationState] = {}
        records = self._read(self._kafka.results_topic, self._layout.results_partition(partition))
        for update in filter(None, map(read_result, records)):
            before = standings.get(update.underlying, PublicationState())
            if update.restated_for is None:
                newest = max(update.as_of, before.attempt_as_of)
                standings[update.underlying] = PublicationState(
                    attempt_as_of=newest,
                    surface_as_of=newest,
                    final_as_of=update.as_of if update.close_of else before.final_as_of,
                    final_date=update.close_of or before.final_date,
                )
        return standings

    def restatements(self, partition: int, since: int | None) -> Restatements:
        """The finals of `essvi restate` from an offset of the results on; none if that is None."""
        topic, index = self._kafka.results_topic, self._layout.results_partition(partition)
        end = self._reader.span(TopicPartition(topic, index)).stop
        if since is None or since == end:
            return Restatements([], end)
        records = self._read(topic, index, since if since < end else 0)  # past the end, the topic is new
        return Restatements(
            list(filter(None, map(restated_attempt, restatements_in(records, partition)))), end
        )

    def _read(self, topic: str, partition: int, start: int = 0) -> Iterator[Any]:
        source = TopicPartition(topic, partition)
        progress = time.monotonic()
        span = self._reader.span(source)
        for batch in self._reader.read(source, range(max(start, span.start), span.stop)):
            yield from batch
            if batch:
                progress = time.monotonic()
            elif time.monotonic() - progress > self._patience:
                raise KafkaTimeoutError(
                    f"partition {partition} of {topic} cannot be read to its end{_HANGING}"
                )

    def close(self) -> None:
        self._reader.close()
