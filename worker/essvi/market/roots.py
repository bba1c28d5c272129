"""What an option's root says of it: when in the day it settles, and whether it is the standard series."""

import re
from enum import IntEnum

MORNING_ROOTS = frozenset(("SPX", "NDX", "RUT", "DJX", "VIX", "VIXW", "MNX"))
"""Roots that settle on the opening prices."""
AFTERNOON_ROOTS = frozenset(("SPXW", "SPXPM", "SPXQ", "NDXP", "RUTW", "RUTQ", "DJXW"))
"""The roots of the same indices that settle on the closing prices."""
MORNING = "09:30"
"""The open in New York."""

INDEX_OF_ROOT = {
    **dict.fromkeys(("SPXW", "SPXPM", "SPXQ"), "SPX"),
    "NDXP": "NDX",
    "RUTW": "RUT",
    "RUTQ": "RUT",
    "DJXW": "DJX",
    "VIXW": "VIX",
    "ODAX": "DAX",
    "OESX": "SX5E",
}
"""Standard roots that are not the name of their underlying."""

_INDEX_ROOTS = MORNING_ROOTS | INDEX_OF_ROOT.keys()
_WITH_A_DIGIT = re.compile(r"([A-Z]{1,5})\d|\d([A-Z]{1,5})")


class Series(IntEnum):
    STANDARD = 0
    FOREIGN = 1
    """Under another company's root, as after a merger. It is used only if no standard option has a price."""
    ADJUSTED = 2
    """Its deliverable was changed, or it is a FLEX series. It is never used."""


def plain_root(text: str) -> str:
    """Capitals and digits only, so that BRK.B, BRK-B and BRKB are the same."""
    return re.sub(r"[^A-Z0-9]", "", text.upper())


def series_of(root: str, underlying: str, us_listed: bool = True, futures: bool = False) -> Series:
    """OCC marks an adjusted series by a digit after the root, as in COP1, or before it, as in 2XYZ.

    Elsewhere, and on futures, digits and other roots also name weekly series (TX1, EW1, ZN1).
    """
    root, name = plain_root(root), plain_root(underlying)
    words = {name, *re.split(r"[^A-Z0-9]+", underlying.upper())}  # AAPL.US, I:SPX
    if not root or futures or root in words or root in _INDEX_ROOTS:
        return Series.STANDARD
    if (marked := _WITH_A_DIGIT.fullmatch(root)) and (us_listed or (marked[1] or marked[2]) == name):
        return Series.ADJUSTED
    # Before 2010 an index had many roots of three letters, all standard.
    return Series.FOREIGN if us_listed and not words & _INDEX_ROOTS else Series.STANDARD
