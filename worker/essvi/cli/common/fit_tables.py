"""The tables of `essvi fit`: one surface, and a line for each underlying of a market."""

import math
from collections.abc import Iterator, Sequence
from datetime import UTC

from essvi.document import FitDocument, SliceDocument, SurfaceDocument
from essvi.document.clock import AnnouncementDocument
from essvi.files.notes import FROM_THE_FILE
from essvi.refined.block import RefinedFit
from essvi.surface import Surface
from essvi.text import aligned, counted

_SLICE_HEADER = (
    "Expiry (UTC)",
    "Days",
    "Forward",
    "ATM vol",
    "±",
    "theta",
    "rho",
    "psi",
    "Options",
    "Err bp",
    "Inside",
)
_MARKET_COLUMNS = {"Spot": 10, "Expiries": 8, "Options": 7, "30-day vol": 10, "Err bp": 7, "Inside": 6}
"""With their widths, which are fixed so that a line can be printed as soon as its surface is made."""


def render(surface: SurfaceDocument) -> Iterator[str]:
    spot = "no spot" if surface.spot is None else f"spot {surface.spot:.8g}"
    yield f"{surface.underlying} as of {surface.as_of:%Y-%m-%d %H:%M:%S} UTC ({surface.status}), {spot}"
    yield ""
    rows = [list(_SLICE_HEADER), *map(_cells, surface.slices)]
    if surface.exercise == "american" or surface.dividends:
        _add_column(rows, "Rate", [-math.log(piece.discount) / piece.t for piece in surface.slices])
    _add_column(rows, "Borrow", [piece.borrow for piece in surface.slices])
    for line, flags in zip(aligned(rows), [[], *(piece.flags for piece in surface.slices)], strict=True):
        yield f"{line}  {' '.join(flags)}".rstrip()
    yield ""
    yield from _market(surface)
    yield from _summary(surface)


def _add_column(rows: list[list[str]], title: str, rates: Sequence[float | None]) -> None:
    if any(rate is not None for rate in rates):
        for row, cell in zip(
            rows, [title, *("-" if rate is None else f"{rate:z.2%}" for rate in rates)], strict=True
        ):
            row.append(cell)


def _share(value: float | None) -> str:
    return "-" if value is None else f"{value:.0%}"


def _cells(piece: SliceDocument) -> list[str]:
    return [
        f"{piece.expiry:%Y-%m-%d %H:%M}",
        f"{365 * piece.t:.1f}",
        f"{piece.forward:.2f}" if piece.forward >= 100 else f"{piece.forward:#.5g}",
        f"{(piece.theta / piece.t) ** 0.5:.2%}",
        "-" if piece.atm_vol_error is None else f"{100 * piece.atm_vol_error:.2f}",
        f"{piece.theta:.6f}",
        f"{piece.rho:.3f}",
        f"{piece.psi:.4f}",
        str(piece.options),
        "-" if piece.mean_error_bp is None else f"{piece.mean_error_bp:.1f}",
        _share(piece.inside_spread),
    ]


def _market(surface: SurfaceDocument) -> Iterator[str]:
    """What the surface says of its market, where that is more than a European index has."""
    if surface.exercise == "american":
        yield "Exercise is American; the vols and forwards are those of European options."
    if surface.futures:
        yield "Each expiry has its own future, which is its forward."
    for dividend in surface.dividends:
        remarks = ", ".join([dividend.source, *dividend.flags]).replace("_", " ")
        yield f"Dividend of {dividend.amount:.4g} on {dividend.ex_date} ({remarks})."
    if surface.clock:
        yield "Between the expiries, variance accrues on the trading clock."
    yield from map(_announcement, surface.announcements)


def _announcement(own: AnnouncementDocument) -> str:
    if own.at:
        text = f"Announcement at {own.at.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
    else:
        text = f"Likely announcement between {own.after:%Y-%m-%d} and {own.expiry:%Y-%m-%d} (--announcement)"
    figures = [] if own.move is None else [f"implied move {own.move:.1%}"]
    figures += [] if own.vol_without is None else [f"vol without it {own.vol_without:.1%}"]
    return f"{text}{': ' * bool(figures)}{', '.join(figures)}."


def _judgement(fit: FitDocument | RefinedFit) -> str:
    inside = "" if fit.inside_spread is None else f", {fit.inside_spread:.0%} inside bid/ask"
    return f"mean error {fit.mean_error_bp:.2f} bp of the forward{inside}"


def _summary(surface: SurfaceDocument) -> Iterator[str]:
    fit = surface.fit
    yield f"Fitted {counted(fit.options, 'option')}: {_judgement(fit)}."
    if surface.refined:
        yield f"Refined: {_judgement(surface.refined.fit)}."
    if fit.dropped:
        reasons = sorted(fit.dropped.items(), key=lambda pair: -pair[1])
        yield f"Left out: {', '.join(f'{count:,} {reason}'.replace('_', ' ') for reason, count in reasons)}."
    for dropped in fit.dropped_expiries:
        yield f"No slice for {dropped.expiry:%Y-%m-%d %H:%M}: {dropped.reason.replace('_', ' ')}."
    if surface.quality.reasons:
        yield f"DEGRADED: {', '.join(surface.quality.reasons).replace('_', ' ')}."
    # Those of the file were printed as it was read.
    yield from (note for note in surface.quality.notes if not note.startswith(FROM_THE_FILE))


def market_header(name_width: int) -> str:
    return _market_line("Underlying".ljust(name_width), list(_MARKET_COLUMNS), "Quality")


def surface_line(surface: Surface, name_width: int) -> str:
    document = surface.document
    fit, quality = document.fit, document.quality
    month = 30 / 365
    cells = [
        "-" if document.spot is None else f"{document.spot:.8g}",
        str(len(document.slices)),
        str(fit.options),
        f"{float(surface.implied_vol(surface.forward(month), month)):.2%}",
        f"{fit.mean_error_bp:.1f}",
        _share(fit.inside_spread),
    ]
    verdict = f"degraded: {', '.join(quality.reasons)}" if quality.reasons else quality.state
    return _market_line(document.underlying.ljust(name_width), cells, verdict)


def failure_line(name: str, cause: str, name_width: int) -> str:
    return _market_line(name.ljust(name_width), ["-"] * len(_MARKET_COLUMNS), f"no surface: {cause}")


def _market_line(name: str, cells: list[str], verdict: str) -> str:
    return "  ".join([name, *map(str.rjust, cells, _MARKET_COLUMNS.values()), verdict])
