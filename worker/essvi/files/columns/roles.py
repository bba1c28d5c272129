"""What a column's name says about its role."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from datetime import date
from difflib import get_close_matches
from functools import lru_cache
from typing import NamedTuple

from essvi.errors import InputError
from essvi.files.columns.synonyms import ABBREVIATIONS, FILLER_WORDS, SUBJECT_WORDS, SYNONYMS, TIME_WORDS
from essvi.text import quoted

PRICE_ROLES = frozenset(("bid", "ask", "bid_vol", "ask_vol", "mark", "price", "vol"))
NUMERIC_ROLES = PRICE_ROLES | {
    "strike",
    "spot",
    "spot_bid",
    "spot_ask",
    "forward",
    "discount",
    "t",
    "days",
    "size",
}
SIDED_ROLES = PRICE_ROLES | {"symbol", "size", "traded_at"}
"""Roles that a row holding a call and a put has twice."""
SIDES = {"calls": "C", "call": "C", "ce": "C", "c": "C", "puts": "P", "put": "P", "pe": "P", "p": "P"}

_SIDE_FIRST = re.compile(r"(calls?|puts?|ce|pe|c|p) (.+)|(calls?|puts?)(.+)")
_SIDE_LAST = re.compile(r"(.+) (calls?|puts?|ce|pe|c|p)")
_FIGURES = re.compile(r"^[-\d]|\d{5}|^$")
_TRAILER = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\]|\.\d)$")  # a unit, or pandas' mark of a repeated name
_TELLING = re.compile(
    r"\d[-/.]\d\d?[-/.]\d|^(19|20)\d\d-?[01]\d([0-3]\d)?$|^1\d{9}(\d{3}){0,3}(\.0)?$"  # dates in figures
    r"|^(\d\d?[- ]?)?[^\W\d]{3,9}[-. ']+\d\d|\d{6}[CP]\d|\b(call|put)s?\b|^[CP]E?$",
    re.IGNORECASE,
)
"""A cell for which a column of an unknown name is kept: perhaps a date, a symbol, or call or put."""
_LAST = 100
"""A rank below that of every listed name."""


class Meaning(NamedTuple):
    role: str
    rank: int
    """Lower is better; negative for a column that the user named."""
    doubtful: bool = False
    side: str = ""


def words(name: str) -> str:
    """A name in lower case, with no accents and single spaces for punctuation."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKD", name))
    return " ".join(re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", spaced).casefold()))


def plain(name: str) -> str:
    return words(name).replace(" ", "")


def bare_name(name: str) -> str:
    """The same for Bid, BID (USD) and Bid.1."""
    return plain(_TRAILER.sub("", name.strip()))


_MEANINGS: dict[str, list[Meaning]] = {}
for _role, _names in SYNONYMS.items():
    for _rank, _name in enumerate(_names.split()):
        _key = _name if _name.isascii() else plain(_name)
        _MEANINGS.setdefault(_key.rstrip("?"), []).append(Meaning(_role, _rank, _name.endswith("?")))
_RANK_BY_WORDS = {meaning.role: meaning.rank for meaning in _MEANINGS.pop("*")}


@lru_cache(maxsize=4096)
def _known(name: str) -> tuple[Meaning, ...]:
    spellings = (words(name), words(_TRAILER.sub("", name.strip())))
    for look_up in (_listed, _by_words):
        for spelling in spellings:
            if spelling in ("calls", "call", "puts", "put"):
                return Meaning("symbol", 0, True, SIDES[spelling]), Meaning(
                    "price", 99, True, SIDES[spelling]
                )
            found = look_up(spelling)
            if not found and (match := _SIDE_FIRST.fullmatch(spelling)):
                found = _on_side(look_up(match[2] or match[4]), match[1] or match[3])
            if not found and (match := _SIDE_LAST.fullmatch(spelling)):
                found = _on_side(look_up(match[1]), match[2])
            if found:
                return tuple(found)
    return ()


def _listed(spelling: str) -> list[Meaning]:
    return _MEANINGS.get(spelling.replace(" ", ""), [])


def _by_words(spelling: str) -> list[Meaning]:
    """A listed name with a filler or an abbreviation, as in bid_usd or und_px; or a time, as in quoted_at."""
    own = [ABBREVIATIONS.get(word, word) for word in spelling.split() if word not in FILLER_WORDS]
    if listed := _listed("".join(own)):
        return [meaning._replace(rank=_LAST + meaning.rank, doubtful=True) for meaning in listed]
    subject = set(own) - TIME_WORDS
    for role, allowed in SUBJECT_WORDS.items():
        if own and subject <= allowed and subject != {"last"} and subject != {"trade"}:
            return [Meaning(role, _RANK_BY_WORDS.get(role, _LAST), True)]
    return [Meaning("ts", 2 * _LAST, True)] if subject == {"trade"} != set(own) else []


def _on_side(meanings: list[Meaning], side: str) -> list[Meaning]:
    return [m._replace(side=SIDES[side] if m.role in SIDED_ROLES else "") for m in meanings]


def is_telling(cell: object) -> bool:
    """True if a column with this cell may have a role whatever its name."""
    return isinstance(cell, date) or bool(_TELLING.search(str(cell)[:60].strip()))


class Names:
    """The synonyms, under the user's own choices of role → column."""

    def __init__(self, chosen: Mapping[str, str]) -> None:
        self._chosen = chosen
        self._own: dict[str, list[Meaning]] = {}
        self._taken = set()
        for given, name in chosen.items():
            side, _, rest = given.partition("_")
            role, side = (rest, SIDES[side]) if side in SIDES and rest in SIDED_ROLES else (given, "")
            if role not in SYNONYMS:
                near = get_close_matches(given, SYNONYMS, n=1)
                hint = f"did you mean {near[0]}?" if near else f"the roles are {', '.join(SYNONYMS)}"
                raise InputError(f"--column ROLE=NAME: {quoted(given)} is not a role; {hint}")
            self._taken.add((role, side))
            if name:
                self._own.setdefault(plain(name) or name, []).append(Meaning(role, -1, side=side))

    def meanings(self, name: str) -> Sequence[Meaning]:
        name = name[:100]
        if self._own and (own := self._own.get(plain(name) or name)):
            return own
        if not self._taken:
            return _known(name)
        return [m for m in _known(name) if not {(m.role, m.side), (m.role, "")} & self._taken]

    def is_chosen(self, role: str) -> bool:
        """True if the user named a column for the role, or left it unused."""
        return any(role == taken for taken, _ in self._taken)

    def wanted(self, header: Sequence[str], examples: Sequence[Sequence[object]] = ()) -> list[int]:
        """The columns that may have a role, by their names or by their cells in some rows.

        Raises `InputError` if one that the user named is not there.
        """
        present = {plain(name) or name for name in header}
        for role, name in self._chosen.items():
            if name and (plain(name) or name) not in present:
                raise InputError(f"--column {role}: no column is named {quoted(name)}; {describe(header)}")
        return [
            index
            for index, name in enumerate(header)
            if self.meanings(name) or any(is_telling(row[index]) for row in examples if index < len(row))
        ]

    def score(self, cells: Sequence[str]) -> int:
        """How much a line looks like a header: the number of its cells that name a role."""
        named = (cell for cell in cells[:500] if self._own or not _FIGURES.search(cell))
        return sum(bool(self.meanings(cell)) for cell in named)


def describe(header: Sequence[str]) -> str:
    shown = [quoted(name.strip(), 30) for name in header if name.strip()]
    return f"the columns are {', '.join(shown[:40])}{', …' * (len(shown) > 40)}"
