"""Finding the options in a JSON document.

An object is an option if it has a price and, itself or above it, a strike or a symbol. It inherits the
time, spot, expiry and names of the objects around it. The keys above it may give its right, as "calls" or
"PE" do, its expiry, its strike or its symbol.
"""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cache
from typing import Any

from essvi.files.cells.symbols import parse_symbol
from essvi.files.columns.cell_tests import looks_right
from essvi.files.columns.roles import PRICE_ROLES, SIDES, Names, is_telling, words
from essvi.files.formats.table import Cell

_Record = dict[str, Cell]

_INHERITED = frozenset(("ts", "expiry", "strike", "underlying", "root", "spot", "forward", "discount"))
_ABOUT_THE_UNDERLYING = ("quote", "underlying", "meta", "metadata")
_ABOUT_THE_OPTION = ("contract", "details", "instrument")
_HEADER_KEYS = ("columns", "fields", "header", "headers", "format")
_KEYED_STRIKE = "strike (key)"
_DEEPEST = 12
"""Twice the depth of the deepest vendor's layout that was met, Schwab's."""
_MOST_REMARKS = 20  # more than any wrapper around a chain has


class OptionFinder:
    def __init__(self, names: Names) -> None:
        self.roles = cache(lambda key: frozenset(meaning.role for meaning in names.meanings(key)))
        self._told_by = cache(_told_by)
        self._is_kept: dict[str, bool] = {}
        self._format: list[str] = []
        """The last header met, for lists of rows that come after it."""
        self.inherited: dict[str, set[Cell]] = {}
        """Every value that the objects around options gave to each key."""
        self.remarks: list[str] = []
        """Phrases in the objects around the options, which may state a time or a spot."""
        self.first_keys: list[str] = []
        """All those of the first option."""
        self.passed_over = Counter[tuple[str, ...]]()
        """The keys of the innermost objects that are no options."""

    def options(self, node: Any, context: _Record, depth: int = 0) -> Iterator[_Record]:
        if depth > _DEEPEST:
            return
        if isinstance(node, list):
            for element in self._rows(node):
                yield from self.options(element, context, depth + 1)
        elif isinstance(node, dict):
            yield from self._in_object(node, context, depth)

    def _in_object(self, node: dict[str, Any], context: _Record, depth: int) -> Iterator[_Record]:
        inner = {key: value for key, value in node.items() if isinstance(value, dict | list)}
        if inner and (rows := self._by_column(node, inner)):
            yield from self.options(rows, context | self._inherited(node), depth)
            return
        record = self._option(node, context)
        # An option may hold objects too, such as its Greeks or what it delivers; but not a call or a put.
        if record and not any(self._may_hold_options(key, value) for key, value in inner.items()):
            yield record
            return
        found = False
        if inner:
            given = self._inherited(node)
            for key in given:
                if self.roles(key) & {"ts", "spot"}:
                    self.inherited.setdefault(key, set()).add(given[key])
            if depth < 3 and len(self.remarks) < _MOST_REMARKS:
                self.remarks += (text for text in node.values() if isinstance(text, str) and " " in text)
            for key, child in inner.items():
                if key.lower() in _HEADER_KEYS and _is_header(child):
                    self._format = list(child)
                    continue
                for option in self.options(child, context | given | self._told_by(key), depth + 1):
                    found = True
                    yield option
        if record and not found:
            yield record
        elif not found and 2 * len(inner) < len(node):
            self.passed_over[tuple(node)] += 1

    def _option(self, node: dict[str, Any], context: _Record) -> _Record | None:
        own: _Record = {}
        for key, value in node.items():
            if not isinstance(value, dict | list):
                if self._keeps(key, value):
                    own[key] = value
            elif isinstance(value, dict):
                own = self._flattened(key, value) | own
            elif key.lower() in ("bids", "asks") and value and isinstance(value[0], list) and value[0]:
                own.setdefault(key[:-1], value[0][0])  # the top of an order book
        if "b" in node and "a" in node and not any(isinstance(node[key], dict | list) for key in "ab"):
            own = {"bid": node["b"], "ask": node["a"]} | own
        if not any(self.roles(key) & PRICE_ROLES for key in own):
            return None
        record = context | own
        keyed_strike = record.pop(_KEYED_STRIKE, None)
        if not any(self._identifies(key, value) for key, value in record.items()):
            if keyed_strike is None:
                return None
            record[_KEYED_STRIKE] = keyed_strike
        self.first_keys = self.first_keys or list(node)
        return record

    def _may_hold_options(self, key: str, value: dict[str, Any] | list[Any]) -> bool:
        if isinstance(value, list):
            return bool(value) and isinstance(value[0], dict)
        roles = {role for own in value for role in self.roles(own)}
        return bool(self._told_by(key) or ("strike" in roles and roles & PRICE_ROLES))

    def _identifies(self, key: str, value: Cell) -> bool:
        roles = self.roles(key)
        return "strike" in roles or (("symbol" in roles or not roles) and looks_right("symbol", value))

    def _keeps(self, key: str, value: Cell) -> bool:
        """Whether a key may have a role: by its name, or by the first value that it has."""
        if (kept := self._is_kept.get(key)) is None:
            kept = bool(self.roles(key)) or is_telling(value)
            if kept or value not in (None, ""):
                self._is_kept[key] = kept
        return kept

    def _flattened(self, parent: str, child: dict[str, Any]) -> _Record:
        """The cells of an object inside an option, such as its last quote or its underlying."""
        parent = parent.lower()
        prefix = "underlying_" if parent.startswith("underlying") else ""
        cells = {prefix + key: value for key, value in child.items() if not isinstance(value, dict | list)}
        if "trade" in parent or parent == "day":  # their times are not the quote's
            return {key: value for key, value in cells.items() if "price" in self.roles(key)}
        ignored = {"ts", "time"} if re.search("greek|bar", parent) else set()  # nor are those of these
        return {
            key: value for key, value in cells.items() if (roles := self.roles(key)) and not roles & ignored
        }

    def _inherited(self, node: dict[str, Any]) -> _Record:
        cells: _Record = {}
        for key, value in node.items():
            if isinstance(value, dict) and key.lower() in _ABOUT_THE_UNDERLYING:
                cells = self._inherited(value) | cells
            elif isinstance(value, dict) and key.lower() in _ABOUT_THE_OPTION and self._format:
                cells = self._flattened(key, value) | cells
            elif not isinstance(value, dict | list) and self.roles(key) & _INHERITED:
                # Apart from the options' own "symbol".
                cells["underlying_symbol" if "symbol" in self.roles(key) else key] = value
        return cells

    def _rows(self, node: list[Any]) -> list[Any]:
        """Lists of cells become objects, under the first of them or the last header met."""
        if node and _is_header(node[0]) and sum(bool(self.roles(name)) for name in node[0]) > 1:
            self._format, node = node[0], node[1:]
        header = self._format
        return [
            dict(zip(header, row, strict=True))
            if isinstance(row, list) and len(row) == len(header) > 0 and not isinstance(row[0], dict | list)
            else row
            for row in node
        ]

    def _by_column(self, node: dict[str, Any], inner: dict[str, Any]) -> list[_Record]:
        """The rows of a table that is stored by column, or as a header and `data`."""
        header = next((inner[key] for key in _HEADER_KEYS if isinstance(inner.get(key), list)), None)
        if header and isinstance(data := node.get("data"), list):
            return [dict(zip(map(str, header), row, strict=False)) for row in data if isinstance(row, list)]
        columns = {}
        for key, value in inner.items():
            if isinstance(value, dict) and value and all(map(str.isdigit, value)):
                value = list(value.values())
            if isinstance(value, list) and value and self.roles(key) and not isinstance(value[0], dict):
                columns[key] = value
        if len(set(map(len, columns.values()))) != 1 or not any(self.roles(k) & PRICE_ROLES for k in columns):
            return []
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _is_header(node: Any) -> bool:
    return isinstance(node, list) and len(node) > 1 and all(isinstance(name, str) for name in node)


def _told_by(key: str) -> _Record:
    """What the key above some options says of them."""
    if parse_symbol(key):
        return {"contract": key}
    if side := SIDES.get((words(key).split() or [""])[0]):
        return {"iscall": side}
    if re.fullmatch(r"\d{1,6}(\.\d+)?", key):
        return {_KEYED_STRIKE: key}
    date = re.sub(r"(?<=-\d\d):\d+$", "", key)  # Schwab adds the days to expiry
    return {"expires": date} if is_telling(date) and looks_right("expiry", date) else {}
