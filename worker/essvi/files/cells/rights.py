"""Call or put: as a letter, as a word in any of several languages, or inside a phrase."""

import unicodedata

from essvi.files.columns.roles import SIDES, plain, words
from essvi.files.formats.table import Cell

RIGHTS = SIDES | {"calloption": "C", "putoption": "P", "ca": "C", "pa": "P"}
"""Whole cells."""

# Words that also mean buy and sell, such as compra and venta, are left to the evidence of the prices.
_WORDS = {
    **dict.fromkeys(("call", "calls", "calloption", "kaufoption", "колл"), "C"),
    **dict.fromkeys(("put", "puts", "putoption", "verkaufsoption", "пут"), "P"),
}
_UNSPACED = {
    unicodedata.normalize("NFKD", word): side
    for side, listed in (("C", "购 購 買權 买权 看涨 看漲 コール 콜"), ("P", "沽 賣權 卖权 看跌 プット 풋"))
    for word in listed.split()
}
"""Of scripts that put no space between words."""


def right_of(cell: Cell) -> str:
    """C, P, or "" if the cell says neither or both."""
    text = str(cell)[:60]
    if side := RIGHTS.get(plain(text)):
        return side
    sides = {_WORDS[word] for word in words(text).split() if word in _WORDS}
    if not text.isascii():
        text = unicodedata.normalize("NFKD", text)
        sides |= {side for word, side in _UNSPACED.items() if word in text}
    return sides.pop() if len(sides) == 1 else ""
