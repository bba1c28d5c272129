"""The worker's engine on files."""

from collections.abc import Iterator
from dataclasses import dataclass

from essvi.engine.core import Engine
from essvi.engine.outcomes import Attempt, Notice, Refusal
from essvi.engine.stream.witness import NO_WITNESS
from essvi.files.streams.feed import Feed

_LINES_A_FILE = 1 << 40  # more than any file has
_RECORDS_A_PROGRESS_STEP = 2000  # some milliseconds of records


@dataclass(frozen=True)
class RefusedLine:
    file: str
    line: int
    refusal: Refusal


Step = Attempt | RefusedLine | Notice


class Replay:
    """Iterating runs the engine through a feed, to the end of the input."""

    def __init__(self, feed: Feed) -> None:
        self.feed, self.engine = feed, Engine(feed.settings)
        self._files: dict[str, int] = {}

    def __iter__(self) -> Iterator[Step | None]:
        """None comes now and then while there is no outcome, for a display of progress."""
        engine, files = self.engine, self._files
        for count, record in enumerate(self.feed.records(keyed=False), 1):
            # An event may be refused long after it was read, so its offset tells where it came from.
            offset = files.setdefault(record.file, len(files)) * _LINES_A_FILE + record.line
            engine.ingest(record.value, offset, None, NO_WITNESS)
            if engine.outcomes:
                yield from self._drain()
            elif count % _RECORDS_A_PROGRESS_STEP == 0:
                yield None
        engine.finish()
        yield from self._drain()

    def settle(self) -> Iterator[Step]:
        """For `Feed.on_pause`: the outcomes that wait for later records to confirm a jump in time."""
        self.engine.settle()
        return self._drain()

    def _drain(self) -> Iterator[Step]:
        for outcome in self.engine.drain():
            if isinstance(outcome, Refusal):
                file, line = divmod(outcome.offset, _LINES_A_FILE)
                yield RefusedLine(list(self._files)[file], line, outcome)
            else:
                yield outcome


def replay(feed: Feed) -> Iterator[Attempt | Refusal]:
    """Every attempt and refusal of a feed."""
    steps = (step for step in Replay(feed) if step and not isinstance(step, Notice))
    return (step.refusal if isinstance(step, RefusedLine) else step for step in steps)
