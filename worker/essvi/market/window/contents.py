"""One underlying's recent market: option prices, spots and `forward` events."""

from bisect import bisect_left
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from essvi.market.window.rows import (
    CALL_QUOTE,
    COLUMNS,
    EXPIRY,
    KIND,
    STRIKE,
    TS,
    OptionIndex,
    compact,
    index,
    pack,
)
from essvi.market.window.spots import CONTEXT, Ticks
from essvi.market.wire.events import Refused
from essvi.model.arrays import Floats, floats
from essvi.settings import Limits, MarketSettings
from essvi.times import micros

_LEAST_BACKLOG = 32_768  # bytes of new rows that are worth a compaction


class ForwardEvent(NamedTuple):
    """A `forward` event. An absent discount or spot is 0."""

    ts: int
    forward: float
    discount: float
    spot: float


@dataclass(frozen=True, eq=False)
class View:
    """Everything a surface may use, as it stood at one instant."""

    as_of: int
    rows: Floats
    ticks: Ticks
    carries: dict[int, ForwardEvent]
    """By expiry."""


def _signed_strikes(rows: Floats) -> Floats:
    return np.where(rows[:, KIND] >= CALL_QUOTE, rows[:, STRIKE], -rows[:, STRIKE])


class Window:
    """Holds what instants from `cut` on can use, so memory follows the options and not the events."""

    def __init__(self, market: MarketSettings, limits: Limits) -> None:
        self._market, self._limits = market, limits
        self.length = micros(market.window)
        self.horizon = 0
        """Older prices are of no more use."""
        self.cut = 0
        """The next instant: before it, only each option's latest prices count."""
        self.spots: dict[int, float] = {}
        self.carries: dict[int, list[ForwardEvent]] = {}
        self._rows: Floats = np.empty((0, COLUMNS))
        self._stale = False
        """Whether the cut has moved since the rows were compacted."""
        self._table: OptionIndex | None = None
        self._backlog = bytearray()
        self._backlog_limit = _LEAST_BACKLOG
        self.strikes: dict[int, set[float]] = {}
        """What the limits count: by expiry, the strikes of calls and the negated strikes of puts."""
        self._counted_exactly = True
        self.options = 0

    def add_price(
        self, expiry: int, strike: float, kind: int, ts: int, bid: float, ask: float, spot: float
    ) -> None:
        """Raises `Refused` past a limit."""
        if ts < self.horizon:
            return
        option = strike if kind >= CALL_QUOTE else -strike
        strikes = self.strikes.get(expiry)
        if strikes is None or option not in strikes:
            self._admit(expiry, new_options=1).add(option)
        self.add_rows(pack(expiry, strike, kind, ts, bid, ask, spot))

    def indexed(self) -> tuple[OptionIndex, Floats]:
        """Rows whose options are all in `strikes`, after their index."""
        if self._table is None:
            self._table, _ = index(self._rows)
        return self._table, self._rows

    def add_options(self, rows: Floats) -> bool:
        """Puts the options of some rows in `strikes`, unless they might pass a limit."""
        expiries = rows[:, EXPIRY].astype(np.int64).tolist()
        if (
            self.options + len(rows) > self._limits.max_options
            or len(self.strikes.keys() | expiries) > self._limits.max_expiries
        ):
            return False
        for expiry, option in zip(expiries, _signed_strikes(rows).tolist(), strict=True):
            if option not in self.strikes.get(expiry, ()):
                self._admit(expiry, new_options=1).add(option)
        return True

    def add_rows(self, packed: bytes) -> None:
        """Rows of options that are already in `strikes`."""
        self._backlog += packed
        if len(self._backlog) > self._backlog_limit:
            self._compact()

    def add_spot(self, ts: int, price: float) -> None:
        if price > self.spots.get(ts, 0.0):  # a tie is settled by value, as for option prices
            self.spots[ts] = price

    def add_carry(self, expiry: int, carry: ForwardEvent) -> None:
        """Raises `Refused` past a limit."""
        self._admit(expiry, new_options=0)
        self.carries[expiry] = self._latest_carries([*self.carries.get(expiry, ()), carry])

    def _latest_carries(self, carries: list[ForwardEvent]) -> list[ForwardEvent]:
        ordered = sorted(set(carries))
        return ordered[max(sum(carry.ts < self.cut for carry in ordered) - 1, 0) :]

    def _admit(self, expiry: int, new_options: int) -> set[float]:
        limits = self._limits
        no_expiry = expiry not in self.strikes and len(self.strikes) >= limits.max_expiries
        if no_expiry or self.options + new_options > limits.max_options:
            if not self._counted_exactly:
                self._recount()
                return self._admit(expiry, new_options)
            if no_expiry:
                raise Refused("too_many_expiries", f"limits.max_expiries is {limits.max_expiries:,}")
            raise Refused("too_many_options", f"limits.max_options is {limits.max_options:,}")
        self.options += new_options
        return self.strikes.setdefault(expiry, set())

    def _recount(self) -> None:
        rows = self.rows
        expiries, firsts = np.unique(rows[:, EXPIRY], return_index=True)
        self.strikes = {expiry: set() for expiry in self.carries}
        for expiry, own in zip(expiries, np.split(_signed_strikes(rows), firsts)[1:], strict=True):
            self.strikes[int(expiry)] = set(own.tolist())
        self.options, self._counted_exactly = sum(map(len, self.strikes.values())), True

    def _compact(self) -> None:
        added = np.frombuffer(self._backlog).reshape(-1, COLUMNS)
        self._rows, self._table = compact(self._rows, added, self.horizon, self.cut), None
        self._backlog, self._stale = bytearray(), False
        self._backlog_limit = max(_LEAST_BACKLOG, 2 * self._rows.nbytes)

    @property
    def rows(self) -> Floats:
        if self._backlog or self._stale:
            self._compact()
        return self._rows

    def load(self, rows: Floats) -> None:
        """Takes the rows of a snapshot, once the other fields are back."""
        self._rows, self._table = rows, None
        self._recount()

    def _ticks(self, before: int) -> Ticks:
        times = sorted(self.spots)
        times = times[max(bisect_left(times, before - self.length) - CONTEXT, 0) : bisect_left(times, before)]
        return Ticks(floats(times), np.fromiter(map(self.spots.get, times), float, len(times)))

    def move(self, horizon: int, cut: int, day_start: int) -> None:
        """Forgets what no instant from `cut` on can use, but for the last spots and today's forwards."""
        self._stale, self.cut = self._stale or cut != self.cut, cut
        if horizon > self.horizon:
            self.horizon = horizon
            self._compact()
        carries = {
            expiry: self._latest_carries(own) for expiry, own in self.carries.items() if expiry > horizon
        }
        today = {expiry: [c for c in own if c.ts >= day_start] for expiry, own in carries.items()}
        self.carries = {expiry: list(map(self._with_spot, own)) for expiry, own in today.items() if own}
        times = sorted(self.spots)
        for ts in times[: bisect_left(times, self.horizon)][:-CONTEXT]:
            del self.spots[ts]
        self._counted_exactly = False
        if self.options > 2 * len(self._rows) or len(self.strikes) > self.options + len(self.carries):
            self._recount()

    def _with_spot(self, carry: ForwardEvent) -> ForwardEvent:
        """A `forward` event outlives the ticks around it, so it takes its spot along when they leave."""
        if carry.spot or carry.ts >= self.horizon or not self.spots:
            return carry
        ticks = self._ticks(max(carry.ts, min(self.spots)) + self.length // 2)
        ticks = ticks.without_spikes(self.length, self._market.max_spot_move)
        return carry._replace(spot=float(ticks.at(floats([carry.ts]))[0]))

    def earliest(self, since: int) -> int | None:
        """The time of the first event at or after `since`."""
        prices = self.rows[:, TS]
        prices = prices[prices >= since]
        times = [int(prices.min())] if prices.size else []
        ticks = sorted(self.spots)
        times += ticks[bisect_left(ticks, since) :][:1]
        times += (carry.ts for own in self.carries.values() for carry in own if carry.ts >= since)
        return min(times, default=None)

    def view(self) -> View:
        """The market as of `cut`. Call `move` first."""
        rows = self.rows
        rows = rows.compress((rows[:, TS] < self.cut) & (rows[:, TS] >= self.cut - self.length), axis=0)
        carries = {expiry: own[0] for expiry, own in self.carries.items() if own[0].ts < self.cut}
        return View(self.cut, rows, self._ticks(self.cut), carries)
