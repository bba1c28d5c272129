"""Which rows are calls, where a file has only codes for that, or only the order of its columns."""

from dataclasses import replace

import numpy as np

from essvi.errors import InputError
from essvi.files.cells.rights import right_of
from essvi.files.columns.layout import TRUTHS, Layout, keyword
from essvi.files.columns.roles import plain
from essvi.files.columns.row_checks import RowChecks
from essvi.files.evidence.slopes import Smiles
from essvi.files.formats.table import Column, is_blank
from essvi.model.arrays import Bools, Floats
from essvi.text import quoted

_PLAIN = 0.5
"""A `direction` that is beyond doubt: three slopes in four agree."""


def spell_out_rights(checks: RowChecks, layout: Layout, smiles: Smiles, price: Floats | None) -> None:
    """Leaves a column of rights that `right_of` reads, if the file has one. `price` is None for vols."""
    stated = checks.columns.get("right")
    if stated is None:
        for column in () if "symbol" in checks.columns or price is None else layout.rivals["codes"]:
            if "right" not in checks.columns:
                _decode(checks, column, smiles, price)
    elif layout.sides_guessed:
        is_left = stated.where(lambda cell: cell == "C")
        if (left_are_calls := _are_calls(smiles, price, is_left)) is None:
            checks.notes.assume("calls are on the left and puts on the right")
        elif not left_are_calls:
            for role, column in checks.columns.items():  # of two places in the header, the calls' is first
                checks.columns[role] = replace(column, indices=column.indices[::-1])
            checks.columns["right"] = replace(stated, values=["P", "C"])
    elif plain(stated.name) in ("iscall", "isput") and not any(map(right_of, stated.sample())):
        is_call = stated.where(lambda cell: TRUTHS.get(keyword(cell)) == "C") ^ (
            plain(stated.name) == "isput"
        )
        checks.columns["right"] = _spelled(
            stated, is_call, stated.where(lambda cell: keyword(cell) in TRUTHS)
        )
    elif not any(map(right_of, stated.sample())) and not _decode(checks, stated, smiles, price):
        shown = ", ".join(map(quoted, list(dict.fromkeys(stated.sample()))[:4]))
        raise InputError(
            f"{quoted(stated.name)} holds {shown}, and the prices do not show which are calls; name another "
            "column with --column right=NAME, or for one kind alone give --column right= and --right C or P"
        )


def _decode(checks: RowChecks, column: Column, smiles: Smiles, price: Floats | None) -> bool:
    """Takes the two commonest values of a column for call and put, if their prices move like those."""
    identities = np.where(column.where(is_blank), -1, column.identities())
    values, rows, counts = np.unique(identities, return_index=True, return_counts=True)
    commonest = [n for n in np.argsort(-counts).tolist() if values[n] >= 0][:2]
    if len(commonest) < 2:
        return False
    one, other = (identities == values[n] for n in commonest)
    if (one_is_call := _are_calls(smiles, price, one, other)) is None:
        return False
    call, put = (column.values[column.codes[rows[n]]] for n in commonest[:: 1 if one_is_call else -1])
    checks.notes.assume(
        f"in {quoted(column.name)}, {quoted(call)} is a call and {quoted(put)} a put, as their prices show "
        "(--column right=NAME)"
    )
    checks.columns["right"] = _spelled(column, one if one_is_call else other, one | other)
    return True


def _are_calls(smiles: Smiles, price: Floats | None, one: Bools, other: Bools | None = None) -> bool | None:
    """None unless the prices of one set of rows fall with the strike and those of the other rise."""
    if price is None:
        return None
    if other is None:  # the two sides of a row are a call and a put for certain, so any lead decides
        lead = smiles.direction(price, ~one) - smiles.direction(price, one)
        return lead > 0 if lead else None
    directions = smiles.direction(price, one), smiles.direction(price, other)
    return directions[0] < 0 if min(directions) < -_PLAIN and max(directions) > _PLAIN else None


def _spelled(column: Column, is_call: Bools, known: Bools) -> Column:
    """The cells of the other rows stay, to be refused."""
    codes = np.where(known, np.where(is_call, 0, 1), column.codes + 2).astype(np.int32)
    return Column(column.name, ["C", "P", *column.values], codes, column.indices)
