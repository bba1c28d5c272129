"""Names of months, and of the halves of the day, in the languages of browsers and spreadsheets."""

import re
import unicodedata
from functools import cache

_ENGLISH = "january february march april may june july august september october november december"
ENGLISH_MONTHS = {name[:size]: i for i, name in enumerate(_ENGLISH.split(), 1) for size in (3, 4, 9)}
ENGLISH_WORDS = frozenset(
    name[:size]
    for name in "monday tuesday wednesday thursday friday saturday sunday at of on st nd rd th t".split()  # noqa: SIM905
    for size in (3, 9)
)

_LANGUAGES = """af ar bg bn ca cs da de de_AT el es es_MX et eu fa fi fil fr fr_CA gl gu he hi hr hu id is it
    kn lt lv ml mr ms nb nl pl pt pt_PT ro ru sk sl sr sr_Latn sv sw ta te th tr uk ur"""
_EXCEL = {"mrz": 3, "sept": 9}  # not in CLDR
_WORD = re.compile(r"[^\s\d.,:;/\\()'’@+\-−–]+")

AFTERNOON = re.compile(r"(?<![a-z])(p\.? ?m\b\.?|ch$)|下午|晚上|中午|午後|오후|μ\.μ\.|(?<= )م(?= |$)")
MORNING = re.compile(r"(?<![a-z])(a\.? ?m\b\.?|sa$)|上午|凌晨|清晨|早上|午前|오전|π\.μ\.|(?<= )ص(?= |$)")


def split_words(text: str) -> list[str]:
    """In lower case, without Latin accents."""
    bare = re.sub("[\u0300-\u036f\u200e\u200f]", "", unicodedata.normalize("NFKD", text))
    return _WORD.findall(bare.casefold())


@cache
def _languages() -> list[tuple[dict[str, int], set[str]]]:
    """For each language, its months by name, and its weekdays."""
    from babel import Locale

    languages = []
    for code in _LANGUAGES.split():
        locale, months, weekdays = Locale.parse(code), dict(_EXCEL), set()
        for context in ("format", "stand-alone"):
            for width in ("wide", "abbreviated"):
                for number, name in locale.months[context][width].items():
                    parts = split_words(name)
                    months[" ".join(parts) if len(parts[0]) == 1 else max(parts, key=len)] = number
                weekdays |= {
                    word for name in locale.days[context][width].values() for word in split_words(name)
                }
        languages.append((months, weekdays))
    return languages


def find_month(words: list[str]) -> int | None:
    """The month that some words name. Raises `ValueError` if languages disagree about it."""
    english = [ENGLISH_MONTHS[word] for word in words if word in ENGLISH_MONTHS]
    if all(word in ENGLISH_MONTHS or word in ENGLISH_WORDS for word in words) and len(english) < 2:
        return english[0] if english else None
    # Thai abbreviates to two letters with points; Hebrew joins "in" to the name.
    terms = [*words, " ".join(words[:2]), *(word[1:] for word in words if word[0] == "ב")]
    readings: dict[int, set[int]] = {}
    for months, weekdays in [(ENGLISH_MONTHS, set(ENGLISH_WORDS)), *_languages()]:
        if named := [term for term in terms if term in months]:
            # "mar. 3 févr." is a Tuesday in February.
            month = next((term for term in named if term not in weekdays), named[-1])
            understood = sum(term in months or term in weekdays for term in terms)
            readings.setdefault(understood, set()).add(months[month])
    best = readings[max(readings)] if readings else {0}
    if len(best) > 1:
        raise ValueError("names different months in different languages")
    return best.pop() or None
