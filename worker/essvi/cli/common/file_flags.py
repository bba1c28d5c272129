"""What the commands that take files share: the flags, and reading with the assumptions printed."""

import functools
import inspect
import json
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import date, time, timedelta
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated, Any

import typer

from essvi.cli.common.market_flags import market_flags
from essvi.errors import InputError
from essvi.files.fit_input import FitInput, read_moment
from essvi.files.options import ChainOptions, DateOrder, Prices
from essvi.files.streams.feed import Feed
from essvi.settings import MarketSettings, load_settings
from essvi.text import printable, quoted

if TYPE_CHECKING:
    from essvi.engine.fit.oneshot import Calibration

_QUIET_SECONDS = 5  # between lines of progress; a judgement, so that most files show none

ChainFile = Annotated[
    Path,
    typer.Argument(metavar="FILE", help="A chain (CSV, JSON, Parquet, xlsx) or events; - is standard input."),
]
Files = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="Events (JSON Lines) or chains; - is standard input.")
]


def _file(metavar: str | None, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="What a file leaves open")


def _file_flags(
    underlying: Annotated[str | None, _file("NAME", "Which underlying is meant, or its name.")] = None,
    as_of: Annotated[
        str | None, _file("TS", "The quote time, or the instant to pick. A date means its close.")
    ] = None,
    spot: Annotated[float | None, _file("S", "The price of the underlying.")] = None,
    column: Annotated[
        list[str] | None, _file("ROLE=NAME", "A column's role, such as bid=Geld. Repeatable.")
    ] = None,
    expiry: Annotated[str | None, _file("DATE", "The expiry of a file that has one and omits it.")] = None,
    right: Annotated[str | None, _file("C|P", "For a file of calls alone, or puts alone.")] = None,
    prices: Annotated[Prices | None, _file(None, "Money, fractions of the forward, or implied vols.")] = None,
    zone: Annotated[str | None, _file("ZONE", "For times with none: UTC, America/New_York.")] = None,
    date_order: Annotated[DateOrder | None, _file(None, "How to read 03/04/05.")] = None,
    decimal: Annotated[str | None, _file(".|,", "The decimal mark.")] = None,
    encoding: Annotated[str | None, _file("NAME", "A code page, such as cp1251.")] = None,
    sheet: Annotated[str | None, _file("NAME", "The sheet of a workbook.")] = None,
    price_scale: Annotated[float | None, _file("N", "Divide the prices by this, as by a multiplier.")] = None,
    strike_scale: Annotated[float | None, _file("N", "Divide the strikes by this.")] = None,
    expiry_day: Annotated[str | None, _file("third-friday", "The day of expiries given as months.")] = None,
) -> ChainOptions:
    columns = {}
    for pair in column or ():
        role, equals, name = pair.partition("=")
        if not equals:
            raise InputError(f"--column takes ROLE=NAME, such as bid=Geld, not {quoted(pair)}")
        columns[role.strip().lower()] = name.strip()
    return ChainOptions(
        underlying,
        as_of,
        spot,
        expiry,
        right,
        columns,
        prices,
        zone,
        date_order,
        decimal,
        encoding,
        sheet,
        price_scale=price_scale,
        strike_scale=strike_scale,
        expiry_day=expiry_day,
    )


def chain_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Turns a command's parameter `flags` into the shared options. Its own win where the names clash."""
    own = {name: p for name, p in inspect.signature(command).parameters.items() if name != "flags"}
    of_file, of_market = (
        {name: p for name, p in inspect.signature(group).parameters.items() if name not in own}
        for group in (_file_flags, market_flags)
    )

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        flags = _file_flags(**{name: given.pop(name) for name in of_file if name in given})
        market = market_flags(**{name: given.pop(name) for name in of_market if name in given})
        command(flags=replace(flags, market=market), **given)

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (own | of_file | of_market).values()]
    vars(wrapper)["__signature__"] = inspect.Signature(parameters)
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper


def tell(text: str) -> None:
    """One line on standard error."""
    print(printable(text), file=sys.stderr)


def tell_of(file: str, problems: Iterable[str], assumptions: Iterable[str], about: str = "") -> None:
    for problem in problems:
        tell(f"{file}: {problem}")
    for assumption in assumptions:
        tell(f"assumed{about}: {assumption}")


def with_market(flags: ChainOptions, **market: object) -> ChainOptions:
    """The flags, with a command's own market settings and a line of progress every few seconds."""
    given = {key: value for key, value in market.items() if value is not None}
    due = monotonic() + _QUIET_SECONDS

    def show(share: float) -> None:
        nonlocal due
        if monotonic() >= due:
            due = monotonic() + _QUIET_SECONDS
            tell(f"reading: {share:.0%}")

    return replace(flags, market={**flags.market, **given}, on_progress=show)


def load_chain(file: Path, flags: ChainOptions, config: Path | None, **market: object) -> FitInput:
    """The events of one surface, without loading the solver. Keywords override market settings."""
    found = read_moment(file, with_market(flags, **market), load_settings(config))
    tell_of(str(file), found.problems, found.assumptions)
    return found


def calibrate_file(file: Path, flags: ChainOptions, config: Path | None, **market: object) -> "Calibration":
    found = load_chain(file, flags, config, **market)
    from essvi.files.fit import calibrate_moment  # Numba is slow to load: a mistake is reported first

    return calibrate_moment(found, load_settings(config))


def open_feed(
    files: Sequence[Path], flags: ChainOptions, config: Path | None, remote: bool = False, **market: object
) -> Feed:
    """With `remote`, also names the settings that the worker needs and the settings file lacks."""
    settings = load_settings(config)
    feed = Feed(files, with_market(flags, **market), settings, remote)
    feed.on_skip = lambda file, line, cause: tell(f"{file}: line {line}: {cause}")
    told = set()
    for file, chain in feed.chains:
        about = f" for {chain.underlying} in {file}" if len(feed.chains) > 1 else ""
        tell_of(file, () if file in told else chain.problems, chain.assumptions, about)
        told.add(file)
    for name in dict.fromkeys(chain.underlying for _, chain in feed.chains if remote):
        if lacking := _differences(feed.settings.market(name), settings.market(name)):
            tell(f'the worker needs these settings:  [underlyings."{name}"]  {"  ".join(lacking)}')
    return feed


def _differences(needed: MarketSettings, given: MarketSettings) -> list[str]:
    keys = [key for key, value in needed if value != getattr(given, key) and key != "expiry_time"]
    return [f"{key} = {_as_toml(getattr(needed, key))}" for key in keys]


def _as_toml(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_as_toml, value))}]"
    if isinstance(value, timedelta):
        return f'"{value.total_seconds():g}s"'
    if isinstance(value, time):
        return f'"{value:%H:%M}"'
    return json.dumps(value.isoformat() if isinstance(value, date) else value)
