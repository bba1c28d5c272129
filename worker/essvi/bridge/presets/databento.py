"""Databento's records in its JSON encoding, with their symbols mapped. Prices and times may be pretty or not.

A record with a book gives a quote, and a trade gives a trade. Of a stock or a future, either gives a spot.
"""

from collections.abc import Sequence
from typing import Any

from essvi.bridge.mapping import symbols, values
from essvi.bridge.mapping.rule import Mapper
from essvi.bridge.presets import rule
from essvi.files.formats.dbn.instruments import Instruments, needs_definition
from essvi.files.formats.dbn.records import NO_PRICE, OPRA_CONSOLIDATED, PRICE_UNIT, SINGLE_VENUE_BOOKS
from essvi.market.wire.events import Event, Refused
from essvi.settings import Settings
from essvi.settings.bridge import SourceSettings
from essvi.text import quoted

_TRADE = 0
_BOOKS = (*SINGLE_VENUE_BOOKS, 177, 192, 193, 194, 195, 196)
"""Values of `rtype`: after MBP-1 and MBP-10 come CMBP-1, CBBO-1s, CBBO-1m, TCBBO, BBO-1s and BBO-1m."""

# In the schemas that sample at intervals, `ts_event` is the time of the last trade.
_NAMED = {"symbol": "symbol", "ts": "ts_recv"}
_SIDES = {side: f"levels[0].{side}_px" for side in ("bid", "ask")}
_SIZES = {f"{side}_size": f"levels[0].{side}_sz" for side in ("bid", "ask")}


def _price(value: Any) -> float | None:
    """A whole number counts billionths; a pretty price always has a decimal point."""
    price = values.number(value)
    if price is None or type(value) is float or "." in str(value):
        return price
    return None if price == float(NO_PRICE) else price / PRICE_UNIT


class _Databento:
    def __init__(self, source: SourceSettings) -> None:
        instruments = Instruments()
        instruments.read_definitions(source.definitions)
        self._defined = instruments.options
        latest_first = sorted(self._defined.values(), key=lambda option: -option.expiry)
        fronts = {option.underlying: option.future for option in latest_first}
        self._spots = {future: name for name, future in fronts.items()}
        """The future under each product's first expiry, which serves as its spot."""
        of_option = {"symbol": self._option, "bid": _price, "ask": _price, "price": _price}
        self._quote = rule("quote", _NAMED | _SIDES | _SIZES, of_option)
        self._trade = rule("trade", _NAMED | {"price": "price", "size": "size"}, of_option)
        of_spot = {"symbol": self._ticker, "price": _price}
        self._spot_of_book = rule("spot", _NAMED | {"price": tuple(_SIDES.values())}, of_spot)
        self._spot_of_trade = rule("spot", _NAMED | {"price": "price"}, of_spot)

    def _option(self, symbol: str) -> dict[str, Any]:
        if found := self._defined.get(symbol):
            return {name: getattr(found, name) for name in ("underlying", "expiry", "strike", "right")}
        if needs_definition(symbol):
            raise ValueError(
                f"{quoted(symbol)} does not say when it expires; add its DBN file to `definitions`"
            )
        return symbols.option(symbol)

    def _ticker(self, symbol: str) -> dict[str, Any]:
        return {"underlying": self._spots[symbol]} if symbol in self._spots else symbols.ticker(symbol)

    def __call__(self, message: Any, key: bytes | None) -> Sequence[Event | Refused]:
        header = message.get("hd") if type(message) is dict else None
        if type(header) is not dict:
            return [Refused("unmapped", "not a record in Databento's JSON encoding: it has no `hd`")]
        kind, symbol = header.get("rtype"), message.get("symbol")
        if kind != _TRADE and kind not in _BOOKS:
            return ()
        if type(symbol) is not str or len(symbol) > symbols.LONGEST_SYMBOL:
            return [Refused("unmapped", "the record has no `symbol`; encode it with map_symbols")]
        is_trade, listed = kind == _TRADE or message.get("action") == "T", symbols.option_fields(symbol)
        if not (listed or symbol in self._defined or needs_definition(symbol)):
            return self._spot(message, key, symbol, kind == _TRADE)
        regional = listed and kind in SINGLE_VENUE_BOOKS and header.get("publisher_id") != OPRA_CONSOLIDATED
        quotes = () if kind == _TRADE or regional else self._quote(message, key)
        return [*quotes, *self._trade(message, key)] if is_trade else quotes

    def _spot(self, message: Any, key: bytes | None, symbol: str, traded: bool) -> Sequence[Event | Refused]:
        if self._defined and symbol not in self._spots:
            return ()  # a later future, or a spread
        return (self._spot_of_trade if traded else self._spot_of_book)(message, key)


def mapper(source: SourceSettings, settings: Settings) -> Mapper:
    return _Databento(source)
