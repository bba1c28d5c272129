"""`essvi report`: a fit as one self-contained HTML page."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from essvi.cli.common.file_flags import ChainFile, chain_flags, load_chain, tell
from essvi.cli.common.options import Config
from essvi.cli.common.output import write_line
from essvi.cli.common.stdin_buffer import rereadable
from essvi.document import SurfaceDocument
from essvi.engine.outcomes import Attempt
from essvi.errors import InputError
from essvi.files.fit import calibrate_moment
from essvi.files.fit_input import FitInput
from essvi.files.options import ChainOptions
from essvi.files.streams.feed import Feed
from essvi.files.streams.replay import replay
from essvi.settings import Settings, load_settings
from essvi.text import printable
from essvi.validation.report.page import plotly_script, render_report, write_report
from essvi.validation.rivals.models import MODELS, model_names


@chain_flags
def command(
    file: ChainFile,
    flags: ChainOptions,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The page to write; - is standard output.")
    ] = Path("report.html"),
    overlay: Annotated[
        list[str] | None, typer.Option(metavar="MODEL", help=f"Also draw: {', '.join(MODELS)}. Repeatable.")
    ] = None,
    refine: Annotated[bool, typer.Option("--refine", help="Add the refined layer, and draw it.")] = False,
    lead: Annotated[
        str | None,
        typer.Option(
            metavar="10m|all",
            help="How long before the close the path begins.",
            rich_help_panel="Market settings",
        ),
    ] = None,
    config: Config = None,
) -> None:
    """Draw the fit of a file's last instant, and for a stream the path toward it. Works offline."""
    overlays = model_names(overlay or [])
    plotly_script()
    if output.is_dir() or not output.parent.is_dir():
        raise InputError(f"cannot write {printable(str(output))}: it must be a file in a folder that exists")
    if output.exists() and any(read and read.exists() and output.samefile(read) for read in (file, config)):
        raise InputError(f"{printable(str(output))} is an input; name another file with -o")
    if lead is not None:
        flags = replace(flags, market={**flags.market, "lead": lead})
    path, settings = rereadable(file), load_settings(config)
    fitted = load_chain(path(), flags, config, refine="always" if refine else None)
    calibration = calibrate_moment(fitted, settings)
    history = _published(path(), flags, settings, fitted) if fitted.is_stream else ()
    if str(output) == "-":
        write_line(render_report(calibration, history=history, overlays=overlays))
    else:
        write_report(output, calibration, history=history, overlays=overlays)
        write_line(printable(str(output)))


def _published(
    file: Path, flags: ChainOptions, settings: Settings, fitted: FitInput
) -> Iterator[SurfaceDocument]:
    """What the worker would have published up to the instant that was fitted."""
    tell("replaying the stream for the path toward the close…")
    market = {**flags.market, "refine": "off"}
    for outcome in replay(Feed([file], replace(flags, as_of=None, market=market), settings)):
        if isinstance(outcome, Attempt) and outcome.underlying == fitted.underlying:
            if outcome.as_of > fitted.as_of:
                return
            if outcome.document is not None:
                yield outcome.document
