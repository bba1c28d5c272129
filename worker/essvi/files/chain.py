"""One underlying's prices from a file, and the events that they stand for."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from essvi.files.columns.groups import firsts, group, medians, taking
from essvi.market.wire.events import Event, Forward, Quote, Spot, Trade
from essvi.model.arrays import Bools, Floats, Ints
from essvi.model.carry import forward_ratio
from essvi.settings.market import MarketSettings
from essvi.times import DAY, EPOCH, YEAR, micros

_LONGEST_ROOT = 6  # as in an OCC symbol; anything longer is a name
_BATCH = 20_000  # rows made into events at a time: a few megabytes of objects


@dataclass(frozen=True)
class Chain:
    """Arrays have one entry an option and instant, in order of time; NaN where there is no value."""

    underlying: str
    market: MarketSettings
    """The user's settings, with what the file implies."""
    as_of: int
    """The file's last instant, or the one asked for. Every `ts` is before it."""
    assumptions: tuple[str, ...]
    problems: tuple[str, ...]
    """The file's bad rows, each with its place."""
    is_trades: bool
    """True if each row has one price, in both `bid` and `ask`."""
    place: Ints
    ts: Ints
    expiry: Ints
    strike: Floats
    is_call: Bools
    bid: Floats
    ask: Floats
    size: Floats
    spot: Floats
    """That of the row's instant."""
    own_spot: Floats
    """The row's own, where it differs."""
    forward: Floats
    """That of the row's expiry at `spot`; NaN where put-call parity is to give it."""
    discount: Floats
    stale_spot: Spot | None = None
    """The file's spot if it is of an earlier session. It is not in `batches`: it would reopen that day."""
    root: NDArray[np.object_] | None = None
    """Each option's root, or ""."""
    adjusted: int = 0
    """How many options were left out because they are not of the standard series."""

    def __len__(self) -> int:
        return len(self.ts)

    def select(self, which: Bools | Ints | slice) -> "Chain":
        return taking(self, which)

    def since(self, instant: int) -> "Chain":
        first = int(self.ts.searchsorted(instant))
        return self.select(slice(first, None)) if first else self

    def own_forward(self, forward: Floats) -> Floats:
        """Forwards that are stated at `spot`, moved to the level at which each row was priced."""
        if self.market.futures:
            return np.where(self.own_spot > 0, self.own_spot, forward)
        ratio = np.where(self.own_spot > 0, self.own_spot / self.spot, 1.0)
        return forward * forward_ratio(ratio, 1.0 + self.dividends_to_expiry() / forward)

    def dividends_to_expiry(self) -> Floats:
        """What the dividends of the settings take from each row's forward, with their interest."""
        paid = np.zeros(len(self))
        for day, amount in self.market.dividends:
            ex_date = (day - EPOCH.date()).days * DAY + DAY // 2  # noon UTC is near the open in the West
            left = (self.expiry - ex_date) / YEAR
            rates = self.market.zero_rates(left)
            paid += np.where((self.ts < ex_date) & (left > 0), amount, 0) * np.exp(
                0 if rates is None else rates * left
            )
        return paid

    def in_cash(self) -> "Chain | None":
        """With premiums in coin turned into money; None if some row has neither a forward nor a spot."""
        if self.market.premium == "cash":
            return self
        # A coin is worth the forward at expiry, with no discount, and the spot today.
        has_forward = self.forward > 0
        level = self.own_forward(np.where(has_forward, self.forward, self.spot))
        if np.isnan(level).any():
            return None
        market = self.market.model_copy(update={"premium": "cash"})
        discount = np.where(has_forward & np.isnan(self.discount), 1.0, self.discount)
        return replace(self, market=market, bid=self.bid * level, ask=self.ask * level, discount=discount)

    def events(self) -> Iterator[Event]:
        """In order of time; at each instant the spot, then the forwards, then the options."""
        if self.stale_spot:
            yield self.stale_spot
        for _, events in self.batches():
            yield from events

    def batches(self) -> Iterator[tuple[int, list[Event]]]:
        """The events of one instant at a time, each batch with its first row."""
        name, done = self.underlying, 0
        while done < len(self):
            end = int(np.searchsorted(self.ts, self.ts[min(done + _BATCH, len(self)) - 1], "right"))
            part = self.select(slice(done, end))
            options, forwards = part._options(), part._forwards()
            starts = firsts(part.ts).tolist()
            for start, stop in zip(starts, [*starts[1:], len(part)], strict=True):
                ts, spot = int(part.ts[start]), float(part.spot[start])
                levels: list[Event] = [Spot(name, ts, spot)] if spot > 0 else []
                yield done + start, levels + forwards.get(ts, []) + options[start:stop]
            done = end

    def _options(self) -> list[Event]:
        rights = np.where(self.is_call, "C", "P")
        keys = [
            [self.underlying] * len(self),
            *(a.tolist() for a in (self.ts, self.expiry, self.strike, rights)),
        ]
        nothing = [None] * len(self)
        roots = (
            nothing if self.root is None else [r if 0 < len(r) <= _LONGEST_ROOT else None for r in self.root]
        )
        last = (_optional(self.own_spot), roots)
        if self.is_trades:
            return list(map(Trade, *keys, self.bid.tolist(), _optional(self.size), *last))
        return list(map(Quote, *keys, _optional(self.bid), _optional(self.ask), nothing, nothing, *last))

    def _forwards(self) -> dict[int, list[Event]]:
        given = self.select(self.forward > 0)
        given = given.select(firsts(group(given.ts, given.expiry)))
        found: dict[int, list[Event]] = {}
        columns = (
            given.ts.tolist(),
            given.expiry.tolist(),
            given.forward.tolist(),
            _optional(given.discount),
        )
        for ts, expiry, forward, discount in zip(*columns, strict=True):
            found.setdefault(ts, []).append(Forward(self.underlying, ts, expiry, forward, discount))
        return found


def joined(chains: list[Chain]) -> list[Chain]:
    """One underlying's chains by time, with those that end within one window as one.

    A market is often saved as a file for each expiry, or one of calls and one of puts.
    """
    done: list[Chain] = []
    for chain in sorted(chains, key=lambda chain: -chain.as_of):
        last = done[-1] if done else None
        alike = last is not None and (last.is_trades, last.market.premium) == (
            chain.is_trades,
            chain.market.premium,
        )
        if last is None or not alike or chain.ts[-1] < last.as_of - micros(last.market.window):
            done.append(chain)
            continue
        arrays: dict[str, Any] = {
            name: np.concatenate((values, getattr(chain, name)))
            for name, values in vars(last).items()
            if isinstance(values, np.ndarray)
        }
        assumptions = tuple(dict.fromkeys(last.assumptions + chain.assumptions))
        both = replace(
            last,
            assumptions=assumptions,
            problems=last.problems + chain.problems,
            adjusted=last.adjusted + chain.adjusted,
            **arrays,
        )
        # Files of one instant may each state another spot, or none.
        both = replace(both, spot=medians(both.spot, group(both.ts)))
        done[-1] = both.select(np.argsort(both.ts, kind="stable"))
    return done[::-1]


def _optional(values: Floats) -> list[float | None]:
    cells = values.astype(object)
    cells[~(values > 0)] = None
    return list(cells.tolist())
