"""Putting a decoded event into a window."""

from essvi.market.decode import parse_expiry
from essvi.market.events import Event, Forward, Quote, Refused, Spot, Trade, parse_instant, right_sign
from essvi.market.rows import CALL_QUOTE, CALL_TRADE, PUT_QUOTE, PUT_TRADE
from essvi.market.schedule import Schedule
from essvi.market.window import Carry, Window

_MOST_SPELLINGS = 2048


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

    def _expiry(self, spelling: str | float) -> int:
        expiry = parse_expiry(spelling, self._schedule)
        if len(self._expiries) >= _MOST_SPELLINGS:
            self._expiries.clear()
        if not isinstance(spelling, str) or len(spelling) <= 40:
            self._expiries[spelling] = expiry
        return expiry

    def check(self, event: Event) -> None:
        """What `store` would refuse as malformed, for an event that is about to move time."""
        if isinstance(event, Quote | Trade | Forward) and event.expiry not in self._expiries:
            self._expiry(event.expiry)
        if isinstance(event, Quote | Trade):
            right_sign(event.right)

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
            self._window.add_carry(expiry, Carry(ts, event.forward, event.discount or 0.0, event.spot or 0.0))
