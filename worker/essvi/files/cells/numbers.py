"""Numbers as people write them. A file's own cells must settle its decimal mark."""

import math
import re
import unicodedata
from contextlib import suppress

import numpy as np

from essvi.errors import InputError
from essvi.files.formats.table import Cell, Column, is_blank
from essvi.model.arrays import Floats
from essvi.text import quoted

UNREADABLE = -math.inf
"""Stands for a cell that is neither a number nor blank; a blank is NaN."""

_UNIT = r"(?:[A-Z]{0,2}[$€£¥₹₩₿]|USD[TC]?|EUR|GBP|CHF|JPY|INR|CAD|AUD|HKD|BTC|ETH|Rs\.?|pts?)"
_DRESSED = re.compile(rf"{_UNIT}?\s*(.*?)\s*(?:{_UNIT}|(%))?", re.DOTALL)
_GROUP_SPACE = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_FORMS = {
    mark: re.compile(
        rf"[-+]?(\d*|[1-9]\d{{0,2}}(\{group}\d{{2,3}})*\{group}\d{{3}})(\{mark}\d*)?([eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_VOTERS = 300  # cells of a column that are asked for their decimal mark; a judgement
_DECISIVE = 20  # a lead at which the asking stops, as no few bad cells can make it


def parse_number(cell: Cell, mark: str = ".") -> float:
    """NaN for a blank, `UNREADABLE` for anything else that is not a finite number."""
    if is_blank(cell):
        return math.nan
    with suppress(TypeError, ValueError, OverflowError):
        number = _from_text(cell, mark) if isinstance(cell, str) else float(cell)
        if math.isfinite(number) and not isinstance(cell, bool):
            return number
    return UNREADABLE


def _from_text(cell: str, mark: str) -> float:
    text = unicodedata.normalize("NFKC", cell[:100]).strip().replace("−", "-").removeprefix("=").strip("\"'")
    if text[:1] + text[-1:] == "()" or text.endswith("-"):  # accountants' negatives
        text = "-" + text.strip("()-")
    body, percent = found.groups() if (found := _DRESSED.fullmatch(text)) else (text, None)
    body = _GROUP_SPACE.sub("", body)
    if not _FORMS[mark].fullmatch(body):
        raise ValueError(cell)
    return float(body.replace("," if mark == "." else ".", "").replace(",", ".")) / (100 if percent else 1)


def parse_numbers(column: Column, mark: str) -> Floats:
    """One number for each of the column's distinct cells."""
    if isinstance(column.values, np.ndarray):
        return np.where(np.isinf(column.values), UNREADABLE, column.values)
    if mark == ".":
        cells = (
            [None if cell == "" else cell for cell in column.values]
            if isinstance(column.values[0], str)
            else column.values
        )
        with suppress(TypeError, ValueError, OverflowError):
            numbers = np.array(cells, np.float64)
            numbers[np.isinf(numbers)] = UNREADABLE
            return numbers
    return np.array([parse_number(cell, mark) for cell in column.values], np.float64)


def is_number(cell: Cell) -> bool:
    return parse_number(cell) > UNREADABLE or parse_number(cell, ",") > UNREADABLE


def decimal_marks(columns: dict[str, Column], point_by_default: bool) -> dict[str, str]:
    """By role: the mark under which more of the column's cells are numbers, or else more of the file's.

    Raises `InputError` if all read both ways, as 1.234 does.
    """
    votes = {role: _vote(column) for role, column in columns.items()}
    overall = sum(lead for lead, _ in votes.values())
    doubtful = next((cell for _, cell in votes.values() if cell), None)
    if doubtful and not point_by_default and not any(lead for lead, _ in votes.values()):
        raise InputError(
            f"{doubtful} may hold a decimal or a thousands mark; give --decimal . or --decimal ,"
        )
    # One cell among many that disagrees with the file is a bad cell, and not another convention.
    own = {role: lead for role, (lead, _) in votes.items() if abs(lead) >= min(3, len(columns[role].values))}
    return {role: "," if own.get(role, overall) < 0 else "." for role in columns}


def _vote(column: Column) -> tuple[int, str | None]:
    """By how many cells the point leads the comma; and a cell that reads both ways, if one was met."""
    lead, doubtful = 0, None
    if isinstance(column.values, np.ndarray):
        return _DECISIVE, None
    for cell in column.values[:: len(column.values) // _VOTERS + 1]:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            point, comma = parse_number(cell), parse_number(cell, ",")
            lead += (point > UNREADABLE) - (comma > UNREADABLE)
            if min(point, comma) > UNREADABLE:
                doubtful = f"{quoted(cell)} in the column {quoted(column.name)}"
            if abs(lead) == _DECISIVE:
                break
    return lead, doubtful
