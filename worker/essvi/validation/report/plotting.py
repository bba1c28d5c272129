"""Plotly figures as plain data, which the page hands to plotly.js."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from essvi.model.arrays import floats
from essvi.model.slices import Slices
from essvi.validation.arbitrage.grid import Prices

Json = dict[str, Any]

CALLS, PUTS, MISS, MUTED = "#2a7ab9", "#e08214", "#000000", "#a9b0b8"
PALETTE = ("#c51b7d", "#1b9e77", "#7570b3", "#8c6d31", "#17becf", "#d62728", "#66a61e", "#666666")
_GRID = "#e9ecef"


class Drawn(NamedTuple):
    """A model on the page. The first is the published eSSVI surface."""

    title: str
    colour: str
    price: Prices
    slices: Slices | None


def numbers(values: ArrayLike, digits: int = 5) -> list[Any]:
    """To so many significant digits, which is most of the page's size. NaN becomes a gap."""
    array = floats(values)
    if array.ndim > 1:
        return [numbers(row, digits) for row in array]
    return [float(f"{x:.{digits}g}") if x - x == 0.0 else None for x in array.tolist()]


def trace(panel: int, name: str, x: ArrayLike, y: ArrayLike, **style: Any) -> Json:
    """Traces of one name share a legend entry, and hide together."""
    place = {"xaxis": f"x{suffix(panel)}", "yaxis": f"y{suffix(panel)}"}
    across = np.asarray(x).tolist() if np.asarray(x).dtype.kind == "U" else numbers(x, 7)
    return {"name": name, "legendgroup": name, "x": across, "y": numbers(y), **place, **style}


def line(panel: int, name: str, x: ArrayLike, y: ArrayLike, colour: str, **style: Any) -> Json:
    return trace(panel, name, x, y, **{"mode": "lines", "line": {"color": colour, "width": 1.5}, **style})


def bars(above: ArrayLike, below: ArrayLike, colour: str) -> Json:
    """Error bars, for a trace's `error_y`."""
    up, down = (numbers(np.nan_to_num(floats(side)), 4) for side in (above, below))
    return {"array": up, "arrayminus": down, "symmetric": False, "color": colour, "thickness": 1, "width": 0}


def suffix(panel: int) -> str:
    """Plotly counts axes as x, x2, x3."""
    return str(panel + 1) if panel else ""


def padded(values: ArrayLike, share: float = 0.06) -> list[float] | None:
    """An axis range around the finite values; None leaves it to Plotly."""
    finite = floats(values)[np.isfinite(floats(values))]
    if not finite.size:
        return None
    room = share * (np.ptp(finite) or abs(finite[0]) or 1.0)
    return [float(finite.min() - room), float(finite.max() + room)]


def figure(traces: list[Json], panels: list[tuple[str, Json, Json]], columns: int, height: int) -> Json:
    """Panels (title, x axis, y axis) in a grid, each `height` pixels high, under one legend."""
    rows, seen = -(-len(panels) // columns), set()
    for each in traces:
        each["showlegend"] = each.get("showlegend", each["name"] not in seen)
        seen.add(each["name"])
    layout: Json = {
        "height": rows * height + 60,
        "margin": {"l": 50, "r": 10, "t": 60, "b": 42},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#343a40"},
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1,
            "yref": "container",
            "yanchor": "top",
            "traceorder": "normal",
        },
        "hovermode": "closest",
        "hoverlabel": {"namelength": -1},
        "annotations": [],
    }
    gap_x, gap_y = 0.06, 78.0 / (rows * height)
    width, tall = (1.0 + gap_x) / columns, (1.0 + gap_y) / rows
    for panel, (title, x_axis, y_axis) in enumerate(panels):
        left, top, n = width * (panel % columns), 1.0 - tall * (panel // columns), suffix(panel)
        across, up = [left, min(left + width - gap_x, 1.0)], [max(top - tall + gap_y, 0.0), top]
        layout[f"xaxis{n}"] = _axis(x_axis, domain=across, anchor=f"y{n}")
        layout[f"yaxis{n}"] = _axis(y_axis, domain=up, anchor=f"x{n}")
        place = {
            "x": left,
            "y": top,
            "xref": "paper",
            "yref": "paper",
            "xanchor": "left",
            "yanchor": "bottom",
        }
        layout["annotations"].append({"text": f"<b>{title}</b>", "showarrow": False, **place})
    return {"data": traces, "layout": layout}


def _axis(given: Json, **place: Any) -> Json:
    plain = {
        "gridcolor": _GRID,
        "zeroline": False,
        "showline": True,
        "linecolor": MUTED,
        "exponentformat": "e",
    }
    title = {"text": given.get("title", ""), "standoff": 6, "font": {"size": 12}}
    return {**plain, "minexponent": 6, "separatethousands": False, **given, "title": title, **place}
