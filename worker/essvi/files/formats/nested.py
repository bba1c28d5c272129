"""JSON and JSON Lines of any nesting, as a table with one option a row.

An object is an option if it has a price and, itself or above it, a strike or a symbol. It inherits the
time, spot, expiry and names of the objects around it, and its right from a key such as "calls" or "PE".
"""

import json
import re
from collections.abc import Iterator
from functools import cache
from typing import Any

import msgspec

from essvi.errors import InputError
from essvi.files.cells.symbols import parse_symbol
from essvi.files.columns.roles import PRICE_ROLES, SIDES, Names, words
from essvi.files.formats.table import Cell, Table, TableBuilder
from essvi.files.notes import Notes

Record = dict[str, Cell]

_INHERITED = frozenset(("ts", "expiry", "strike", "underlying", "root", "spot", "forward", "discount"))
_ABOUT_THE_UNDERLYING = ("quote", "underlying", "meta", "metadata")
_DEEPEST = 12
_MOST_COLUMNS = 200


def read_json(text: str, names: Names, notes: Notes) -> Table:
    walker = _Walker(names)
    records: list[Record] = []
    places: list[int] = []
    for line, document in _documents(text, notes):
        found = list(walker.options(document, {}))
        if line and not found:
            notes.reject(line, "holds no option with a price")
        records += found
        places += [line] * len(found) if line else range(1, len(found) + 1)
    if not records and not notes.bad_count:
        raise InputError(
            "the JSON holds no object with a price and a strike or an option symbol; "
            "name its keys with --column, as in --column bid=KEY --column strike=KEY"
        )
    header = list(dict.fromkeys(key for record in records for key in record))[:_MOST_COLUMNS]
    builder = TableBuilder(header, names.wanted(header))
    # NSE repeats some options outside the object that has the time.
    usual = {key: values.pop() for key, values in walker.inherited.items() if len(values) == 1}
    builder.add([list(map((usual | record).get, header)) for record in records], places)
    return builder.table()


def _loads(text: str) -> Any:
    try:
        return msgspec.json.decode(text)
    except msgspec.DecodeError:
        return json.loads(text)  # takes Python's NaN, and tells the line of a fault


def _documents(text: str, notes: Notes) -> Iterator[tuple[int, Any]]:
    """The whole text as one document, at line 0; or else each line as one."""
    try:
        document = _loads(text)
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None
    except ValueError as error:
        if len(re.findall(r"(?m)^[{\[].*[}\]] *$", text[:1_000_000])) < 2:
            raise InputError(f"not valid JSON: {error}") from None
    else:
        notes.unit = "option"
        yield 0, document
        return
    for number, line in enumerate(text.split("\n"), 1):
        try:
            if line.strip():
                yield number, _loads(line.rstrip(" ,"))
        except (ValueError, RecursionError):
            notes.reject(number, "not valid JSON")


class _Walker:
    def __init__(self, names: Names) -> None:
        self._roles = cache(lambda key: frozenset(meaning.role for meaning in names.meanings(key)))
        self._side = cache(lambda key: SIDES.get((words(key).split() or [""])[0]) if len(key) > 1 else None)
        self.inherited: dict[str, set[Cell]] = {}
        """Every value that the objects around options gave to each key."""

    def options(self, node: Any, context: Record, depth: int = 0) -> Iterator[Record]:
        if depth > _DEEPEST:
            return
        if isinstance(node, dict) and (rows := self._transposed(node)):
            context, node = context | self._inherited(node), rows
        if isinstance(node, list):
            for element in node:
                yield from self.options(element, context, depth + 1)
        elif isinstance(node, dict):
            if record := self._option(node, context):
                yield record
                return
            context = context | (given := self._inherited(node))
            for key in given:
                if self._roles(key) & {"ts", "spot"}:
                    self.inherited.setdefault(key, set()).add(given[key])
            for key, child in node.items():
                if isinstance(child, dict | list):
                    yield from self.options(child, context | self._told_by(key), depth + 1)

    def _option(self, node: dict[str, Any], context: Record) -> Record | None:
        own: Record = {}
        for key, value in node.items():
            if not isinstance(value, dict | list):
                if self._roles(key):
                    own[key] = value
            elif self._side(key) or (value and isinstance(value, list) and isinstance(value[0], dict)):
                return None
            elif isinstance(value, dict):
                own = self._flattened(key, value) | own
        if not any(self._roles(key) & PRICE_ROLES for key in own):
            return None
        record = context | own
        for key, value in record.items():
            if "strike" in self._roles(key) or ("symbol" in self._roles(key) and parse_symbol(value)):
                return record
        return None

    def _flattened(self, parent: str, child: dict[str, Any]) -> Record:
        """The cells of an object inside an option, such as its last quote or its underlying."""
        prefix = "underlying_" if parent.lower().startswith("underlying") else ""
        cells = {prefix + key: value for key, value in child.items() if not isinstance(value, dict | list)}
        if "trade" in parent.lower() or parent.lower() == "day":  # their times are not the quote's
            return {key: value for key, value in cells.items() if "price" in self._roles(key)}
        return {key: value for key, value in cells.items() if self._roles(key)}

    def _inherited(self, node: dict[str, Any]) -> Record:
        cells: Record = {}
        for key, value in node.items():
            if isinstance(value, dict) and key.lower() in _ABOUT_THE_UNDERLYING:
                cells = self._inherited(value) | cells
            elif not isinstance(value, dict | list) and self._roles(key) & _INHERITED:
                # Apart from the options' own "symbol".
                cells["underlying_symbol" if "symbol" in self._roles(key) else key] = value
        return cells

    def _told_by(self, key: str) -> Record:
        """What the key above some options says of them."""
        if side := self._side(key):
            return {"iscall": side}
        if re.fullmatch(r"\d{4}-\d\d-\d\d(:\d+)?", key):
            return {"expires": key[:10]}
        return {"contract": key} if parse_symbol(key) else {}

    def _transposed(self, node: dict[str, Any]) -> list[Record]:
        """The rows of a table that is stored by column, or as `columns` and `data`."""
        header, data = node.get("columns"), node.get("data")
        if isinstance(header, list) and isinstance(data, list):
            return [dict(zip(map(str, header), row, strict=False)) for row in data if isinstance(row, list)]
        columns = {}
        for key, value in node.items():
            if isinstance(value, dict) and value and all(map(str.isdigit, value)):
                value = list(value.values())
            if isinstance(value, list) and value and self._roles(key) and not isinstance(value[0], dict):
                columns[key] = value
        if len(set(map(len, columns.values()))) != 1 or not any(
            self._roles(k) & PRICE_ROLES for k in columns
        ):
            return []
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
