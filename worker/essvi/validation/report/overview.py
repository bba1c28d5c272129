"""The figures that span all expiries."""

import numpy as np

from essvi.calibration.basket import Basket
from essvi.document import SurfaceDocument
from essvi.model import black
from essvi.model.arrays import Floats, floats
from essvi.pricing.curves import Curves
from essvi.validation.report.plotting import Drawn, Json, bars, figure, line, numbers, trace

_TENORS = {"1h": 1 / 24, "1d": 1, "1w": 7, "1m": 30, "3m": 91, "6m": 182, "1y": 365, "2y": 730, "5y": 1825}
_TENORS |= {"6h": 0.25, "3d": 3, "2w": 14, "10y": 3650}
_DEVIATIONS = np.linspace(-4.0, 3.0, 71)  # Puts are quoted further out than calls.


def _maturity_axis(days: Floats) -> Json:
    """Logarithmic, with the usual tenors as ticks where the range holds a few."""
    shown = {name: tenor for name, tenor in _TENORS.items() if days[0] <= tenor <= days[-1]}
    if len(shown) < 3:
        return {"title": "days to expiry"}
    return {"type": "log", "title": "time to expiry", "tickvals": [*shown.values()], "ticktext": [*shown]}


def _shade(share: float) -> str:
    """From light blue for the shortest maturity to dark red for the longest."""
    return f"hsl({200 + 150 * share:.0f},70%,{58 - 22 * share:.0f}%)"


def surface_figure(document: SurfaceDocument, basket: Basket, model: Drawn) -> Json:
    """The vol surface, the total variances that must not cross, and where the errors lie."""
    t, theta = floats([(part.t, part.theta) for part in document.slices]).T
    times = np.geomspace(*((t[0], t[-1]) if t.size > 1 else (0.5 * t[0], 1.5 * t[0])), 60)[:, None]
    accrued = Curves(document).variance_time(times)
    at_the_money = _deviation(model, np.zeros(times.shape), accrued)
    vols = 100.0 * _deviation(model, _DEVIATIONS * at_the_money, accrued) / np.sqrt(times)
    scale = {"thickness": 9, "outlinewidth": 0, "xpad": 3, "xanchor": "left"}
    contour = {
        **trace(0, "vol", _DEVIATIONS, 365.0 * times[:, 0], type="contour", z=numbers(vols, 4)),
        "colorscale": "Viridis",
        "showscale": False,
        "showlegend": False,
        "ncontours": 22,
        "contours": {"coloring": "heatmap", "showlabels": True, "labelfont": {"color": "white", "size": 10}},
        "line": {"color": "rgba(255,255,255,0.5)", "width": 0.6},
        "hovertemplate": "%{x:.1f} deviations, %{y:.1f} days: %{z:.2f}%<extra></extra>",
    }
    traces = [contour]
    low, high = np.arcsinh(floats([-3.0, 2.0]) * np.sqrt(theta.max() / theta.min()))
    k = np.sqrt(theta.min()) * np.sinh(np.linspace(low, high, 121))
    for place, part in enumerate(document.slices):
        variance, colour = _deviation(model, k, floats(part.t)) ** 2, _shade(place / max(t.size - 1, 1))
        style = {"showlegend": False, "line": {"color": colour, "width": 1}}
        traces.append(line(1, f"{part.expiry:%Y-%m-%d %H:%M}", k, variance, colour, **style))

    errors = basket.errors_bp(basket.unit * model.price(basket.k, basket.t, basket.is_call))
    limit = float(np.quantile(np.abs(errors), 0.98)) or 1.0
    marker = {"colorscale": "RdBu", "cmin": -limit, "cmax": limit, "colorbar": scale}
    across = np.round(basket.k / np.sqrt(theta[basket.slice_index]), 2)
    near = np.flatnonzero((across >= _DEVIATIONS[0]) & (across <= _DEVIATIONS[-1]))
    marker |= {"color": numbers(errors[near], 3), "size": 4 if near.size > 1000 else 7, "symbol": "square"}
    style = {"mode": "markers", "marker": marker, "showlegend": False}
    hover = "%{x:.1f} deviations, %{y:.1f} days: %{marker.color:.2f} bp<extra></extra>"
    traces.append(trace(2, "error", across[near], 365.0 * basket.t[near], hovertemplate=hover, **style))

    deviations = {"title": "ln(K/F) in at-the-money deviations", "range": _DEVIATIONS[[0, -1]].tolist()}
    maturity = {**_maturity_axis(365.0 * times[:, 0]), "title": ""}
    panels: list[tuple[str, Json, Json]] = [
        (f"{model.title} implied vol, %, by time to expiry", deviations, maturity),
        ("Total variance, a line an expiry", {"title": "ln(K/F)"}, {"type": "log", "dtick": 1}),
        ("Model − mid, bp of the forward", deviations, maturity),
    ]
    drawn = figure(traces, panels, columns=3, height=340)
    drawn["layout"]["margin"]["t"] = 28
    return drawn


def _deviation(model: Drawn, k: Floats, t: Floats) -> Floats:
    if model.slices is not None:
        return np.sqrt(model.slices.total_variance(k, t))
    return black.implied_deviation(k, model.price(k, t, k >= 0.0), k >= 0.0)


def term_figure(document: SurfaceDocument, models: list[Drawn]) -> Json:
    """The parameters by maturity, beside those of any other model made of slices."""
    t, forward, discount, error = floats(
        [(part.t, part.forward, part.discount, part.atm_vol_error or 0.0) for part in document.slices]
    ).T
    days, traces = 365.0 * t, []
    style: Json = {"mode": "lines+markers", "marker": {"size": 4}}
    for model in models:
        series = [100.0 * _deviation(model, np.zeros(t.size), t) / np.sqrt(t)]
        if model.slices is not None:
            series += [model.slices.theta, model.slices.rho, model.slices.psi]
        traces += [line(panel, model.title, days, y, model.colour, **style) for panel, y in enumerate(series)]
    traces[0]["error_y"] = bars(100.0 * error, 100.0 * error, models[0].colour)
    for panel, y in ((4, forward), (5, discount)):
        traces.append(line(panel, "market", days, y, "#495057", showlegend=False, **style))
        traces[-1]["y"] = numbers(y, 8)
    axis = _maturity_axis(days)
    panels: list[tuple[str, Json, Json]] = [
        ("At-the-money vol, %, ± its standard error", axis, {}),
        ("θ, total variance at the money", axis, {}),
        ("ρ, correlation", axis, {}),
        ("ψ, skew and curvature", axis, {}),
        ("Forward", axis, {}),
        ("Discount factor", axis, {}),
    ]
    return figure(traces, panels, columns=3, height=230)
