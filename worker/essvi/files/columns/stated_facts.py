"""What a table lacks and the flags, the lines around it or the file's name state."""

import numpy as np

from essvi.errors import InputError
from essvi.files.cells.date_columns import DateColumn
from essvi.files.cells.partial_dates import are_partial
from essvi.files.columns.layout import Layout
from essvi.files.evidence.dates import take_unnamed_quote_time
from essvi.files.formats.table import Column, Table, constant, is_blank
from essvi.files.formats.titles import expiry_in, heading_facts, title_facts
from essvi.files.notes import Notes
from essvi.files.options import ChainOptions
from essvi.text import quoted

_NOUNS = {"ts": "date", "expiry": "expiry", "spot": "price", "underlying": "name"}


def supply_facts(layout: Layout, table: Table, options: ChainOptions, file_name: str, notes: Notes) -> None:
    """Adds them to `layout.columns`. Raises `InputError` for a flag that contradicts the table."""
    columns, facts, size = layout.columns, title_facts(table.text_lines), len(layout.places)
    _follow_headings(layout, table, notes)
    if options.expiry is not None:
        _make_way_for_expiry(layout)
    if {"expiry", "symbol", "t", "days"} & set(columns):
        facts.pop("expiry", None)
    elif options.expiry is None and "expiry" not in facts and (named := expiry_in(file_name)):
        notes.assume(f"the expiry is {named}, from the file's name (--expiry)")
        facts["expiry"] = named
    if options.right and {"right", "symbol"} & set(columns):
        raise InputError("--right is for a file that does not tell calls from puts, and this one does")
    given: dict[str, tuple[str, object]] = {
        role: (f"the {_NOUNS[role]} outside the table", cell) for role, cell in facts.items()
    }
    given |= {r: (f"--{r}", v) for r, v in (("expiry", options.expiry), ("right", options.right)) if v}
    for role, (name, cell) in given.items():
        column = constant(name, cell, size)
        unreadable = role in ("ts", "expiry") and role not in columns and DateColumn(column).faults
        if unreadable and not (role == "ts" and options.as_of):
            flag = "--as-of" if role == "ts" else "--expiry"
            raise InputError(f"{name}, {quoted(cell, 80)}, {unreadable[0]}; give {flag} as 2024-03-15")
        if not unreadable and role not in columns:
            columns[role] = column
            if role == "ts" and not options.as_of:
                notes.assume(f"the quote time is {quoted(cell, 60)}, from outside the table (--as-of)")
    if "ts" not in {*columns, *layout.chosen} and not options.as_of:
        take_unnamed_quote_time(layout, notes)
    if "bid" in columns and "1545" in columns["bid"].name:  # Cboe DataShop's daily files
        columns.setdefault("time", constant(columns["bid"].name, "15:45 ET", size))


def _follow_headings(layout: Layout, table: Table, notes: Notes) -> None:
    """A table in sections has a line above each that gives its expiry, or says Calls or Puts."""
    if not table.remarks:
        return
    notes.assume(
        f"lines of text among the rows are no data, such as {quoted(min(table.remarks.items())[1], 60)}"
    )
    above = [", ".join(filter(None, cells)) for cells in table.titles]
    lines = [*((0, text) for text in above), *sorted(table.remarks.items())]
    for role, givers in (("right", {"right", "symbol"}), ("expiry", {"expiry", "symbol", "t", "days"})):
        if givers & {*layout.columns, *layout.chosen}:
            continue
        found = {place: facts[role] for place, text in lines if role in (facts := heading_facts(text))}
        sections = np.searchsorted(list(found), layout.places).astype(np.int32)
        if len(set(sections.tolist())) > 1:
            layout.columns[role] = Column("the heading", [None, *found.values()], sections)
            notes.assume(f"each row's {role} is that of the heading above it")


def _make_way_for_expiry(layout: Layout) -> None:
    """--expiry may complete one expiry that lacks its day or its year, and replaces no other."""
    column = layout.columns.get("expiry")
    if column and are_partial(column):
        cells = list(dict.fromkeys(cell for cell in column.values if not is_blank(cell)))
        if len(cells) > 1:
            raise InputError(
                f"--expiry is for a file of one expiry, and {quoted(column.name)} tells apart "
                f"{quoted(cells[0])} "
                f"and {quoted(cells[1])}; leave it out, and give --expiry-day if they are months"
            )
        del layout.columns["expiry"]
    elif {"expiry", "symbol", "t", "days"} & set(layout.columns):
        raise InputError("--expiry is for a file that gives no expiry, and this one does")
