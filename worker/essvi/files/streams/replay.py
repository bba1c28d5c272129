"""The worker's engine on files."""

from collections.abc import Iterator
from dataclasses import dataclass

from essvi.engine.core import Engine
from essvi.engine.outcomes import Attempt, Refusal
from essvi.files.streams.feed import Feed

_LINES_A_FILE = 1 << 40
_BEAT = 2000


@dataclass(frozen=True)
class RefusedLine:
    file: str
    line: int
    refusal: Refusal


class Replay:
    """Iterating runs the engine through a feed, to the end of the input."""

    def __init__(self, feed: Feed) -> None:
        self.feed, self.engine = feed, Engine(feed.settings)
        self._files: dict[str, int] = {}

    def __iter__(self) -> Iterator[Attempt | RefusedLine | None]:
        """None comes now and then while there is no outcome, for a display of progress."""
        engine, files = self.engine, self._files
        for count, record in enumerate(self.feed.records(keyed=False), 1):
            # An event may be refused long after it was read, so its offset tells where it came from.
            engine.ingest(
                record.value, files.setdefault(record.file, len(files)) * _LINES_A_FILE + record.line
            )
            if engine.outcomes:
                yield from self._drain()
            elif count % _BEAT == 0:
                yield None
        engine.finish()
        yield from self._drain()

    def _drain(self) -> Iterator[Attempt | RefusedLine]:
        for outcome in self.engine.drain():
            if isinstance(outcome, Refusal):
                file, line = divmod(outcome.offset, _LINES_A_FILE)
                yield RefusedLine(list(self._files)[file], line, outcome)
            else:
                yield outcome


def replay(feed: Feed) -> Iterator[Attempt | Refusal]:
    """Every outcome of a feed."""
    return (step.refusal if isinstance(step, RefusedLine) else step for step in Replay(feed) if step)
