"""What the demo prints: a row for each surface, and a pricer's view at the end."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Literal

import numpy as np

from essvi.client import SurfaceClient
from essvi.client.errors import NoSurfaceError
from essvi.model.arrays import Floats
from essvi.simulation import SimulatedMarket
from essvi.surface import Surface
from essvi.text import counted, printable
from essvi.times import micros, to_datetime

_MONTH = 30 / 365
_WIDTHS = (8, 7, 6, 7, 9, 7)


class SurfaceTable:
    """With a truth there is one day, and the columns of name and date go to the errors instead."""

    def __init__(self, truth: SimulatedMarket | None, stock: SimulatedMarket | None = None) -> None:
        self._truth, self._stock = truth, stock

    def header(self) -> Iterator[str]:
        own = ("spot", "options", "start", "30d vol", "fit error")
        if self._truth:
            yield f"{'':60}RMS off the truth"
            yield _row(f"{'as of (UTC)':11}", "status", *own, "vol pts", "forward")
        else:
            yield _row(f"{'underlying':10} {'as of (UTC)':19}", "status", *own)

    def surface(self, surface: Surface) -> str:
        document, fit = surface.document, surface.document.fit
        cells = [
            "-" if document.spot is None else f"{document.spot:#.6g}".rstrip("."),
            f"{fit.options:,}",
            "warm" if fit.warm_start else "cold",
            f"{surface.atm_vol(_MONTH):.2%}",
            f"{fit.mean_error_bp:.2f} bp",
        ]
        is_stock = self._stock is not None and self._stock.underlying == document.underlying
        if truth := self._stock if is_stock else self._truth:
            vol, forward = _errors(surface, truth)
            cells += [f"{100 * vol:.3f}", f"{1e4 * forward:.2f} bp"]
        row = _row(self._label(document.underlying, document.as_of), document.status, *cells)
        row += f"  {document.underlying}" * is_stock
        reasons = document.quality.reasons
        return f"{row}  degraded: {', '.join(reasons)}" if reasons else row

    def failure(self, underlying: str, as_of: int, final: bool, cause: str) -> str:
        what = "MISSED CLOSE" if final else "no surface"
        return f"{self._label(underlying, to_datetime(as_of))} {what}: {printable(cause)}"

    def _label(self, underlying: str, as_of: datetime) -> str:
        as_of = as_of.astimezone(UTC)
        return f"{as_of:%H:%M:%S}   " if self._truth else f"{underlying:10} {as_of:%Y-%m-%d %H:%M:%S}"


def _row(label: str, status: str, *cells: str) -> str:
    figures = (cell.rjust(width) for cell, width in zip(cells, (*_WIDTHS, 8), strict=False))
    return " ".join([label, f"{status:8}", *figures])


def _errors(surface: Surface, truth: SimulatedMarket) -> tuple[float, float]:
    """Root mean squares: of the vol at every listed strike, and of each forward over the true one."""
    as_of, expiries = micros(surface.document.as_of), truth.expiries[:, None]
    t = truth.slices(as_of).t[:, None]
    vol = surface.implied_vol(truth.strike_grid, t) - truth.implied_vol(truth.strike_grid, expiries, as_of)
    forward = surface.forward(t) / truth.forward(expiries, as_of) - 1.0
    return float(np.sqrt(np.mean(vol**2))), float(np.sqrt(np.mean(forward**2)))


def priced(client: SurfaceClient, underlying: str, truth: SimulatedMarket | None) -> Iterator[str]:
    """A pricer's session: a put a little out of the money, at the expiry nearest a month."""
    try:
        surface = client.latest(underlying)
    except NoSurfaceError as error:
        yield f"A pricer that asks Redis for {underlying} is told: {printable(str(error))}"
        return
    as_of = surface.document.as_of
    part = min(surface.document.slices, key=lambda part: abs(part.t - _MONTH))
    strike, t = float(f"{part.forward * math.exp(-0.5 * math.sqrt(part.theta)):.3g}"), part.t
    vol, price = f"{surface.implied_vol(strike, t):.4f}", f"{surface.price(strike, t, 'P'):.5g}"
    if truth:
        vol += f"  (true: {truth.implied_vol(strike, micros(part.expiry), micros(as_of)):.4f})"
        price += f"  (true: {truth.price(strike, micros(part.expiry), False, micros(as_of)):.5g})"
    yield f"A pricer reads Redis, and prices the {strike:g} put of {part.expiry:%d %b %Y}:"
    yield f"  >>> surface = SurfaceClient(url).latest({underlying!r})"
    yield f"  >>> surface.implied_vol({strike:g}, {t:.6f})"
    yield f"  {vol}"
    yield f"  >>> surface.price({strike:g}, {t:.6f}, 'P')"
    yield f"  {price}"


def priced_american(client: SurfaceClient, stock: SimulatedMarket) -> Iterator[str]:
    """A put in the money at the last expiry, where early exercise is worth most."""
    surface = client.latest(stock.underlying)
    last, dividends = surface.document.slices[-1], surface.document.dividends
    strike = float(f"{1.1 * last.forward:.2g}")
    option = (strike, micros(last.expiry), False, micros(surface.as_of))
    european, premium = stock.price(*option), stock.premium(*option)
    yield f"{stock.underlying} has American options, and {counted(len(dividends), 'dividend')} ahead:"
    yield f"  >>> surface = SurfaceClient(url).latest({stock.underlying!r})"
    prices: dict[Literal["european", "american"], Floats] = {
        "european": european,
        "american": european + premium,
    }
    for exercise, true in prices.items():
        yield f"  >>> surface.price({strike:g}, {last.t:.6f}, 'P', exercise={exercise!r})"
        yield f"  {surface.price(strike, last.t, 'P', exercise=exercise):.5g}  (true: {true:.5g})"
