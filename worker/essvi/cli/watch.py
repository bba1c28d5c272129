"""`essvi watch`: a live table of the underlyings in Redis."""

import time
from contextlib import suppress
from typing import Annotated

import typer
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from essvi.cli.options import Config
from essvi.cli.reader import RedisUrl, open_client, printable
from essvi.client import SurfaceClient
from essvi.client.errors import RedisUnavailableError
from essvi.client.queries import Entry
from essvi.errors import InputError
from essvi.settings.base import parse_duration
from essvi.surface import Surface

_ATM_MATURITY = 30 / 365
_FIGURES = ("Age", "Spot", "ATM 30d", "Error bp", "Inside")
_STYLES = {"ok": "green", "degraded": "yellow"}
_FRAME_LINES = 3  # The header and the two lines that may follow the table.
_UNLIMITED_WIDTH = 1000


def command(
    underlyings: Annotated[list[str] | None, typer.Argument(help="Default: all that Redis holds.")] = None,
    every: Annotated[str, typer.Option(help="How often to read Redis.")] = "1s",
    once: Annotated[
        bool, typer.Option("--once", help="Print one table and stop, as when the output is no terminal.")
    ] = False,
    redis: RedisUrl = None,
    config: Config = None,
) -> None:
    """Show each underlying's age, status, at-the-money vol and fit. Those in trouble come first."""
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
    outage = ""
    with Live(console=console, auto_refresh=False) as live:
        while True:
            live.update(render(entries, outage, console.height - _FRAME_LINES), refresh=True)
            time.sleep(pause)
            try:
                entries, outage = client.overview(*names), ""
            except RedisUnavailableError as error:
                outage = str(error)


def render(entries: list[Entry], outage: str = "", room: int | None = None) -> Group:
    """At most `room` rows, of one line each; with no limit, long notes wrap."""
    table = Table(box=None, pad_edge=False, padding=(0, 1))
    for title in ("Underlying", "Status", "State"):
        table.add_column(title, no_wrap=True)
    for title in _FIGURES:
        table.add_column(title, justify="right", no_wrap=True)
    table.add_column("Note")
    judged = sorted(((*_state(entry), entry) for entry in entries), key=lambda row: row[0] == "ok")
    shown = judged if room is None else judged[: max(room, 1)]
    for state, note, entry in shown:
        table.add_row(
            Text(entry.underlying),
            entry.surface.status if entry.surface else "-",
            Text(state, _STYLES.get(state, "bold red")),
            *(_figures(entry.surface) if entry.surface else ["-"] * len(_FIGURES)),
            Text(printable(note), no_wrap=room is not None, overflow="ellipsis" if room else "fold"),
        )
    lines = [] if entries else [Text("Redis holds no surface yet.")]
    if len(shown) < len(judged):
        lines.append(Text(f"and {len(judged) - len(shown)} more: name some, or use --once"))
    if outage:
        lines.append(Text(f"Not current: {printable(outage)}", "bold red", no_wrap=True, overflow="ellipsis"))
    return Group(table, *lines)


def _state(entry: Entry) -> tuple[str, str]:
    """How the last attempt ended, and why."""
    surface, status = entry.surface, entry.status
    if entry.error:
        return "unreadable", str(entry.error)
    if status and status.state in ("withheld", "failed") and not (surface and surface.as_of >= status.as_of):
        cause = ": ".join(filter(None, (status.reason, status.detail)))
        return status.state, f"no close: {cause}" if status.final else cause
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
