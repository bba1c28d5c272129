"""JSON and JSON Lines of any nesting, as a table with one option a row."""

import json
import re
from collections.abc import Iterator
from typing import Any

import msgspec

from essvi.errors import InputError
from essvi.files.columns.roles import PRICE_ROLES, Names, describe
from essvi.files.formats.option_finder import OptionFinder
from essvi.files.formats.table import Cell, Table, TableBuilder
from essvi.files.notes import Notes

Record = dict[str, Cell]

_MOST_COLUMNS = 200
"""More than any vendor's layout has. It bounds the table of a document whose keys are data."""


def read_json(text: str, names: Names, notes: Notes) -> Table:
    walker = OptionFinder(names)
    records: list[Record] = []
    places: list[int] = []
    for line, document in _documents(text, notes):
        found = list(walker.options(document, {}))
        if line and not found:
            notes.reject(line, "holds no option with a price")
        records += found
        places += [line] * len(found) if line else range(1, len(found) + 1)
    _refuse_if_missed(walker, len(records), notes)
    used = list(dict.fromkeys(key for record in records for key in record))[:_MOST_COLUMNS]
    header = list(dict.fromkeys([*used, *walker.first_keys]))
    names.wanted(header)
    builder = TableBuilder(header, range(len(used)))
    # NSE repeats some options outside the object that has the time.
    usual = {key: values.pop() for key, values in walker.inherited.items() if len(values) == 1}
    builder.add([list(map((usual | record).get, used)) for record in records], places)
    return builder.table([[remark] for remark in walker.remarks])


def _refuse_if_missed(walker: OptionFinder, found: int, notes: Notes) -> None:
    """A stray object with known keys must not hide that the many options have unknown ones."""
    keys, count = (walker.passed_over.most_common(1) or [((), 0)])[0]
    roles = {role for key in keys for role in walker.roles(key)}
    if (found or (notes.bad_count and not count)) and not (
        count > 3 * found and roles & {"strike", "symbol"}
    ):
        return
    shown = f" ({describe(keys).replace('columns', 'keys', 1)})" if keys else ""
    if not roles:
        raise InputError(
            "the JSON holds no object with a price and a strike or an option symbol; "
            f"name its keys with --column, as in --column price=KEY --column strike=KEY{shown}"
        )
    lacking = "price" if not roles & PRICE_ROLES else "strike"
    raise InputError(
        f"the JSON's objects have no key that is known to hold a {lacking}; give --column {lacking}=KEY"
        f"{', or --column bid=KEY --column ask=KEY' * (lacking == 'price')}{shown}"
    )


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
