"""What is known of an underlying from its name or its symbols, and how that meets the user's settings."""

import re
import unicodedata
from collections.abc import Mapping
from datetime import date
from functools import lru_cache

from pydantic import ValidationError

from essvi.errors import InputError
from essvi.files.cells.symbols import Venue
from essvi.market.roots import INDEX_OF_ROOT, MORNING, MORNING_ROOTS
from essvi.settings.load import Settings
from essvi.settings.market import MarketSettings
from essvi.settings.schedule import ALWAYS_OPEN

__all__ = ["MORNING", "MORNING_ROOTS"]  # released under this module

TICKER = re.compile(r"(?=\d*[A-Z])[A-Z0-9]{1,6}([-./ ][A-Za-z]{1,2})?")
"""A US ticker, perhaps with its class of shares: BRK-B, BF.B."""

_NIGHTS = {
    **dict.fromkeys(("SPX", "XSP", "VIX"), ((date(2021, 11, 22), 13.25), (date(2015, 3, 2), 6.5))),
    "RUT": ((date(2026, 2, 9), 13.25),),
}
"""Cboe's overnight session: since when, and how many hours before the open it begins."""
_ALIASES = INDEX_OF_ROOT | {"GSPC": "SPX", "NIFTY 50": "NIFTY", "NSEI": "NIFTY", "ESTX50": "SX5E"}
_VENUES: dict[str, dict[str, object]] = {
    "us": {"calendar": "XNYS"},
    "india": {"calendar": "XBOM"},
    "crypto": {"calendar": ALWAYS_OPEN, "close": "08:00"},
}
_US_INDICES = ("SPX", "XSP", "NDX", "XND", "NQX", "MNX", "RUT", "MRUT", "DJX", "XEO", "VIX", "MXEA", "MXEF")
_EUROPEAN: dict[str, dict[str, object]] = {
    **dict.fromkeys(_US_INDICES, _VENUES["us"]),
    **dict.fromkeys(("NIFTY", "BANKNIFTY", "FINNIFTY", "MIDCPNIFTY", "SENSEX", "BANKEX"), _VENUES["india"]),
    **dict.fromkeys(("BTC", "ETH", "SOL", "XRP"), _VENUES["crypto"]),
    "TXO": {"calendar": "XTAI", "close": "13:45", "expiry_time": "13:30"},
    "DAX": {"calendar": "XETR", "expiry_time": "13:00"},
    "SX5E": {"calendar": "XETR", "expiry_time": "12:00"},
}

_US_FUNDS = frozenset(("SPY", "QQQ", "IWM", "DIA", "GLD", "SLV", "TLT", "HYG", "EEM", "XLF", "XLE"))
"""Much traded, and the names of nothing elsewhere. Any other ticker may be of any market."""
_ON_FUTURES = frozenset(("VIX",))
_SUFFIXES = {"SH": "XSHG", "SS": "XSHG", "SZ": "XSHG"}
"""Of the funds whose European options trade in Shanghai and Shenzhen, as in 510050.SH."""
MONTHLY_EXPIRY = {
    **dict.fromkeys(("XNYS", "XTSE", "XETR", "XFRA", "XEUR", "XLON", "XPAR", "XAMS"), "third-friday"),
    **dict.fromkeys(("XMAD", "XMIL", "XSWX", "XSTO", "BVMF"), "third-friday"),
    "XKRX": "second-thursday",
    "XTKS": "second-friday",
    "XTAI": "third-wednesday",
    "XASX": "third-thursday",
    ALWAYS_OPEN: "last-friday",
}
"""By calendar, when monthly options on shares and indices expire. India and China have several rules."""


@lru_cache(maxsize=32_768)
def root_of(text: str) -> str:
    """Without the marks that vendors put on an index, as in ^SPX and $SPX.X."""
    text = unicodedata.normalize("NFKC", text).strip()
    if found := re.fullmatch(r"(?:I:|[$^._])?([A-Za-z][A-Za-z0-9]{0,9})(?:\.X|\.| Index)?", text):
        return found[1].upper()
    return text


def underlying_of(text: str) -> str:
    """The underlying of a root: SPX for SPXW."""
    root = root_of(text)
    return _ALIASES.get(root.upper(), root)


def known_name(word: str) -> str | None:
    return name if (name := underlying_of(word)) in _EUROPEAN else None


def implied_settings(name: str, venue: Venue | None) -> dict[str, object]:
    """Nothing for a name that suggests no market."""
    is_index = name in _EUROPEAN and (venue != "us" or name in _US_INDICES)  # BTC is also a fund's ticker
    implied = dict(_VENUES[venue] if venue else _EUROPEAN.get(name, {}))
    if name in _US_FUNDS:
        implied = _VENUES["us"] | implied
    is_ticker = venue is None and re.fullmatch(r"[A-Z]{1,5}([-./][A-Z])?", name)
    if not is_index and (venue == "us" or is_ticker):
        implied["exercise"] = "american"
    if name in _ON_FUTURES:
        implied["futures"] = True
    if calendar := _SUFFIXES.get(name.partition(".")[2]):
        implied["calendar"] = calendar
    return implied


def night_hours(name: str, day: date) -> float:
    """For how long before the open of `day` an underlying's options are quoted."""
    return next((hours for since, hours in _NIGHTS.get(name, ()) if day >= since), 0.0)


def stated_settings(settings: Settings, name: str) -> dict[str, object]:
    """What the user chose for an underlying. A default that is only written out is no choice."""
    market, defaults = settings.market(name), settings.defaults
    return {
        key: getattr(market, key)
        for key in market.model_fields_set
        if key not in defaults.model_fields_set
        or not getattr(market, key) == getattr(defaults, key) == MarketSettings.model_fields[key].default
    }


def merged(market: MarketSettings, changes: Mapping[str, object]) -> MarketSettings:
    """Validated again. Raises `InputError`."""
    try:
        return MarketSettings.model_validate(
            {k: getattr(market, k) for k in market.model_fields_set} | {**changes}
        )
    except ValidationError as error:
        faults = (
            ": ".join([*map(str, fault["loc"][:1]), fault["msg"].removeprefix("Value error, ")])
            for fault in error.errors()
        )
        raise InputError("; ".join(faults)) from None
