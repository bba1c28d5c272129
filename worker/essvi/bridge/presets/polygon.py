"""Polygon's WebSocket messages, singly or in the arrays that it sends.

Options give quotes and trades. A stock's quotes and trades, and an index's values, give spots.
"""

from collections.abc import Sequence
from typing import Any

from essvi.bridge.mapping.rule import Mapper
from essvi.bridge.presets import rule
from essvi.market.wire.events import Event, Refused
from essvi.settings import Settings
from essvi.settings.bridge import SourceSettings

_NAMED = {"symbol": "sym", "ts": "t"}
_SIDES = {"bid": "bp?", "ask": "ap?", "bid_size": "bs?", "ask_size": "as?"}
_RULES = {  # by `ev`, and whether `sym` is an option's
    ("Q", True): rule("quote", _NAMED | _SIDES),
    ("T", True): rule("trade", _NAMED | {"price": "p", "size": "s?"}),
    ("Q", False): rule("spot", _NAMED | {"price": ("bp?", "ap?")}),
    ("T", False): rule("spot", _NAMED | {"price": "p"}),
    ("V", False): rule("spot", {"symbol": "T", "ts": "t", "price": "val"}),
}


def _map(message: Any, key: bytes | None) -> Sequence[Event | Refused]:
    if type(message) is not dict or type(kind := message.get("ev")) is not str:
        return [Refused("unmapped", "not a message of Polygon's WebSocket: it has no `ev`")]
    chosen = _RULES.get((kind, str(message.get("sym")).startswith("O:")))
    return chosen(message, key) if chosen else ()


def mapper(source: SourceSettings, settings: Settings) -> Mapper:
    return _map
