"""Putting a decoded event into a window."""

from collections.abc import Sequence
from datetime import date, datetime

import numpy as np

from essvi.engine.stream.bulk_intake import Run, next_run
from essvi.market.schedule import Schedule
from essvi.market.window.contents import ForwardEvent, Window
from essvi.market.window.rows import CALL_QUOTE, CALL_TRADE, PUT_QUOTE, PUT_TRADE, pack
from essvi.market.wire.decode import DATE, parse_expiry
from essvi.market.wire.events import Event, Forward, Quote, Refused, Spot, Trade, parse_instant, right_sign
from essvi.model.arrays import Floats
from essvi.times import EPOCH, TICK

_MOST_SPELLINGS = 2048
_QUOTE_KINDS = dict.fromkeys(("C", "c", "call", "Call", "CALL"), CALL_QUOTE) | dict.fromkeys(
    ("P", "p", "put", "Put", "PUT"), PUT_QUOTE
)
_from_text = datetime.fromisoformat


def event_time(event: Event) -> int:
    """Raises `Refused`."""
    try:
        return parse_instant(event.ts)
    except ValueError as error:
        raise Refused("bad_timestamp", f"`ts`: {error}") from None


class Intake:
    """Every method raises `Refused` for an event that cannot be used."""

    def __init__(self, window: Window, schedule: Schedule) -> None:
        self._window, self._schedule = window, schedule
        self._expiries: dict[str | float, int] = {}
        self._dates = np.empty((2, 0))
        """The dates among those spellings, as days from 1970 in order; and below them, their instants."""
        self._to_nanos = 1
        """The unit of the last epoch number."""

    def _expiry(self, spelling: str | float) -> int:
        expiry = parse_expiry(spelling, self._schedule)
        if len(self._expiries) >= _MOST_SPELLINGS:
            self._expiries, self._dates = {}, np.empty((2, 0))
        if not isinstance(spelling, str) or len(spelling) <= 40:
            self._expiries[spelling] = expiry
        if isinstance(spelling, str) and DATE.fullmatch(spelling):
            day = (date.fromisoformat(spelling) - EPOCH.date()).days
            self._dates = np.insert(self._dates, np.searchsorted(self._dates[0], day), (day, expiry), axis=1)
        return expiry

    def check(self, event: Event) -> None:
        """What `store` would refuse as malformed, for an event that is about to move time."""
        if isinstance(event, Quote | Trade | Forward) and event.expiry not in self._expiries:
            self._expiry(event.expiry)
        if isinstance(event, Quote | Trade):
            right_sign(event.right)

    def store_quotes(
        self, events: Sequence[object], begin: int, name: str, earliest: int, latest: int
    ) -> tuple[int, int]:
        """`store` for a run of plain quotes of known options, stamped in [earliest, latest).

        Returns where the run ends and its latest time. For speed the loop calls nothing written in
        Python, and leaves whatever is unusual to `store`.
        """
        expiries, strikes, rows = self._expiries, self._window.strikes, []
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
                expiry, strike, kind = expiries[event.expiry], event.strike, _QUOTE_KINDS[event.right]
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
        window = self._window
        run, prices, unknown, ticks = next_run(rows, earliest, latest, self._dates, *window.indexed())
        if not run.size or (len(unknown) and not window.add_options(unknown)):
            return None
        window.add_rows(prices.tobytes())
        for ts, price in ticks:
            window.add_spot(int(ts), price)
        return run

    def store(self, event: Event, ts: int) -> None:
        if type(event) is Quote:
            expiry = self._expiries.get(event.expiry) or self._expiry(event.expiry)
            right = event.right
            kind = CALL_QUOTE if right == "C" or (right != "P" and right_sign(right) > 0) else PUT_QUOTE
            self._window.add_price(
                expiry, event.strike, kind, ts, event.bid or 0.0, event.ask or 0.0, event.spot or 0.0
            )
        elif type(event) is Trade:
            expiry = self._expiries.get(event.expiry) or self._expiry(event.expiry)
            kind = CALL_TRADE if right_sign(event.right) > 0 else PUT_TRADE
            self._window.add_price(
                expiry, event.strike, kind, ts, event.price, event.price, event.spot or 0.0
            )
        elif type(event) is Spot:
            self._window.add_spot(ts, event.price)
        elif type(event) is Forward:
            expiry = self._expiries.get(event.expiry) or self._expiry(event.expiry)
            self._window.add_carry(
                expiry, ForwardEvent(ts, event.forward, event.discount or 0.0, event.spot or 0.0)
            )
