"""One underlying's recent market: option prices, spots and `forward` events."""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from essvi.market.roots import Series
from essvi.market.window.row_store import RowStore
from essvi.market.window.rows import CALL_QUOTE, EXPIRY, KIND, STRIKE, TS, OptionIndex, pack
from essvi.market.window.spots import CONTEXT, Ticks
from essvi.market.wire.events import Refused
from essvi.model.arrays import Floats, floats
from essvi.settings import Limits, MarketSettings
from essvi.times import micros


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
    """By expiry, the day's latest `forward` event."""
    forwards: dict[int, list[ForwardEvent]] = field(default_factory=dict)
    """With `futures`, by expiry and then by time: those in the window, and the day's last before it."""
    adjusted: int = 0
    """How many options in the window were left out because their root is not the standard one."""


def _signed_strikes(rows: Floats) -> Floats:
    return np.where(rows[:, KIND] >= CALL_QUOTE, rows[:, STRIKE], -rows[:, STRIKE])


def _count_options(rows: Floats) -> int:
    return len(np.unique(rows[:, EXPIRY] + 1j * _signed_strikes(rows))) if len(rows) else 0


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
        self._standard = RowStore()
        self.stores = {Series.STANDARD: self._standard}
        """Series are kept apart, so that an adjusted option never replaces the standard one."""
        self.strikes: dict[int, set[float]] = {}
        """What the limits count: by expiry, the strikes of calls and the negated strikes of puts."""
        self._counted_exactly = True
        self.options = 0

    def add_price(
        self,
        expiry: int,
        strike: float,
        kind: int,
        ts: int,
        bid: float,
        ask: float,
        spot: float,
        series: Series = Series.STANDARD,
    ) -> None:
        """Raises `Refused` past a limit."""
        if ts < self.horizon:
            return
        option = strike if kind >= CALL_QUOTE else -strike
        strikes = self.strikes.get(expiry)
        if strikes is None or option not in strikes:
            self._admit(expiry, new_options=1).add(option)
        (self._store(series) if series else self._standard).add(
            pack(expiry, strike, kind, ts, bid, ask, spot)
        )

    def _store(self, series: Series) -> RowStore:
        if series not in self.stores:
            self.stores[series] = RowStore(horizon=self.horizon, cut=self.cut)
        return self.stores[series]

    def indexed(self) -> tuple[OptionIndex, Floats]:
        """Rows whose options are all in `strikes`, after their index."""
        return self._standard.indexed()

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
        self._standard.add(packed)

    def add_spot(self, ts: int, price: float) -> None:
        if price > self.spots.get(ts, 0.0):  # a tie is settled by value, as for option prices
            self.spots[ts] = price

    def add_carry(self, expiry: int, carry: ForwardEvent) -> None:
        """Raises `Refused` past a limit."""
        self._admit(expiry, new_options=0)
        own = self.carries.setdefault(expiry, [])
        if own and carry <= own[-1]:
            own[:] = sorted({*own, carry})
        else:
            own.append(carry)
        self._drop_replaced(own)

    def _drop_replaced(self, carries: list[ForwardEvent]) -> None:
        """A future is to its options what the spot is to others, so its whole path in the window is kept."""
        since = self.horizon if self._market.futures else self.cut
        del carries[: max(bisect_left(carries, (since,)) - 1, 0)]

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
        self.strikes = {expiry: set() for expiry in self.carries}
        for rows in (store.rows for store in self.stores.values()):
            expiries, firsts = np.unique(rows[:, EXPIRY], return_index=True)
            for expiry, own in zip(expiries, np.split(_signed_strikes(rows), firsts)[1:], strict=True):
                self.strikes.setdefault(int(expiry), set()).update(own.tolist())
        self.options, self._counted_exactly = sum(map(len, self.strikes.values())), True

    @property
    def rows(self) -> Floats:
        """Those of the standard series."""
        return self._standard.rows

    def load(self, rows: Floats, series: Series = Series.STANDARD) -> None:
        """Takes the rows of a snapshot, once the other fields are back."""
        self.stores[series] = RowStore(rows, self.horizon, self.cut)
        self._standard = self.stores[Series.STANDARD]
        self._recount()

    def drop_prices(self, expiries: Iterable[int]) -> int:
        """Returns how many there were."""
        gone, dropped = list(expiries), 0
        for series, store in list(self.stores.items()) if gone else ():
            kept = store.rows[~np.isin(store.rows[:, EXPIRY], gone)]
            dropped += len(store.rows) - len(kept)
            self.load(kept, series)
        return dropped

    def _ticks(self, before: int) -> Ticks:
        times = sorted(self.spots)
        times = times[max(bisect_left(times, before - self.length) - CONTEXT, 0) : bisect_left(times, before)]
        return Ticks(floats(times), np.fromiter(map(self.spots.get, times), float, len(times)))

    def move(self, horizon: int, cut: int, day_start: int) -> None:
        """Forgets what no instant from `cut` on can use, but for the last spots and today's forwards."""
        self.horizon, self.cut = max(self.horizon, horizon), cut
        for store in self.stores.values():
            store.move(self.horizon, cut)
        for expiry, own in list(self.carries.items()):
            self._drop_replaced(own)
            del own[: bisect_left(own, (day_start,))]
            if own and expiry > horizon:
                own[0] = self._with_spot(own[0])
            else:
                del self.carries[expiry]
        times = sorted(self.spots)
        for ts in times[: bisect_left(times, self.horizon)][:-CONTEXT]:
            del self.spots[ts]
        self._counted_exactly = False
        held = sum(len(store.compacted) for store in self.stores.values())
        if self.options > 2 * held or len(self.strikes) > self.options + len(self.carries):
            self._recount()

    def _with_spot(self, carry: ForwardEvent) -> ForwardEvent:
        """A `forward` event outlives the ticks around it, so it takes its spot along when they leave."""
        if carry.spot or carry.ts >= self.horizon or not self.spots:
            return carry
        ticks = self._ticks(max(carry.ts, min(self.spots)) + self.length // 2)
        ticks = ticks.without_spikes(self.length, self._market.max_spot_move)
        return carry._replace(spot=float(ticks.at(floats([carry.ts]), self.length)[0]))

    def earliest(self, since: int) -> int | None:
        """The time of the first event at or after `since`."""
        foreign = self.stores.get(Series.FOREIGN)
        prices = (foreign.rows if foreign and not len(self.rows) else self.rows)[:, TS]
        prices = prices[prices >= since]
        times = [int(prices.min())] if prices.size else []
        ticks = sorted(self.spots)
        times += ticks[bisect_left(ticks, since) :][:1]
        for own in self.carries.values():
            place = bisect_left(own, (since,))
            times += (carry.ts for carry in own[place : place + 1])
        return min(times, default=None)

    def view(self) -> View:
        """The market as of `cut`. Call `move` first."""
        begin, end = self.cut - self.length, self.cut
        by_series = {
            series: store.rows.compress((store.rows[:, TS] < end) & (store.rows[:, TS] >= begin), axis=0)
            for series, store in self.stores.items()
        }
        rows = by_series.pop(Series.STANDARD)
        if not len(rows):
            rows = by_series.pop(Series.FOREIGN, rows)
        forwards = {
            expiry: own[max(bisect_left(own, (begin,)) - 1, 0) : bisect_left(own, (end,))]
            for expiry, own in self.carries.items()
            if own[0].ts < end
        }
        carries = {expiry: own[-1] for expiry, own in forwards.items()}
        left_out = sum(map(_count_options, by_series.values()))
        return View(end, rows, self._ticks(end), carries, forwards if self._market.futures else {}, left_out)
