"""An account of how a file was read, for `essvi fit --explain`."""

from collections.abc import Iterator

import numpy as np

from essvi.files.chain import Chain
from essvi.files.columns.layout import Layout
from essvi.files.columns.roles import SIDED_ROLES
from essvi.files.formats.table import Table
from essvi.files.notes import Notes
from essvi.files.streams.instant import FitInput
from essvi.files.time.hours import Hours
from essvi.model.arrays import Ints
from essvi.text import aligned, counted, quoted

_OPTIONS_SHOWN = 5  # enough to set beside the top of the file


def explain_columns(table: Table, layout: Layout, notes: Notes) -> Iterator[str]:
    """Each column with its first cell and its role, and then what came from elsewhere."""
    roles: dict[int, list[str]] = {}
    for role, column in layout.columns.items():
        if role == "time" and column is layout.columns.get("ts"):
            continue
        for side, index in enumerate(column.indices):
            text = (
                f"{role} of the {('calls', 'puts')[side]}"
                if len(column.indices) > 1 and role in SIDED_ROLES
                else role
            )
            text += f", divided by {notes.scales[role]:,g}" if role in notes.scales else ""
            roles.setdefault(index, []).append(
                f"not used ({role})" if notes.unused.get(index) == role else text
            )
    for role, rivals in layout.rivals.items():
        for index in (
            index for column in rivals for index in column.indices if role not in ("dates", "codes")
        ):
            roles.setdefault(index, [f"not used ({role})"])
    examples = {c.indices[0]: quoted(c.values[c.codes[0]], 30) for c in table.columns if c.indices}
    rows = [
        [quoted(name, 30), examples.get(index, ""), ", ".join(roles.get(index, ["not used"]))]
        for index, name in enumerate(table.header)
        if name
    ]
    rows += [
        [f"({column.name})", quoted(column.values[0], 30), role]
        for role, column in layout.columns.items()
        if not column.indices and len(column.values) == 1
    ]
    yield from aligned([["Column", "First cell", "Role"], *rows], left=3)
    yield ""


def explain_input(found: Chain | FitInput) -> Iterator[str]:
    """The market, the units, the times and the first few options, as the fit gets them."""
    market, show = found.market, Hours(found.market, known=True).show
    style = f"{market.exercise.capitalize()} options" if market.exercise else "options"
    style += " on futures" * market.futures
    yield f"Market:    {found.underlying}, {style}, calendar {market.calendar}"
    unit = "fractions of the forward" if market.premium == "coin" else "money for one unit of the underlying"
    if isinstance(found, FitInput):
        yield f"Prices:    {counted(len(found.events), 'event')}, in {unit}"
        yield f"As of:     {show(found.as_of)}"
        yield ""
        return
    instants, expiries = np.unique(found.ts), np.unique(found.expiry)
    kind = counted(len(found), "single price" if found.is_trades else "quote")
    yield f"Prices:    {kind}, in {unit}"
    yield f"Strikes:   {found.strike.min():.8g} to {found.strike.max():.8g}"
    yield f"Quoted:    {_span(instants + 1, 'instant', 'instants', found)}"
    yield f"Expiring:  {_span(expiries, 'expiry', 'expiries', found)}"
    yield f"As of:     {show(found.as_of)}"
    yield ""
    rows = [["Quoted", "Expiry", "Right", "Place", "Strike", "Bid", "Ask", "Spot", "Forward"]]
    for n in np.argsort(found.place, kind="stable")[:_OPTIONS_SHOWN].tolist():
        figures = (found.place, found.strike, found.bid, found.ask, found.spot, found.forward)
        cells = ["-" if np.isnan(values[n]) else f"{values[n]:.8g}" for values in figures]
        rows.append(
            [
                show(int(found.ts[n]) + 1),
                show(int(found.expiry[n])),
                "call" if found.is_call[n] else "put",
                *cells,
            ]
        )
    yield from aligned(rows, left=3)
    yield ""


def _span(instants: Ints, noun: str, plural: str, chain: Chain) -> str:
    first, last = (Hours(chain.market, known=True).show(int(instants[n])) for n in (0, -1))
    return first if instants.size == 1 else f"{counted(instants.size, noun, plural)}, from {first} to {last}"
