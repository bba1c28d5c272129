"""Finding the header among the first rows of a sheet or a text file."""

import re
from collections.abc import Sequence

from essvi.files.columns.roles import SIDES, Names, plain
from essvi.files.formats.table import Cell

SEARCHED_ROWS = 60
"""A judgement: the longest preamble met, that of thinkorswim, is about a dozen lines."""
EXAMPLE_ROWS = 3
"""The rows that show what a column holds. The first alone may be a heading or a future."""
_CERTAIN = 4
"""Roles named by a row that is the header beyond doubt: a strike, a right or an expiry, and two prices."""


def as_names(row: Sequence[Cell]) -> list[str]:
    return ["" if cell is None else str(cell).strip() for cell in row]


def find_header(rows: Sequence[Sequence[Cell]], names: Names) -> tuple[int, int]:
    """Score and index of the first row that names the most roles; of the widest, if none names two."""
    scores: list[int] = []
    for row in rows:
        cells = as_names(row)
        scores.append(names.score(cells))
        # A table about the underlying may come first; that of the options has strikes.
        if scores[-1] >= _CERTAIN and any(m.role == "strike" for cell in cells for m in names.meanings(cell)):
            return scores[-1], len(scores) - 1
    if max(scores, default=0) >= 2:
        return max(scores), scores.index(max(scores))
    widths = [sum(map(bool, as_names(row))) for row in rows] or [0]
    return 0, widths.index(max(widths))


def remark_in(row: Sequence[Cell]) -> str:
    """The text of a row whose one cell is a footer or a heading, such as "Puts"; else nothing."""
    cells = [cell for cell in as_names(row) if cell]
    if len(cells) != 1:
        return ""
    text = cells[0]
    return text if len(text.split()) > 2 or re.match(r"[^\W\d]+: ", text) or plain(text) in SIDES else ""


def is_furniture(row: Sequence[Cell], header: Sequence[str]) -> bool:
    """True for a row that holds no data and is no mistake: blank, the header again, a rule or a banner."""
    cells = as_names(row)
    text = "".join(cells)
    return (
        not text.strip("-=:|\x1a ") or text.startswith("```") or cells == list(header) or plain(text) in SIDES
    )
