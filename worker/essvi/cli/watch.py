"""`essvi watch`: a live table of the underlyings in Redis."""

import time
from collections import Counter
from contextlib import suppress
from itertools import accumulate, groupby
from typing import Annotated, NamedTuple

import typer
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from essvi.cli.common.options import Config
from essvi.cli.common.redis_reader import RedisUrl, open_client
from essvi.client import SurfaceClient
from essvi.client.errors import RedisUnavailableError
from essvi.client.queries import Entry
from essvi.errors import InputError
from essvi.settings.base import parse_duration
from essvi.surface import Surface
from essvi.text import printable

_ATM_MATURITY = 30 / 365
"""The maturity by which vols are customarily quoted, as the VIX is."""
_FIGURES = ("Age", "Spot", "ATM 30d", "Error bp", "Inside")
_TITLES = ("Underlying", "Status", "State", *_FIGURES)
_STYLES = {"ok": "green", "degraded": "yellow"}
_WORST_FIRST = ("unreadable", "no close", "failed", "withheld", "missing", "degraded", "ok")
_FRAME_LINES = 4
"""The header, and the three lines that may follow the table."""
_UNLIMITED_WIDTH = 1000
"""Columns of a pipe: wide enough that no row wraps."""
_LONGEST_TABLE = 200
"""Rich takes about a millisecond to lay out a row, so more rows than any screen holds go as plain text."""
_REST_PER_READ = 3
"""The pause is at least this many times as long as the last read, so that watching a whole market takes a
quarter of a core at most."""
_FEW = 10
"""Above this many underlyings, a line counts them by state. The alerts also name ten at most."""


class _Row(NamedTuple):
    entry: Entry
    state: str
    note: str


def command(
    underlyings: Annotated[list[str] | None, typer.Argument(help="Default: all that Redis holds.")] = None,
    every: Annotated[str, typer.Option(help="How often to read Redis.")] = "1s",
    once: Annotated[
        bool, typer.Option("--once", help="Print one table and stop, as when the output is no terminal.")
    ] = False,
    redis: RedisUrl = None,
    config: Config = None,
) -> None:
    """Show each underlying's age, status, at-the-money vol and fit. The worst come first."""
    pause, names, console = _interval(every), underlyings or [], Console(highlight=False)
    with open_client(config, redis) as client:
        entries = client.overview(*names)
        if once or not console.is_terminal or console.is_dumb_terminal:
            if not console.is_terminal:
                console.width = _UNLIMITED_WIDTH
            console.print(render(entries))
            return
        with suppress(KeyboardInterrupt):
            _follow(client, names, entries, pause, console)


def _interval(text: str) -> float:
    try:
        seconds = parse_duration(text).total_seconds()
    except ValueError as error:
        raise InputError(f"--every: {error}") from None
    if seconds < 0.1:
        raise InputError("--every must be at least 100ms")
    return seconds


def _follow(
    client: SurfaceClient, names: list[str], entries: list[Entry], pause: float, console: Console
) -> None:
    """Through an outage the last table stays, and its ages run on."""
    outage, read_seconds = "", 0.0
    with Live(console=console, auto_refresh=False) as live:
        while True:
            live.update(render(entries, outage, console.height - _FRAME_LINES), refresh=True)
            time.sleep(max(pause, _REST_PER_READ * read_seconds))
            began = time.process_time()
            try:
                entries, outage = client.overview(*names), ""
            except RedisUnavailableError as error:
                outage = str(error)
            read_seconds = time.process_time() - began


def render(entries: list[Entry], outage: str = "", room: int | None = None) -> Group:
    """The table, and under it the reasons for any trouble, in at most `room` lines between them."""
    rows = sorted((_Row(entry, *_state(entry)) for entry in entries), key=_badness)
    heights = accumulate(1 + bool(row.note) for row in rows)
    shown = [row for row, height in zip(rows, heights, strict=True) if room is None or height <= room]
    lines = [Text(printable(f"{row.entry.underlying}: {row.note}")) for row in shown if row.note]
    if not rows:
        lines.append(Text("Redis holds no surface yet."))
    if len(shown) < len(rows):
        lines.append(Text(f"and {len(rows) - len(shown)} more: name some, or use --once"))
    if len(rows) > _FEW:
        lines.append(Text(printable(_tally(rows)), "bold"))
    if outage:
        lines.append(Text(f"Not current: {printable(outage)}", "bold red"))
    if room is not None:
        for line in lines:
            line.no_wrap, line.overflow = True, "ellipsis"
    return Group(_table(shown), *lines)


def _badness(row: _Row) -> tuple[float, ...]:
    """By state; then the most limits broken, the oldest to the minute, and the largest error."""
    rank, surface = _WORST_FIRST.index(row.state), row.entry.surface
    if surface is None:
        return rank, 0
    return rank, -len(surface.quality.reasons), surface.as_of.timestamp() // 60, -surface.fit.mean_error_bp


def _tally(rows: list[_Row]) -> str:
    """A fault that a whole market shares shows as the commonest cause of its state."""
    parts = []
    for state, group in groupby(rows, lambda row: row.state):
        entries = [row.entry for row in group]
        causes = Counter(cause for entry in entries if state != "ok" for cause in _causes(entry))
        commonest = "".join(f" ({count:,} {cause})" for cause, count in causes.most_common(1))
        parts.append(f"{len(entries):,} {state}{commonest}")
    return f"{len(rows):,} underlyings: {', '.join(parts)}"


def _causes(entry: Entry) -> list[str]:
    status = entry.status
    return [] if status is None else [status.reason] if status.reason else status.breaches


def _table(rows: list[_Row]) -> Table | Text:
    """Only the names may wrap, so that a narrow terminal keeps the figures."""
    cells = [_cells(row) for row in rows]
    if len(rows) > _LONGEST_TABLE:
        return _columns(cells)
    table = Table(box=None, pad_edge=False)
    table.add_column(_TITLES[0], overflow="fold")
    for title in _TITLES[1:]:
        table.add_column(title, justify="right" if title in _FIGURES else "left", no_wrap=True)
    for name, status, state, *figures in cells:
        table.add_row(Text(name), status, Text(state, _STYLES.get(state, "bold red")), *figures)
    return table


def _columns(cells: list[list[str]]) -> Text:
    """The same layout, as plain text."""
    widths = [max(map(len, column)) for column in zip(_TITLES, *cells, strict=True)]
    specs = [f"{{:{'>' if title in _FIGURES else '<'}{n}}}" for title, n in zip(_TITLES, widths, strict=True)]
    return Text("\n".join("  ".join(specs).format(*row) for row in (_TITLES, *cells)), no_wrap=True)


def _cells(row: _Row) -> list[str]:
    name, surface = row.entry.underlying, row.entry.surface
    if surface is None:
        return [name, "-", row.state, *["-"] * len(_FIGURES)]
    return [name, _status(surface), row.state, *_figures(surface)]


def _status(surface: Surface) -> str:
    revision = surface.document.revision
    return surface.status if revision == 1 else f"{surface.status} r{revision}"


def _state(entry: Entry) -> tuple[str, str]:
    """How the last attempt ended, and why."""
    surface, status = entry.surface, entry.status
    if entry.error:
        return "unreadable", str(entry.error)
    if status and status.state in ("withheld", "failed") and not (surface and surface.as_of >= status.as_of):
        cause = ": ".join(filter(None, (status.reason, status.detail)))
        return ("no close", f"{status.state}: {cause}") if status.final else (status.state, cause)
    if surface is None:
        return "missing", ""
    return surface.quality.state, ", ".join(surface.quality.reasons)


def _figures(surface: Surface) -> list[str]:
    inside = surface.fit.inside_spread
    return [
        _age(surface.age()),
        "-" if surface.spot is None else f"{surface.spot:.7g}",
        f"{surface.atm_vol(_ATM_MATURITY):.2%}",
        f"{surface.fit.mean_error_bp:.2f}",
        "-" if inside is None else f"{inside:.0%}",
    ]


def _age(seconds: float) -> str:
    for unit, length in (("d", 86400), ("h", 3600), ("m", 60)):
        if abs(seconds) >= 2 * length:
            return f"{int(seconds / length)}{unit}"
    return f"{int(seconds)}s"
