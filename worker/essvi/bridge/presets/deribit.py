"""Deribit's JSON-RPC notifications: the `ticker`, `quote`, `trades` and `deribit_price_index` channels.

A ticker gives a quote and its expiry's forward. Options on BTC and ETH are priced in coin, and those with
the currency in their name, such as SOL_USDC, in that currency.
"""

from collections.abc import Sequence
from typing import Any

from msgspec.structs import replace

from essvi.bridge.mapping import values
from essvi.bridge.mapping.rule import Mapper
from essvi.bridge.presets import rule
from essvi.market.wire.events import Event, Forward, Quote, Refused, Trade
from essvi.settings import Settings
from essvi.settings.bridge import SourceSettings

_NAMED = {"symbol": "instrument_name", "ts": "timestamp"}
_SIDES = {
    "bid": "best_bid_price",
    "ask": "best_ask_price",
    "bid_size": "best_bid_amount?",
    "ask_size": "best_ask_amount?",
}
_SPOT = {"spot": "index_price"}
_RULES = {
    "ticker": (
        rule("forward", _NAMED | _SPOT | {"forward": "underlying_price"}),
        rule("quote", _NAMED | _SPOT | _SIDES),
    ),
    "quote": (rule("quote", _NAMED | _SIDES),),
    "trades": (rule("trade", _NAMED | _SPOT | {"price": "price", "size": "amount"}),),
}
_INDEX = rule(
    "spot",
    {"underlying": "index_name", "ts": "timestamp", "price": "price"},
    {"underlying": lambda name: values.name(str(name).upper().removesuffix("_USD"))},
)


class _Deribit:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def __call__(self, message: Any, key: bytes | None) -> Sequence[Event | Refused]:
        if type(message) is not dict or not ("jsonrpc" in message or "channel" in message):
            return [Refused("unmapped", "not a message of Deribit's: it has no `jsonrpc` and no `channel`")]
        params = message.get("params", message)
        if type(params) is not dict:
            return ()
        channel, data = str(params.get("channel")).partition(".")[0], params.get("data")
        if channel == "deribit_price_index":
            return _INDEX(data, key)
        if channel not in _RULES:
            return ()
        outcomes: list[Event | Refused] = []
        for item in data if type(data) is list else (data,):
            if not _is_other_instrument(item):
                made = [outcome for each in _RULES[channel] for outcome in each(item, key)]
                outcomes += [fault for fault in made if isinstance(fault, Refused)][-1:] or self._priced(made)
        return outcomes

    def _priced(self, events: list[Any]) -> list[Event | Refused]:
        """In the unit that the underlying's `premium` setting tells the worker to expect."""
        option: Quote | Trade = events[-1]
        name = option.underlying
        in_coin, coin_expected = "_" not in name, self._settings.market(name).premium == "coin"
        if in_coin == coin_expected:
            return events
        if not (in_coin and isinstance(forward := events[0], Forward) and isinstance(option, Quote)):
            unit = "coin" if in_coin else "cash"
            return [Refused("wrong_premium", f'set premium = "{unit}" for {name}, in the worker too')]
        # A coin is worth the forward at expiry, with no discount.
        bid, ask = (side and side * forward.forward for side in (option.bid, option.ask))
        return [replace(forward, discount=1.0), replace(option, bid=bid, ask=ask)]


def _is_other_instrument(item: Any) -> bool:
    """A future, a perpetual or a combination."""
    name = item.get("instrument_name") if type(item) is dict else None
    return type(name) is str and not name.endswith(("-C", "-P"))


def mapper(source: SourceSettings, settings: Settings) -> Mapper:
    return _Deribit(settings)
