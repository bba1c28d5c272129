"""What the demo plays: a simulated market, or the user's files."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from itertools import groupby

import msgspec

from essvi.files.streams.feed import Feed
from essvi.market.schedule import Schedule
from essvi.service.kafka.feed import Message, Sendable, paced
from essvi.settings import MarketSettings, Settings
from essvi.simulation import CLOSE, SimulatedMarket
from essvi.times import MINUTE, SECOND

SIMULATED = "The market is simulated: its quotes are a known true surface, plus noise."

NAME = "SIM"
_SPEED = 120.0


@dataclass(frozen=True)
class Script:
    """`records` gives each one with the share played so far, if that is known."""

    settings: Settings
    records: Callable[[], Iterable[tuple[Sendable, float | None]]]
    truth: SimulatedMarket | None = None


def from_files(feed: Feed) -> Script:
    return Script(feed.settings, lambda: ((record, feed.progress) for record in feed.records(batch=100)))


def simulated(settings: Settings, market: MarketSettings, seed: int) -> Script:
    """Twenty minutes before a close on the settings' calendar; the last ten take five seconds."""
    every = market.every if "every" in market.model_fields_set else timedelta(seconds=30)
    market = market.model_copy(update={"every": every, "premium": "cash", "exercise": "european"})
    close = Schedule(market).session(CLOSE - 1).close
    truth = SimulatedMarket(
        NAME, seed, close, drift=0.004, rate=market.rate if isinstance(market.rate, float) else 0.04
    )

    def records() -> Iterator[tuple[Sendable, float]]:
        messages = list(_by_second(truth))
        unpaced = [message for message in messages if (message.ts or 0) < close - 10 * MINUTE]
        yield from ((message, 0.0) for message in unpaced)
        for count, record in enumerate(paced(messages[len(unpaced) :], _SPEED), 1):
            yield record, count / (len(messages) - len(unpaced))

    return Script(settings.model_copy(update={"underlyings": {NAME: market}}), records, truth)


def _by_second(market: SimulatedMarket) -> Iterator[Message]:
    for second, events in groupby(market.events(), lambda event: int(event.ts) // SECOND):
        yield Message(market.underlying.encode(), msgspec.json.encode(list(events)), second * SECOND)
