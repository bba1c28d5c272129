"""Facts from the lines above a table, and from the file's name."""

import re
from collections.abc import Iterator
from contextlib import suppress

from essvi.files.cells.dates import parse_stamp
from essvi.files.cells.numbers import is_number
from essvi.files.columns.roles import plain
from essvi.files.markets import known_name

_LABELS = {
    **dict.fromkeys(("last", "lastprice", "spot", "spotprice", "underlyingprice", "underlyingvalue"), "spot"),
    **dict.fromkeys(("symbol", "ticker", "underlying"), "underlying"),
    **dict.fromkeys(("expiry", "expiration", "expirydate", "expirationdate"), "expiry"),
    **dict.fromkeys(("date", "asof", "time", "quotedate", "quotetime", "timestamp", "datum"), "ts"),
}
_LABELLED = re.compile(r"[#\s]*([^\W\d][^\d:=]*)[:=]\s*(.*)|[#\s]*(as of) (.*)", re.IGNORECASE)
_TICKER_AND_NAME = re.compile(r"(\^?[A-Z][A-Z.]{0,6}) \(.+\)")


def title_facts(titles: list[list[str]]) -> dict[str, str]:
    """The cells that state `ts`, `expiry`, `spot` or `underlying`, by role."""
    facts: dict[str, str] = {}
    for cells in titles:
        for role, value in _statements([cell for cell in cells if cell]):
            facts.setdefault(role, value)
    return facts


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


def name_in(file_name: str) -> str | None:
    """A well-known underlying, or the ticker in the name that Cboe or NSE gives a download."""
    if found := re.match(r"(?i)option-chain-ED-(.+?)-\d\d-|([a-z]{1,5})_quotedata", file_name):
        return (found[1] or found[2]).upper()
    names = {name for word in re.findall(r"[A-Za-z]+", file_name) if (name := known_name(word))}
    return names.pop() if len(names) == 1 else None


def expiry_in(file_name: str) -> str | None:
    """NSE's downloads state their expiry nowhere else."""
    found = re.match(r"(?i)option-chain-.*?(\d\d-[a-z]{3}-\d{4})", file_name)
    return found[1] if found else None
