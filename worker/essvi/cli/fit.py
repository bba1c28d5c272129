"""`essvi fit`: one surface from a chain file."""

from collections.abc import Iterator
from typing import Annotated

import typer

from essvi.cli.common.file_flags import ChainFile, calibrate_file, chain_flags
from essvi.cli.common.options import Config
from essvi.cli.common.output import write_line
from essvi.document import FitDocument, SliceDocument, SurfaceDocument
from essvi.files.notes import FROM_THE_FILE
from essvi.files.options import ChainOptions
from essvi.refined.block import RefinedFit
from essvi.text import counted, printable

_HEADER = (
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


@chain_flags
def command(
    file: ChainFile,
    flags: ChainOptions,
    json: Annotated[bool, typer.Option("--json", help="Print the surface document.")] = False,
    refine: Annotated[
        bool, typer.Option("--refine", help="Add the layer that follows the quotes closely.")
    ] = False,
    config: Config = None,
) -> None:
    """Fit one surface to the last instant of a chain file. Assumptions and bad rows go to standard error."""
    made = calibrate_file(file, flags, config, refine="always" if refine else None)
    write_line(made.text if json else "\n".join(map(printable, render(made.document))))


def render(surface: SurfaceDocument) -> Iterator[str]:
    spot = "no spot" if surface.spot is None else f"spot {surface.spot:.8g}"
    yield f"{surface.underlying} as of {surface.as_of:%Y-%m-%d %H:%M:%S} UTC ({surface.status}), {spot}"
    yield ""
    rows = [_HEADER, *map(_cells, surface.slices)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row, flags in zip(rows, [[], *(piece.flags for piece in surface.slices)], strict=True):
        cells = [row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]
        yield "  ".join([*cells, " ".join(flags)]).rstrip()
    yield ""
    yield from _summary(surface)


def _share(value: float | None) -> str:
    return "-" if value is None else f"{value:.0%}"


def _cells(piece: SliceDocument) -> tuple[str, ...]:
    return (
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
    )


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
