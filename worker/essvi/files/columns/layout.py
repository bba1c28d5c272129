"""Which column plays which role; and rows that hold a call and a put, laid out as two."""

from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np

from essvi.files.cells.numbers import parse_number
from essvi.files.cells.rights import RIGHTS, right_of
from essvi.files.cells.symbols import parse_symbol
from essvi.files.columns.cell_tests import EXERCISES, MORNINGS, keyword, looks_right
from essvi.files.columns.roles import PRICE_ROLES, SIDED_ROLES, Meaning, Names, bare_name, plain
from essvi.files.columns.synonyms import SYNONYMS
from essvi.files.formats.table import Column, Table, constant, is_blank
from essvi.files.markets import known_name
from essvi.model.arrays import Ints

__all__ = ["EXERCISES", "MORNINGS", "RIGHTS", "TRUTHS", "Candidate", "Layout", "keyword", "lay_out"]

TRUTHS = {"true": "C", "1": "C", "10": "C", "false": "P", "0": "P", "00": "P"}
"""The keywords of a column that asks whether an option is a call."""

Candidate = tuple[Meaning, Column]
_Ranked = dict[str, list[Column]]
"""By role, the best first."""
_BY_CELLS = 1000
"""The rank of a column whose name says nothing."""
_CELLS_TESTED = 8  # of a doubtful column: few, since dates are slow to parse


@dataclass(frozen=True)
class Layout:
    """One option a row. `essvi.files.evidence` then corrects what the names alone got wrong."""

    columns: dict[str, Column]
    places: Ints
    sides_guessed: bool = False
    """The first half of the rows was taken for the calls only because its columns come first."""
    rivals: _Ranked = field(default_factory=dict)
    """Other columns whose names would suit a role. Also `dates` and `codes`: see `_by_cells`."""
    chosen: frozenset[str] = frozenset()
    """The roles that the user gave or left unused."""


def lay_out(table: Table, names: Names) -> Layout:
    found = _candidates(table, names)
    shared, calls, puts = (_ranked(found, side) for side in ("", "C", "P"))
    labelled = [table.columns.index(side["symbol"][0]) for side in (calls, puts) if "symbol" in side]
    repeated = {role: pairs for role in found if (pairs := _repeated(found[role]))}
    by_repetition = PRICE_ROLES & set(repeated) and not ({"right", "symbol"} & set(shared)) - set(repeated)
    if by_repetition:
        left, right = (puts, calls) if labelled != sorted(labelled) else (calls, puts)
        for role, pairs in repeated.items():
            left[role], right[role] = map(list, zip(*pairs, strict=True))
    priced = {name: side for name, side in (("C", calls), ("P", puts)) if PRICE_ROLES & set(side)}
    ranked, places, guessed = shared, table.places, False
    if priced and not (len(priced) == 1 and PRICE_ROLES & set(shared)):
        shared = {r: c for r, c in shared.items() if r not in SIDED_ROLES and r not in ("right", "codes")}
        halves = [
            {"right": [constant("right", name, len(places))]} | shared | s for name, s in priced.items()
        ]
        ranked = {role: _stacked(role, halves, len(places)) for half in halves for role in half}
        places = np.tile(places, len(halves))
        guessed = bool(by_repetition) and not labelled and not {"right", "symbol"} & set(repeated)
    rivals = {role: own[1:] for role, own in ranked.items()}
    rivals |= {kind: ranked.pop(kind, []) for kind in ("dates", "codes")}
    chosen = frozenset(role for role in SYNONYMS if names.is_chosen(role))
    return Layout({role: own[0] for role, own in ranked.items()}, places, guessed, rivals, chosen)


def _candidates(table: Table, names: Names) -> dict[str, list[Candidate]]:
    found: dict[str, list[Candidate]] = {}
    for column in table.columns:
        meanings = [meaning for meaning in names.meanings(column.name) if _can_play(column, meaning)]
        for meaning in meanings or _by_cells(column, names):
            found.setdefault(meaning.role, []).append((meaning, column))
    _part_spot_from_forward(found)
    for candidates in found.values():
        candidates.sort(key=lambda candidate: candidate[0].rank)
    # A file with strikes needs no symbols, and one with prices for each side needs no column of rights.
    unneeded = {"symbol"} if "strike" in found and {"expiry", "right"} <= set(found) else set()
    if any(len(_repeated(found.get(role, []))) for role in PRICE_ROLES):
        unneeded |= {"symbol", "right"}
    for role in unneeded & set(found):
        found[role] = [candidate for candidate in found[role] if candidate[0].rank != _BY_CELLS]
    return {role: candidates for role, candidates in found.items() if candidates}


def _can_play(column: Column, meaning: Meaning) -> bool:
    if meaning.rank < 0:
        return True
    if not (sample := column.sample()):
        return not all(map(is_blank, column.values)) and not meaning.doubtful
    if meaning.role in PRICE_ROLES - {"bid", "ask"} and all(parse_number(c) == 0 for c in column.values):
        return False
    if not meaning.doubtful:
        return True
    if plain(column.name).endswith("currency"):  # that of a coin's options is the coin
        return all(known_name(str(cell)) for cell in sample)
    sample = sample[:: len(sample) // _CELLS_TESTED + 1]
    return 2 * sum(looks_right(meaning.role, cell) for cell in sample) >= len(sample)


def _by_cells(column: Column, names: Names) -> list[Meaning]:
    """For a column whose name gave it no role.

    `codes` are two values that may stand for call and put, and `dates` may be quote times or expiries.
    """
    if not (sample := column.sample()):
        return []
    if not names.is_chosen("right"):
        if {right_of(cell) for cell in sample} == {"C", "P"}:
            return [Meaning("right", _BY_CELLS)]
        if len(set(sample)) == 2 and any(meaning.role == "right" for meaning in names.meanings(column.name)):
            return [Meaning("codes", _BY_CELLS)]
    sample = sample[:: len(sample) // _CELLS_TESTED + 1]
    if not names.is_chosen("symbol") and all(map(parse_symbol, sample)):
        return [Meaning("symbol", _BY_CELLS)]
    return [Meaning("dates", _BY_CELLS)] if all(looks_right("expiry", cell) for cell in sample) else []


def _part_spot_from_forward(found: dict[str, list[Candidate]]) -> None:
    """Crypto exchanges call each expiry's future its "underlying"."""
    symbols = [parse_symbol(cell) for _, column in found.get("symbol", ()) for cell in column.sample()[:3]]
    if any(symbol and symbol[0].venue == "crypto" for symbol in symbols):
        for meaning, column in list(found.get("spot", ())):
            if meaning.rank >= 0 and plain(column.name) in ("underlying", "underlyingprice"):
                found["spot"].remove((meaning, column))
                found.setdefault("forward", []).append((meaning._replace(rank=99), column))


def _ranked(found: dict[str, list[Candidate]], side: str) -> _Ranked:
    ranked = {role: [c for meaning, c in own if meaning.side == side] for role, own in found.items()}
    return {role: columns for role, columns in ranked.items() if columns}


def _repeated(candidates: list[Candidate]) -> list[list[Column]]:
    """The names of a role that come twice, if the best one does."""
    by_name: dict[tuple[int, str], list[Column]] = {}
    for meaning, column in candidates:
        if not meaning.side:
            by_name.setdefault((meaning.rank, bare_name(column.name)), []).append(column)
    groups = list(by_name.values())
    return [same for same in groups if len(same) == 2] if groups and len(groups[0]) == 2 else []


def _stacked(role: str, halves: list[_Ranked], size: int) -> list[Column]:
    """The calls' column above the puts', for the best of each side, the second best, and so on."""
    nothing = constant(role, None, size)
    sides = zip_longest(*(half.get(role, []) for half in halves), fillvalue=nothing)
    return [_one_above_another(role, *columns) if len(columns) > 1 else columns[0] for columns in sides]


def _one_above_another(role: str, first: Column, second: Column) -> Column:
    if second is first:
        return Column(first.name, first.values, np.tile(first.codes, 2), first.indices)
    codes = np.concatenate((first.codes, second.codes + len(first.values)))
    name = first.name if plain(first.name) == plain(second.name) else role
    both = (first.values, second.values)
    numbers = all(isinstance(values, np.ndarray) for values in both)
    values = np.concatenate(both) if numbers else [*both[0], *both[1]]
    return Column(name, values, codes, first.indices + second.indices)
