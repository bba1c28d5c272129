"""Putting market events into a window: one at a time, a run of decoded quotes, or a run of scanned rows.

benchmarks/intake.py shows what each of the two runs saves.
"""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

from essvi.engine.stream.bulk_intake import Run, next_run
from essvi.engine.stream.contracts import Contracts
from essvi.market.roots import Series
from essvi.market.schedule import Schedule
from essvi.market.window.contents import ForwardEvent, Window
from essvi.market.window.rows import CALL_QUOTE, PUT_QUOTE, pack
from essvi.market.wire.decode import event_time
from essvi.market.wire.events import Event, MarketEvent, OptionPrice, Quote, parse_instant, right_sign
from essvi.market.wire.row_fields import ROW_TYPES, price_reader
from essvi.market.wire.scanner_tables import ROW_KIND
from essvi.model.arrays import Floats
from essvi.times import EPOCH, TICK

__all__ = ["Intake", "event_time"]

_PRICES: dict[type, tuple[Callable[[object], tuple[Any, ...]], int]] = {
    kind: (price_reader(kind), ROW_KIND[str(kind.row)]) for kind in ROW_TYPES if issubclass(kind, OptionPrice)
}
"""By type: the reader of an event's columns, and the kind of row that a put becomes."""
_RIGHTS = {
    right: CALL_QUOTE if right_sign(right) > 0 else PUT_QUOTE
    for right in ("C", "c", "call", "Call", "CALL", "P", "p", "put", "Put", "PUT")
}
"""The usual spellings, and what each adds to the kind of row."""
_STANDARD = Series.STANDARD
_from_text = datetime.fromisoformat


class Intake:
    """Every method raises `Refused` for an event that cannot be used."""

    def __init__(self, window: Window, schedule: Schedule) -> None:
        self._window = window
        self.contracts = Contracts(schedule)
        self._to_nanos = 1
        """The unit of the last epoch number."""

    def check(self, event: Event) -> None:
        """What `store` would refuse as malformed, for an event that is about to move time."""
        if isinstance(event, MarketEvent) and (expiry := getattr(event, "expiry", None)) is not None:
            self.contracts.meaning(expiry, getattr(event, "root", None), event.underlying)
        if isinstance(event, OptionPrice):
            right_sign(event.right)

    def store(self, event: Event, ts: int) -> None:
        """Passes over an event that is not a `MarketEvent`."""
        if price := _PRICES.get(type(event)):
            read, kind = price
            spelling, root, strike, right, bid, ask, spot = read(event)
            try:
                expiry, series = self.contracts.standard[root][spelling], _STANDARD
            except KeyError:
                assert isinstance(event, OptionPrice)
                expiry, series = self.contracts.meaning(spelling, root, event.underlying)
            kind += _RIGHTS[right] if right in _RIGHTS else CALL_QUOTE * (right_sign(right) > 0)
            self._window.add_price(expiry, strike, kind, ts, bid or 0.0, ask or 0.0, spot or 0.0, series)
        elif isinstance(event, MarketEvent):
            event.store(self, ts)

    def add_spot(self, ts: int, price: float) -> None:
        self._window.add_spot(ts, price)

    def add_forward(self, ts: int, expiry: str | float, forward: float, discount: float, spot: float) -> None:
        instant, _ = self.contracts.meaning(expiry, None, "")
        self._window.add_carry(instant, ForwardEvent(ts, forward, discount, spot))

    def store_quotes(
        self, events: Sequence[object], begin: int, name: str, earliest: int, latest: int
    ) -> tuple[int, int]:
        """`store` for a run of plain quotes of known options, stamped in [earliest, latest).

        Returns where the run ends and its latest time. For speed the loop calls nothing written in
        Python, and leaves whatever is unusual to `store`. A test holds the two to the same result.
        """
        standard, strikes, rows = self.contracts.standard, self._window.strikes, []
        spelling: object = None
        ts, newest, to_nanos = 0, 0, self._to_nanos
        try:
            for place in range(begin, len(events)):
                event = events[place]
                if type(event) is not Quote or event.underlying != name:
                    break
                if event.ts != spelling:
                    spelling = event.ts
                    if type(spelling) is str:
                        ts = (_from_text(spelling) - EPOCH) // TICK
                    elif type(spelling) is int:
                        ts = spelling * to_nanos // 1000
                        if not earliest <= ts < latest:  # perhaps in another unit
                            ts = parse_instant(spelling)
                            to_nanos = self._to_nanos = round(1000 * ts / spelling)
                    else:
                        ts = parse_instant(event.ts)
                    if not earliest <= ts < latest:
                        break
                expiry, strike, kind = standard[event.root][event.expiry], event.strike, _RIGHTS[event.right]
                if (strike if kind == CALL_QUOTE else -strike) not in strikes[expiry]:
                    break
                rows.append(
                    pack(expiry, strike, kind, ts, event.bid or 0.0, event.ask or 0.0, event.spot or 0.0)
                )
                if ts > newest:
                    newest = ts
        except (KeyError, TypeError, ValueError):
            pass
        self._window.add_rows(b"".join(rows))
        return begin + len(rows), newest

    def store_rows(self, rows: Floats, earliest: int, latest: int) -> Run | None:
        """`store` for the first of some scanned rows, while they are stamped in [earliest, latest)."""
        window, contracts = self._window, self.contracts
        run, prices, unknown, ticks = next_run(
            rows, earliest, latest, contracts.dates, *window.indexed(), contracts.roots
        )
        if not run.size or (len(unknown) and not window.add_options(unknown)):
            return None
        window.add_rows(prices.tobytes())
        for ts, price in ticks:
            window.add_spot(int(ts), price)
        return run
