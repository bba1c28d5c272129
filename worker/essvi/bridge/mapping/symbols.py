"""What a `symbol` says: an option's five fields, or the name of an underlying."""

import re
from datetime import UTC, datetime, time
from functools import lru_cache
from typing import Any

from essvi.bridge.mapping import values
from essvi.files.cells.symbols import parse_symbol
from essvi.files.markets import underlying_of
from essvi.names import name_fault
from essvi.text import quoted
from essvi.times import micros

SYMBOL = "symbol"
OPTION_FIELDS = ("underlying", "root", "expiry", "right", "strike")
LONGEST_SYMBOL = 80
"""No form of symbol is longer, and the cache must not keep a text of any size."""

_CRYPTO_EXPIRY = time(8, tzinfo=UTC)
"""When options expire at Deribit and OKX, whatever close the user has chosen for the underlying."""
_MOST_SYMBOLS = 2**16
"""Symbols whose reading is kept, at about 0.5 kB each. A judgement: several times the SPX chain."""


@lru_cache(_MOST_SYMBOLS)
def option_fields(symbol: str) -> dict[str, Any] | None:
    """None if it is no option's symbol. The result is shared, and must not be changed."""
    if not (parsed := parse_symbol(symbol)) or name_fault(parsed[0].root):
        return None
    series, strike = parsed
    name, crypto = underlying_of(series.root), series.venue == "crypto"
    if series.venue == "us":  # after a corporate action, OCC adds a digit to the old series' root
        name = underlying_of(re.sub(r"(?<=[A-Z])\d$", "", name))
    expiry = micros(datetime.combine(series.expiry, _CRYPTO_EXPIRY)) if crypto else series.expiry.isoformat()
    root = series.root if series.venue == "us" else None
    return dict(zip(OPTION_FIELDS, (name, root, expiry, "C" if series.is_call else "P", strike), strict=True))


def option(value: Any) -> dict[str, Any]:
    """Raises `ValueError`."""
    short = type(value) is str and len(value) <= LONGEST_SYMBOL
    if found := option_fields(value if short else values.text(value) or ""):
        return found
    raise ValueError(
        f"{quoted(value)} is not an option symbol of a known form; "
        "map `underlying`, `expiry`, `strike` and `right` in its place, or leave it out with `where`"
    )


def ticker(value: Any) -> dict[str, Any]:
    """The name that the options' symbols give the same underlying: SPX for I:SPX, BRKB for BRK.B."""
    if not (name := values.text(value)) or option_fields(name):
        raise ValueError(f"{quoted(value)} is not the ticker of an underlying")
    return {"underlying": values.name(re.sub(r"^([A-Z]{1,4})[./ ]([A-Z])$", r"\1\2", underlying_of(name)))}
