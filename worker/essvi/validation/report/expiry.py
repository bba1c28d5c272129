"""One expiry: the paper's three figures (prices, errors, smile) and the density.

Each price was seen at its own spot. It is drawn at the surface's forward, with its strike and price
scaled alike, so that one model curve serves them all.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from essvi.document import SliceDocument
from essvi.engine.fit.reasons import DROP_REASONS
from essvi.model import black
from essvi.model.arrays import Bools, Floats, floats
from essvi.times import micros
from essvi.validation.report.plotting import (
    CALLS,
    MISS,
    MUTED,
    PUTS,
    Drawn,
    Json,
    bars,
    figure,
    line,
    padded,
    trace,
)

if TYPE_CHECKING:
    from essvi.market.screening.filters import Screened

_PRICES, _ERRORS, _SMILE, _DENSITY = range(4)
_CURVE_POINTS = 241  # About one to two pixels of a panel.
_STATUS = np.array(["fitted", *(f"dropped: {reason.replace('_', ' ')}" for reason in DROP_REASONS)])


def expiry_figure(part: SliceDocument, screened: "Screened", models: list[Drawn]) -> Json:
    options = _Options(part, screened)
    fitted, deviation = options.fitted, np.sqrt(part.theta)
    low, high = min(options.k[fitted].min(), -2.0 * deviation), max(options.k[fitted].max(), 2.0 * deviation)
    reach = np.arcsinh((floats([low, high]) + 0.03 * (high - low) * floats([-1.0, 1.0])) / deviation)
    k = deviation * np.sinh(np.linspace(reach[0], reach[1], _CURVE_POINTS))
    traces = [*options.dropped(), *options.market(models[0])]
    for model in models:
        traces += _curves(part, model, k)
    traces += [options.errors(model) for model in models[1:]]

    strikes = {"range": (part.forward * np.exp(k[[0, -1]])).tolist(), "title": "strike"}
    linked = {**strikes, "matches": "x"}
    out = fitted & (options.is_call == (options.k >= 0.0))
    top = 2.0 * max(options.unit * 0.4 * deviation, options.unit * options.ask[out].max(initial=0.0))
    least = options.unit * options.mid[fitted & (options.mid > 0.0)].min(initial=0.04 * deviation)
    vols = np.append(options.vol(options.mid)[fitted], _vols(part, models[0], k))
    errors = np.concatenate([options.error(model)[fitted] for model in models])
    panels: list[tuple[str, Json, Json]] = [
        ("Call and put prices", strikes, {"range": [-0.03 * top, top]}),
        (
            "Model − mid, bp of the forward",
            linked,
            {"range": padded([*errors, *-errors], 0.1), "zeroline": True},
        ),
        ("Implied vol, %", linked, {"range": padded(vols)}),
        ("Density", linked, {"rangemode": "tozero"}),
    ]
    drawn = figure(traces, panels, columns=2, height=310)
    mark = {"type": "line", "x0": part.forward, "x1": part.forward, "y0": 0, "y1": 1, "layer": "below"}
    drawn["layout"]["shapes"] = [
        {**mark, "xref": f"x{n}", "yref": f"y{n} domain", "line": {"color": MUTED, "width": 1, "dash": "dot"}}
        for n in ("", "2", "3", "4")
    ]
    return {**drawn, "logRange": np.log10([0.3 * least, 2.0 * top]).tolist()}


def _vols(part: SliceDocument, model: Drawn, k: Floats) -> Floats:
    value = model.price(k, floats(part.t), k >= 0.0)
    return np.where(
        value > 0.0, 100.0 * black.implied_deviation(k, value, k >= 0.0) / np.sqrt(part.t), np.nan
    )


def _curves(part: SliceDocument, model: Drawn, k: Floats) -> Iterator[Json]:
    x, t = np.exp(k), floats(part.t)
    strike, thin = part.forward * x, {"color": model.colour, "width": 1.1}
    for is_call in (True, False):
        prices = part.forward * part.discount * model.price(k, t, np.array(is_call))
        yield line(_PRICES, model.title, strike, prices, model.colour, line=thin)
    yield line(_SMILE, model.title, strike, _vols(part, model, k), model.colour)
    step = 0.005 * min(np.sqrt(part.theta), 1.0) * x
    below, at, above = (model.price(np.log(x + way * step), t, k >= 0.0) for way in (-1.0, 0.0, 1.0))
    yield line(
        _DENSITY, model.title, strike, (below - 2.0 * at + above) / step**2 / part.forward, model.colour
    )


class _Options:
    """The expiry's options in the window, with prices over their own discounted forward."""

    def __init__(self, part: SliceDocument, screened: "Screened") -> None:
        own = np.flatnonzero((screened.expiry == micros(part.expiry)) & (screened.forward > 0.0))
        own = own[np.argsort(screened.strike[own], kind="stable")]
        forward, self.quoted_strike = screened.forward[own], screened.strike[own]
        self.part, self.unit = part, part.forward * part.discount
        self.is_call, self.is_trade, self.reason = (
            screened.is_call[own],
            screened.is_trade[own],
            screened.reason[own],
        )
        self.fitted, self.k = self.reason == 0, np.log(self.quoted_strike / forward)
        self.strike = part.forward * np.exp(self.k)
        european = screened.bid, screened.ask
        self.quoted = [np.nan_to_num(side[own]) for side in screened.american or european]
        self.bid, self.ask = (
            np.nan_to_num(side[own]) / (forward * screened.discount[own]) for side in european
        )
        self.mid = 0.5 * (self.bid + self.ask)

    def vol(self, value: Floats) -> Floats:
        return floats(100.0 * black.implied_deviation(self.k, value, self.is_call) / np.sqrt(self.part.t))

    def error(self, model: Drawn) -> Floats:
        return 1e4 * (model.price(self.k, floats(self.part.t), self.is_call) - self.mid)

    def market(self, model: Drawn) -> Iterator[Json]:
        """The fitted options in all three figures: × for a quote, · for a trade, black for a miss."""
        error, half = self.error(model), 0.5 * (self.ask - self.bid)
        quotes = self.fitted & (half > 0.0)
        strike, edge = self.strike[quotes], 1e4 * half[quotes]
        fill = {"fill": "toself", "fillcolor": "rgba(120,130,140,0.16)", "hoverinfo": "skip", "mode": "none"}
        yield trace(_ERRORS, "Bid–ask", np.append(strike, strike[::-1]), np.append(edge, -edge[::-1]), **fill)
        missed = (half > 0.0) & (np.abs(error) > 1e4 * half)
        bid_vol, vol, ask_vol = np.nan_to_num(self.vol(self.bid)), self.vol(self.mid), self.vol(self.ask)
        for name, which, colour in (
            ("Calls", self.is_call & ~missed, CALLS),
            ("Puts", ~self.is_call & ~missed, PUTS),
            (f"{model.title} misses bid–ask", missed, MISS),
        ):
            which = which & self.fitted
            for panel, y, above, below in (
                (_PRICES, self.unit * self.mid, self.unit * half, self.unit * half),
                (_ERRORS, error, None, None),
                (_SMILE, vol, ask_vol - vol, vol - bid_vol),
            ):
                points = self._points(panel, name, which, y, colour)
                if above is not None and below is not None:
                    points["error_y"] = bars(above[which], below[which], colour)
                yield points

    def dropped(self) -> Iterator[Json]:
        """The others, where they have a price. In the money a vol is mostly noise, so none is drawn."""
        priced, half = ~self.fitted & (self.ask > 0.0), 0.5 * self.unit * (self.ask - self.bid)
        points = self._points(_PRICES, "Not fitted", priced, self.unit * self.mid, MUTED)
        yield {**points, "error_y": bars(half[priced], half[priced], MUTED)}
        outside = priced & (self.is_call == (self.k >= 0.0))
        yield self._points(_SMILE, "Not fitted", outside, self.vol(self.mid), MUTED)

    def errors(self, model: Drawn) -> Json:
        style = {"mode": "markers", "marker": {"color": model.colour, "size": 3.5, "symbol": "diamond"}}
        return trace(_ERRORS, model.title, self.strike[self.fitted], self.error(model)[self.fitted], **style)

    def _points(self, panel: int, name: str, which: Bools, y: Floats, colour: str) -> Json:
        columns = (self.quoted_strike, self.is_call, self.is_trade, *self.quoted, _STATUS[self.reason])
        labels = [
            f"{strike:.8g} {'call' if call else 'put'}, "
            + (f"traded at {bid:.6g}" if traded else f"{bid:.6g} / {ask:.6g}")
            + f", {status}"
            for strike, call, traded, bid, ask, status in zip(
                *(c[which].tolist() for c in columns), strict=True
            )
        ]
        symbols = np.where(self.is_trade[which], "circle", "x-thin").tolist()
        size = 5.5 if np.count_nonzero(self.fitted) < 100 else 3.8
        marker = {
            "symbol": symbols,
            "size": size,
            "color": colour,
            "line": {"color": colour, "width": size / 4.5},
        }
        hover = {"text": labels, "hovertemplate": "%{text}<br>%{y:.5g}<extra></extra>"}
        return trace(panel, name, self.strike[which], y[which], mode="markers", marker=marker, **hover)
