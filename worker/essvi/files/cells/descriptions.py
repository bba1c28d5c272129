"""Names of options that give the strike and the right, but no day of expiry."""

import re
import unicodedata

from essvi.files.formats.table import Cell, Column, encode

FUTURE = re.compile(r"(/?)([A-Z0-9]{1,3})([FGHJKMNQUVXZ])(\d\d?)")
"""A futures contract: its product, the letter of its month and its year, as in ESM4 or /CLK24."""

_FORMS = [
    re.compile(pattern)
    for pattern in (
        # Korea Exchange: KOSPI200 C 202404 370.0
        r"(?P<underlying>.+?) (?P<right>[CP]) (?P<expiry>20\d{4}) +(?P<strike>[\d,.]+)(?: \(.*\))?",
        # China's futures exchanges: IO2404-C-3500, cu2405C70000
        r"(?P<underlying>[A-Za-z]{1,2})(?P<expiry>\d\d[01]\d)-?(?P<right>[CP])-?(?P<strike>\d+)",
        # CME: ESM4 C5000
        r"(?P<future>[A-Z0-9]{2,4}[FGHJKMNQUVXZ]\d\d?) (?P<right>[CP])(?P<strike>[\d.]+)",
    )
]


def describe_option(cell: Cell) -> dict[str, str]:
    """What a name states, by role; nothing if it is in no known form."""
    if isinstance(cell, str) and len(cell) <= 80:
        text = unicodedata.normalize("NFKC", cell).strip()
        for form in _FORMS:
            if found := form.fullmatch(text):
                parts = found.groupdict()
                return (
                    parts | {"expiry": f"20{parts['expiry']}"} if len(parts.get("expiry", "")) == 4 else parts
                )
    return {}


def described_columns(column: Column) -> dict[str, Column]:
    """A column for each role that the names state. A name in no known form stays as it is, to be refused."""
    parts = list(map(describe_option, column.values))
    columns = {}
    for role in {role for own in parts for role in own}:
        cells, codes = encode(
            (own.get(role, c) for own, c in zip(parts, column.values, strict=True)), len(parts)
        )
        columns[role] = Column(column.name, cells, codes[column.codes], column.indices)
    return columns
