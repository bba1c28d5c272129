"""`essvi check`: static arbitrage in a surface or a chain."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from essvi.cli.common.file_flags import chain_flags, load_chain
from essvi.cli.common.options import Config
from essvi.cli.common.output import write_line
from essvi.cli.common.stdin_buffer import rereadable
from essvi.errors import InputError
from essvi.files.options import ChainOptions
from essvi.files.read import opened
from essvi.settings import load_settings
from essvi.surface_file import read_surfaces
from essvi.text import counted, printable, quoted
from essvi.validation.arbitrage.chain import check_chain
from essvi.validation.arbitrage.detector import FAMILIES, TOLERANCE
from essvi.validation.arbitrage.findings import Basis, Leg, Opportunity, Verdict
from essvi.validation.arbitrage.surface import check_surface

_SURFACE = re.compile(r'\s*\{.*?"(?:slices|butterfly)"\s*:', re.DOTALL)
_TITLES: dict[Basis, str] = {
    "parameters": "eSSVI parameters, exactly",
    "grid": "eSSVI prices on a grid",
    "refined block": "Refined block, exactly",
    "refined grid": "Refined prices on a grid",
    "tradable": "Tradable at bid and ask",
    "mid only": "Only at the mid",
}


@chain_flags
def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Surfaces (JSON), a chain or events; - is standard input.")
    ],
    flags: ChainOptions,
    json: Annotated[bool, typer.Option("--json", help="Print every violation, as JSON.")] = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Fail a chain on violations at the mid too.")
    ] = False,
    otm: Annotated[bool, typer.Option("--otm", help="Leave out a chain's in-the-money options.")] = False,
    limit: Annotated[int, typer.Option(min=0, help="Violations to list of each family; 0 lists all.")] = 5,
    min_bp: Annotated[
        float, typer.Option(min=0, max=1e4, help="Ignore smaller ones, in bp of the forward.")
    ] = 0.0,
    config: Config = None,
) -> None:
    """Look for arbitrage. Exits 1 if a surface has any, or if a chain has some that can be traded."""
    path, tolerance = rereadable(file), max(1e-4 * min_bp, TOLERANCE)
    with opened(path(), flags) as source:
        holds_surfaces = _SURFACE.match(source.head_text().lstrip("\ufeff"))
    if holds_surfaces:
        verdicts = _of_surfaces(path(), flags, tolerance)
    else:
        verdicts = iter([_of_chain(path(), flags, config, otm, strict, tolerance)])
    passed = True
    for verdict in verdicts:
        passed &= verdict.passed
        write_line(_as_json(verdict) if json else "\n".join(map(printable, render(verdict, limit))))
    raise typer.Exit(0 if passed else 1)


def _of_surfaces(file: Path, flags: ChainOptions, tolerance: float) -> Iterator[Verdict]:
    if replace(flags, underlying=None) != ChainOptions():
        raise InputError("this file holds surfaces; of the flags for chains, only --underlying applies")
    found = False
    for surface in read_surfaces(file):
        if flags.underlying in (None, surface.underlying):
            found = True
            yield check_surface(surface, tolerance)
    if not found:
        raise InputError(f"the file has no surface of {quoted(flags.underlying)}")


def _of_chain(
    file: Path, flags: ChainOptions, config: Path | None, otm: bool, strict: bool, tolerance: float
) -> Verdict:
    from essvi.engine.fit.oneshot import screen_events  # checking a surface needs no solver

    chain = load_chain(file, flags, config)
    options = screen_events(chain.events, chain.market, chain.as_of, load_settings(config).limits)
    return check_chain(
        options,
        chain.underlying,
        chain.as_of,
        otm_only=otm,
        strict=strict,
        tolerance=tolerance,
        american=chain.market.exercise == "american",
        futures=chain.market.futures,
    )


def _as_json(verdict: Verdict) -> Iterator[bytes]:
    """In pieces, since a stale chain has megabytes of findings."""
    before, opening, after = msgspec.json.encode(replace(verdict, findings=[])).partition(b'"findings":[')
    yield before + opening
    for n, finding in enumerate(verdict.findings):
        yield b"," * (n > 0) + msgspec.json.encode(finding)
    yield after


def render(verdict: Verdict, limit: int) -> Iterator[str]:
    found = Counter(finding.basis for finding in verdict.findings)
    outcome = "no arbitrage" if not found else "no tradable arbitrage" if verdict.passed else "ARBITRAGE"
    yield f"{verdict.underlying} {verdict.kind} as of {verdict.as_of}: {outcome}"
    for basis, checked in verdict.checked.items():
        size = counted(checked, "slice" if basis in ("parameters", "refined block") else "price")
        yield f"  {_TITLES[basis]} ({size}): {counted(found[basis], 'violation')}"
    yield from (f"  {note}" for note in verdict.notes)
    for basis in verdict.checked:
        own = [finding for finding in verdict.findings if finding.basis == basis]
        for family in dict.fromkeys([*FAMILIES, *(finding.family for finding in own)]):
            if listed := [finding for finding in own if finding.family == family]:
                yield from ("", f"{_TITLES[basis]}: {family} ({len(listed):,})")
                shown = list(islice(_unrelated(listed), limit)) if 0 < limit < len(listed) else listed
                yield from _lines(shown)
                if len(shown) < len(listed):
                    yield f"  and {len(listed) - len(shown):,} more (--limit 0 lists all)"


def _unrelated(findings: list[Opportunity]) -> Iterator[Opportunity]:
    """Those that share no option with a larger one listed: one stale price can be in thousands."""
    seen: set[Leg] = set()
    for finding in findings:
        options = {replace(leg, quantity=0.0, price=None) for leg in finding.legs if leg.expiry}
        if seen.isdisjoint(options):
            seen |= options
            yield finding


def _lines(findings: list[Opportunity]) -> Iterator[str]:
    for finding in findings:
        if finding.size_bp is None:
            yield f"  {finding.detail}"
        else:
            yield f"  {finding.size_bp:8.4g} bp = {finding.size:<8.4g} {'; '.join(map(str, finding.legs))}"
