"""`essvi fit`: one surface from a chain file, or one for every underlying."""

import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from essvi.cli.common.file_flags import Files, chain_flags, tell, tell_of, with_market
from essvi.cli.common.fit_tables import failure_line, market_header, render, surface_line
from essvi.cli.common.options import Config
from essvi.cli.common.output import write_line
from essvi.cli.common.progress import Progress
from essvi.errors import EssviError
from essvi.files.explain import explain_input
from essvi.files.fit_input import read_one
from essvi.files.options import ChainOptions
from essvi.settings import Settings, load_settings
from essvi.text import counted, printable

__all__ = ["command", "render"]


@chain_flags
def command(
    files: Files,
    flags: ChainOptions,
    json: Annotated[bool, typer.Option("--json", help="Print the surface document.")] = False,
    refine: Annotated[
        bool, typer.Option("--refine", help="Add the layer that follows the quotes closely.")
    ] = False,
    config: Config = None,
    every: Annotated[
        bool, typer.Option("--all", help="Fit every underlying: a summary table, or one surface a line.")
    ] = False,
    processes: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="With --all. Default: one for each core.")
    ] = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="First show how the file was read: roles, units and times.")
    ] = False,
) -> None:
    """Fit a surface to the last instant of a chain. Assumptions and bad rows go to standard error."""
    flags, settings = with_market(flags, refine="always" if refine else None), load_settings(config)
    if explain:  # standard output is kept for the JSON
        flags = replace(flags, on_explain=tell if json else lambda line: write_line(printable(line)))
    if every:
        _fit_all(files, flags, settings, json, processes)
        return
    found = read_one(files, flags, settings)
    tell_of(", ".join(map(str, files)), found.problems, found.assumptions)
    if flags.on_explain:
        for line in explain_input(found):
            flags.on_explain(line)
    from essvi.files.fit import calibrate_moment  # Numba is slow to load: a mistake is reported first

    made = calibrate_moment(found, settings)
    write_line(made.text if json else "\n".join(map(printable, render(made.document))))


def _fit_all(
    files: list[Path], flags: ChainOptions, settings: Settings, json: bool, processes: int | None
) -> None:
    from essvi.files.fit_all import MarketFit

    market = MarketFit(files, flags, settings, processes)
    for file, problems in market.inputs.problems:
        tell_of(file, problems, ())
    for assumption in market.inputs.assumptions:
        tell(f"assumed: {assumption}")
    width = max(len("Underlying"), *map(len, market.names))
    if not json:
        write_line(market_header(width))
    progress, done, states, failures = Progress(), set(), Counter[str](), Counter[str]()
    for fit in market:
        if fit.text is None or sys.stdout.isatty():
            progress.erase()
        if fit.text is None:
            failures[str(fit.reason)] += 1
            cause = f"{fit.reason}: {fit.detail}"
            if json:
                tell(f"no surface for {fit.underlying}: {cause}")
            else:
                write_line(printable(failure_line(fit.underlying, cause, width)))
        else:
            states["degraded" if fit.breaches else "ok"] += 1
            write_line(fit.text if json or not fit.surface else surface_line(fit.surface, width))
        done.add(fit.underlying)
        progress.show(lambda: f"fitted {len(done):,} of {counted(len(market.names), 'underlying')}")
    progress.erase()
    causes = ", ".join(f"{count:,} {reason}" for reason, count in failures.most_common())
    tell(
        f"{counted(len(market.names), 'underlying')}: {states['ok']:,} ok, {states['degraded']:,} degraded, "
        f"{failures.total():,} with no surface{f' ({causes})' if causes else ''}"
    )
    if not states:
        raise EssviError("no surface could be made")
