"""Rows with fewer cells than the header: which columns they lack."""

from collections.abc import Sequence

from essvi.files.columns.cell_tests import looks_right
from essvi.files.columns.roles import Names
from essvi.files.formats.table import is_blank

_DISPENSABLE = frozenset(("size", "vol", "bid_vol", "ask_vol", "trade_id"))
"""Roles whose column may be taken for the missing one: a fit of prices hardly depends on them."""
_ROWS_TRIED = 8  # enough that no column is blank in all; a judgement


def missing_columns(rows: Sequence[list[str]], header: list[str], names: Names) -> range | None:
    """The run of columns that some rows of one width leave out; None if their cells do not show which.

    A run is tried at the end, and wherever its columns have no role. Those under which the most cells suit
    their columns must agree on where the cells that matter are.
    """
    roles = [{meaning.role for meaning in names.meanings(name)} for name in header]
    count = len(header) - len(rows[0])
    runs = [range(start, start + count) for start in range(len(rows[0]) + 1)]
    runs = [run for run in runs if not any(roles[i] for i in run) or run.stop == len(header)]

    def misfits(run: range) -> int:
        kept = [own for index, own in enumerate(roles) if index not in run]
        cells = ((own, cell) for row in rows[:_ROWS_TRIED] for own, cell in zip(kept, row, strict=True))
        return sum(
            bool(own) and not is_blank(c) and not any(looks_right(r, c) for r in own) for own, c in cells
        )

    def places(run: range) -> tuple[int | None, ...]:
        needed = [index for index, own in enumerate(roles) if own - _DISPENSABLE]
        return tuple(None if i in run else i - count * (i >= run.stop) for i in needed)

    best = [run for run in runs if not misfits(run)]
    return best[-1] if len(set(map(places, best))) == 1 else None
