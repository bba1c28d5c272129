"""Which column plays which role; and rows that hold a call and a put, laid out as two."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from essvi.files.cells.dates import parse_clock, parse_stamp
from essvi.files.cells.numbers import is_number, parse_number
from essvi.files.cells.symbols import parse_symbol
from essvi.files.columns.roles import PRICE_ROLES, SIDED_ROLES, SIDES, Meaning, Names, plain
from essvi.files.formats.table import Cell, Column, Table, constant, is_blank
from essvi.files.markets import known_name
from essvi.model.arrays import Ints

RIGHTS = SIDES | {"calloption": "C", "putoption": "P", "ca": "C", "pa": "P"}
TRUTHS = {"true": "C", "1": "C", "10": "C", "false": "P", "0": "P", "00": "P"}
EXERCISES = {"a": "american", "american": "american", "e": "european", "european": "european"}
MORNINGS = {"a": True, "am": True, "1": True, "10": True, "p": False, "pm": False, "0": False, "00": False}


def keyword(cell: Cell) -> str:
    return plain(str(cell)[:40])


def _parses(parse: Callable[[Cell], object]) -> Callable[[Cell], bool]:
    def test(cell: Cell) -> bool:
        with suppress(ValueError):
            return bool(parse(cell))
        return False

    return test


def _is_name(cell: Cell) -> bool:
    return isinstance(cell, str) and not (is_number(cell) or parse_symbol(cell) or re.search(r"\d{5}", cell))


_LOOKS_RIGHT: dict[str, Callable[[Cell], bool]] = {
    **dict.fromkeys(("ts", "expiry", "traded_at"), _parses(parse_stamp)),
    **dict.fromkeys(("underlying", "root"), _is_name),
    "time": _parses(parse_clock),
    "t": lambda cell: is_number(cell) and not parse_number(cell) > 20_000,
    "right": lambda cell: keyword(cell) in RIGHTS,
    "symbol": _parses(parse_symbol),
    "exercise": lambda cell: keyword(cell) in EXERCISES,
    "settlement": lambda cell: keyword(cell) in MORNINGS,
}

Candidate = tuple[Meaning, Column]


@dataclass(frozen=True)
class Layout:
    """One option a row."""

    columns: dict[str, Column]
    places: Ints
    sides_guessed: bool = False
    """The first half of the rows was taken for the calls only because its columns come first."""


def lay_out(table: Table, names: Names) -> Layout:
    found: dict[str, list[Candidate]] = {}
    for column in table.columns:
        for meaning in names.meanings(column.name):
            if _can_play(column, meaning):
                found.setdefault(meaning.role, []).append((meaning, column))
    _part_spot_from_forward(found)
    for candidates in found.values():
        candidates.sort(key=lambda candidate: candidate[0].rank)
    shared, calls, puts = (_best(found, side) for side in ("", "C", "P"))
    labelled = [table.columns.index(side["symbol"]) for side in (calls, puts) if "symbol" in side]
    repeated = {role: pair for role in found if (pair := _repeated(found[role]))}
    by_repetition = PRICE_ROLES & set(repeated) and not ({"right", "symbol"} & set(shared)) - set(repeated)
    if by_repetition:
        left, right = (puts, calls) if labelled != sorted(labelled) else (calls, puts)
        for role, pair in repeated.items():
            left[role], right[role] = pair
    priced = {name: side for name, side in (("C", calls), ("P", puts)) if PRICE_ROLES & set(side)}
    if not priced or (len(priced) == 1 and PRICE_ROLES & set(shared)):
        return Layout(shared, table.places)
    shared = {role: c for role, c in shared.items() if role not in SIDED_ROLES and role != "right"}
    halves = [
        {"right": constant("right", name, len(table.places))} | shared | s for name, s in priced.items()
    ]
    columns = {role: _stacked(role, halves) for half in halves for role in half}
    guessed = bool(by_repetition) and not labelled and not {"right", "symbol"} & set(repeated)
    return Layout(columns, np.tile(table.places, len(halves)), guessed)


def _can_play(column: Column, meaning: Meaning) -> bool:
    if meaning.rank < 0:
        return True
    if not (sample := column.sample()):
        return not all(map(is_blank, column.values)) and not meaning.doubtful
    if meaning.role in PRICE_ROLES - {"bid", "ask"} and all(parse_number(c) == 0 for c in column.values):
        return False
    if not meaning.doubtful:
        return True
    if plain(column.name) == "currency":  # that of a coin's options is the coin
        return all(known_name(str(cell)) for cell in sample)
    sample = sample[:: len(sample) // 8 + 1]
    return 2 * sum(map(_LOOKS_RIGHT.get(meaning.role, is_number), sample)) >= len(sample)


def _part_spot_from_forward(found: dict[str, list[Candidate]]) -> None:
    """Crypto exchanges call each expiry's future its "underlying"."""
    symbols = [parse_symbol(cell) for _, column in found.get("symbol", ()) for cell in column.sample()[:3]]
    if any(symbol and symbol[0].venue == "crypto" for symbol in symbols):
        for meaning, column in list(found.get("spot", ())):
            if meaning.rank >= 0 and plain(column.name) in ("underlying", "underlyingprice"):
                found["spot"].remove((meaning, column))
                found.setdefault("forward", []).append((meaning._replace(rank=99), column))


def _best(found: dict[str, list[Candidate]], side: str) -> dict[str, Column]:
    return {
        role: column
        for role, candidates in found.items()
        for meaning, column in reversed(candidates)
        if meaning.side == side
    }


def _repeated(candidates: list[Candidate]) -> tuple[Column, Column] | None:
    """The best name of a role, if it comes twice."""
    unsided = [(meaning.rank, column) for meaning, column in candidates if not meaning.side]
    same = [column for rank, column in unsided if rank == unsided[0][0]]
    return (same[0], same[1]) if len(same) == 2 else None


def _stacked(role: str, halves: list[dict[str, Column]]) -> Column:
    size = len(halves[0]["right"].codes)
    first, *rest = (half.get(role) or constant(role, None, size) for half in halves)
    if not rest:
        return first
    if rest[0] is first:
        return Column(first.name, first.values, np.tile(first.codes, 2))
    codes = np.concatenate((first.codes, rest[0].codes + len(first.values)))
    name = first.name if plain(first.name) == plain(rest[0].name) else role
    both = (first.values, rest[0].values)
    numbers = all(isinstance(values, np.ndarray) for values in both)
    return Column(name, np.concatenate(both) if numbers else [*both[0], *both[1]], codes)
