"""A stream's surfaces on their way to the close."""

from collections.abc import Iterable
from datetime import UTC, date, datetime
from typing import NamedTuple

import numpy as np

from essvi.document import SurfaceDocument
from essvi.model.arrays import floats
from essvi.validation.report.plotting import PALETTE, Json, figure, line, numbers

_EXPIRIES_SHOWN = 6  # As many lines as can be told apart by colour.


class Step(NamedTuple):
    """The little that is kept of each surface, so that a long stream fits in memory."""

    as_of: datetime
    trade_date: date
    spot: float | None
    error_bp: float
    smiles: dict[datetime, tuple[float, float]]
    """By expiry: the at-the-money vol and its slope in ln(strike / forward)."""


def steps(document: SurfaceDocument, history: Iterable[SurfaceDocument]) -> list[Step]:
    """The underlying's surfaces up to `document`: that day's, or every day's if that day has no others."""
    shown = np.linspace(0, len(document.slices) - 1, _EXPIRIES_SHOWN).round().astype(int)
    expiries = {document.slices[place].expiry for place in shown}
    found = {
        each.as_of: _step(each, expiries)
        for each in history
        if each.underlying == document.underlying and each.as_of <= document.as_of
    }
    found.setdefault(document.as_of, _step(document, expiries))
    every = [found[as_of] for as_of in sorted(found)]
    today = [step for step in every if step.trade_date == document.trade_date]
    return today if len(today) > 1 else every


def _step(document: SurfaceDocument, expiries: set[datetime]) -> Step:
    smiles = {
        part.expiry: ((part.theta / part.t) ** 0.5, 0.5 * part.rho * part.psi / (part.theta * part.t) ** 0.5)
        for part in document.slices
        if part.expiry in expiries
    }
    return Step(document.as_of, document.trade_date, document.spot, document.fit.mean_error_bp, smiles)


def path_figure(path: list[Step]) -> Json:
    times = [f"{step.as_of.astimezone(UTC):%Y-%m-%d %H:%M:%S.%f}" for step in path]
    style: Json = {"mode": "lines+markers" if len(path) <= 100 else "lines", "marker": {"size": 4}}
    expiries, traces = sorted(path[-1].smiles), []
    for place, expiry in enumerate(expiries):
        vol, skew = floats([step.smiles.get(expiry, (np.nan, np.nan)) for step in path]).T
        name, colour = f"{expiry:%Y-%m-%d %H:%M}", PALETTE[place]
        traces += [
            line(panel, name, times, y, colour, **style) for panel, y in enumerate((100.0 * vol, skew))
        ]
    for panel, y in ((2, [step.spot or np.nan for step in path]), (3, [step.error_bp for step in path])):
        traces.append(line(panel, "surface", times, floats(y), "#495057", showlegend=False, **style))
        traces[-1]["y"] = numbers(floats(y), 8)
    clock = {
        "type": "date",
        "title": "UTC",
        "tickformat": "%H:%M" if path[0].trade_date == path[-1].trade_date else "",
    }
    linked = {**clock, "matches": "x"}
    panels: list[tuple[str, Json, Json]] = [
        ("At-the-money vol, %", clock, {}),
        ("Skew, vol points per 1% of strike", linked, {}),
        ("Spot", linked, {}),
        ("Mean error, bp of the forward", linked, {"rangemode": "tozero"}),
    ]
    return figure(traces, panels, columns=2, height=240)
