"""Facts from the lines around a table, and from the file's name."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, zip_longest

from essvi.files.cells.dates import parse_stamp
from essvi.files.cells.numbers import is_number
from essvi.files.cells.rights import right_of
from essvi.files.columns.roles import plain
from essvi.files.markets import known_name

_LABELS = {
    **dict.fromkeys(("last", "lastprice", "spot", "spotprice", "underlyingprice", "underlyingvalue"), "spot"),
    **dict.fromkeys(("symbol", "ticker", "underlying"), "underlying"),
    **dict.fromkeys(("expiry", "expiration", "expirydate", "expirationdate"), "expiry"),
    **dict.fromkeys(("date", "asof", "time", "quotedate", "quotetime", "timestamp", "datum"), "ts"),
}
_LABELLED = re.compile(r"[#\s]*([^\W\d][^\d:=]*)[:=]\s*(.*)|[#\s]*(as of) (.*)", re.IGNORECASE)
_WHEN = re.compile(r"(\w*) ?\b(?:as of|as on|as at|on):? ([^()]*\d[^()]*)", re.IGNORECASE)
_ABOUT = re.compile(r"\b(?i:quotes?|chains?|options) for ([$^.]?[A-Z][A-Z.]{0,6})\b")
_LAST_TRADE = re.compile(r"\blast trade: *(\$?[\d,.]*\d)", re.IGNORECASE)
_US_VENDORS = re.compile(r"Barchart\.com|Stock quote and option quote|LAST TRADE: \$")
_TICKER_AND_NAME = re.compile(r"(\^?[A-Z][A-Z.]{0,6}) \(.+\)")


def title_facts(titles: list[list[str]]) -> dict[str, str]:
    """The cells that state `ts`, `expiry`, `spot` or `underlying`, by role."""
    facts: dict[str, str] = {}
    for cells in titles:
        for role, value in _statements([cell for cell in cells if cell]):
            facts.setdefault(role, value)
    for cells, below in zip_longest(titles, titles[1:], fillvalue=list[str]()):
        for role, value in chain(_in_a_sentence(", ".join(filter(None, cells))), _in_a_table(cells, below)):
            facts.setdefault(role, value)
    return facts


def _in_a_sentence(text: str) -> Iterator[tuple[str, str]]:
    """As in "Option quote for SPY on 11/14/23 00:30:11" or "LAST TRADE: $500.00 (AS OF MAR 15, 2024)"."""
    if (found := _WHEN.search(text[:300])) and (when := _date_text([found[2].strip()])):
        yield "expiry" if "expir" in found[1].lower() else "ts", when
    if found := _ABOUT.search(text[:300]):
        yield "underlying", found[1]
    if (found := _LAST_TRADE.search(text[:300])) and is_number(found[1]):
        yield "spot", found[1]


def _in_a_table(labels: list[str], cells: list[str]) -> Iterator[tuple[str, str]]:
    """A table of one row about the underlying."""
    for label, cell in zip(labels, cells, strict=False):
        if _LABELS.get(plain(label)) == "spot" and is_number(cell):
            yield "spot", cell


def _statements(cells: list[str]) -> Iterator[tuple[str, str]]:
    if len(cells) > 1 and (found := _TICKER_AND_NAME.fullmatch(cells[0])) and is_number(cells[1]):
        yield from (("underlying", found[1]), ("spot", cells[1]))
    elif cells and (text := _date_text(cells)) and parse_stamp(text).clock is not None:
        yield "ts", text
    for index, cell in enumerate(cells):
        found = _LABELLED.fullmatch(cell)
        label, value = (found[1] or found[3], found[2] or found[4]) if found else (cell, "")
        values = [value, *cells[index + 1 :]] if value else cells[index + 1 :]
        if not (role := _LABELS.get(plain(label), "")) or not values:
            continue
        if role in ("ts", "expiry"):
            # A date that cannot be read is still passed on, to be refused by name.
            yield role, _date_text(values) or values[0]
        elif is_number(values[0]) == (role == "spot"):
            yield role, values[0]


def _date_text(cells: list[str]) -> str | None:
    """The date in the first cell. Unquoted commas may have spread it over the next ones."""
    best = None
    for count in range(1, min(len(cells), 4) + 1):
        text = ", ".join(cells[:count])
        if not re.match(r"[^\d,]*:", text) and not is_number(text):
            with suppress(ValueError):
                stamp = parse_stamp(text)
                if stamp.clock is not None:
                    return text
                best = best or text
    return best


def heading_facts(text: str) -> dict[str, str]:
    """What a line says of the rows below it: their `right` or their `expiry`."""
    facts = {"right": side} if len(text) < 30 and (side := right_of(text)) else {}
    if expiry := title_facts([[text]]).get("expiry"):
        return facts | {"expiry": expiry}
    # As in "19 APR 24  (36)  100". The date of a download comes with other words, or a time.
    bare = text.partition("(")[0].strip()
    if len(bare.split()) <= 4 and ":" not in bare and not _WHEN.search(bare) and _date_text([bare]):
        facts["expiry"] = bare
    return facts


def is_from_the_us(titles: list[list[str]]) -> bool:
    """True if the lines around a table name a vendor of US markets: Barchart, thinkorswim or Nasdaq."""
    return any(_US_VENDORS.search(cell) for cells in titles for cell in cells)


def name_in(file_name: str) -> str | None:
    """A well-known underlying, or the ticker in the name that Cboe, NSE or Barchart gives a download."""
    if found := re.search(
        r"(?i)option-chain-ED-(.+?)-\d\d-|(?<![a-z])([a-z]{1,5})(?:_quotedata|-options-exp)", file_name
    ):
        return (found[1] or found[2]).upper()
    names = {name for word in re.findall(r"[A-Za-z]+", file_name) if (name := known_name(word))}
    return names.pop() if len(names) == 1 else None


def expiry_in(file_name: str) -> str | None:
    """The downloads of NSE and Barchart state their expiry nowhere else."""
    nse, marked = r"^option-chain-.*?(\d\d-[a-z]{3}-\d{4})", r"(?<![a-z])exp[a-z]*[-_ ]?(20\d\d-?\d\d-?\d\d)"
    found = re.search(f"{nse}|{marked}", file_name, re.IGNORECASE)
    return (found[1] or found[2]) if found else None
