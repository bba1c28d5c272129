"""What the demo plays: a simulated market, or the user's files."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import groupby

import msgspec

from essvi.files.streams.feed import Feed
from essvi.market.carry.dividends import ex_instant
from essvi.market.schedule import Schedule
from essvi.market.wire.events import Dividend
from essvi.service.kafka.feed import Message, Sendable, paced
from essvi.settings import MarketSettings, Settings
from essvi.simulation import CLOSE, SimulatedMarket
from essvi.times import MINUTE, SECOND

SIMULATED = "The market is simulated: its quotes are a known true surface, plus noise."

NAME = "SIM"
STOCK = "STOCK"
_SPEED = 120.0
"""Times real time: the last ten minutes take five seconds."""
_DIVIDEND, _FIRST_EX_DAYS, _QUARTER_DAYS = 0.8, 20, 91
"""The stock yields 4% a year, enough to make early exercise of calls pay."""


@dataclass(frozen=True)
class Script:
    """`records` gives each one with the share played so far, if that is known."""

    settings: Settings
    records: Callable[[], Iterable[tuple[Sendable, float | None]]]
    truth: SimulatedMarket | None = None
    stock: SimulatedMarket | None = None
    """A second underlying, with American options and cash dividends."""


def from_files(feed: Feed) -> Script:
    return Script(feed.settings, lambda: ((record, feed.progress) for record in feed.records(batch=100)))


def simulated(settings: Settings, market: MarketSettings, seed: int) -> Script:
    """Twenty minutes before a close on the settings' calendar; an index, and a stock that pays dividends."""
    every = market.every if "every" in market.model_fields_set else timedelta(seconds=30)
    market = market.model_copy(update={"every": every, "premium": "cash", "exercise": "european"})
    close = Schedule(market).session(CLOSE - 1).close
    truth = SimulatedMarket(
        NAME, seed, close, drift=0.004, rate=market.rate if isinstance(market.rate, float) else 0.04
    )

    today = Schedule(market).session(close - 1).trade_date
    ex_dates = [today + timedelta(_FIRST_EX_DAYS + n * _QUARTER_DAYS) for n in range(4)]
    paid = tuple((ex_instant(day, market), _DIVIDEND) for day in ex_dates)
    stock = replace(truth, underlying=STOCK, seed=seed + 1, level=80.0, vol=0.3, dividend_yield=0.003)
    stock = replace(stock, dividends=paid, american=True, duration=10 * MINUTE, events_per_second=5.0)
    own = {"exercise": "american", "rate": truth.rate, "lead": timedelta(0), "dividends": ()}

    def records() -> Iterator[tuple[Sendable, float]]:
        declared = [Dividend(STOCK, truth.start, day, _DIVIDEND) for day in ex_dates]
        yield Message(STOCK.encode(), msgspec.json.encode(declared), truth.start), 0.0
        messages = sorted([*_by_second(stock), *_by_second(truth)], key=lambda message: message.ts or 0)
        unpaced = [message for message in messages if (message.ts or 0) < close - 10 * MINUTE]
        yield from ((message, 0.0) for message in unpaced)
        for count, record in enumerate(paced(messages[len(unpaced) :], _SPEED), 1):
            yield record, count / (len(messages) - len(unpaced))

    underlyings = {NAME: market, STOCK: market.model_copy(update=own)}
    return Script(settings.model_copy(update={"underlyings": underlyings}), records, truth, stock)


def _by_second(market: SimulatedMarket) -> Iterator[Message]:
    for second, events in groupby(market.events(), lambda event: int(event.ts) // SECOND):
        yield Message(market.underlying.encode(), msgspec.json.encode(list(events)), second * SECOND)
