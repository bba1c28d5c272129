"""A clock that is not the producer's: the broker's when it appended a record, or the worker's.

The engine is told its reading with each record, as `received`, in microseconds since the epoch.
"""

from essvi.market.wire.events import LATEST_EVENT, Refused
from essvi.settings import MarketSettings
from essvi.times import micros, to_text

NO_WITNESS = 0
"""In place of a reading, for a record from a file."""
TRUSTED = -1
"""In place of a reading, for events that the caller vouches for."""


class Witness:
    __slots__ = ("_max_ahead",)

    def __init__(self, market: MarketSettings) -> None:
        self._max_ahead = LATEST_EVENT if market.max_ahead == "off" else micros(market.max_ahead)

    def latest(self, received: int) -> int:
        """The latest `ts` that can be true."""
        return received + self._max_ahead if received > 0 else LATEST_EVENT

    def check(self, ts: int, received: int) -> None:
        """Raises `Refused`."""
        if ts > self.latest(received):
            raise Refused(
                "future_timestamp",
                f"`ts` is {to_text(ts)}, more than `max_ahead` after the record came, at {to_text(received)}",
            )

    @staticmethod
    def agrees(ts: int, received: int, within: int) -> bool:
        """Whether the event is live, so that a jump to its time needs no lookahead."""
        return received == TRUSTED or abs(ts - received) <= within
