"""The flags that stand for market settings."""

from datetime import date, datetime
from typing import Annotated, Any, Literal

import typer

from essvi.errors import InputError
from essvi.text import quoted

PANEL = "Market settings"


def _flag(metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=PANEL, show_default=False)


def market_flags(
    calendar: Annotated[str | None, _flag("CODE", "An exchange code such as XNYS, or 24/7.")] = None,
    exercise: Annotated[Literal["european", "american"] | None, _flag(None, "The exercise style.")] = None,
    rate: Annotated[
        str | None, _flag("R", "A zero rate, as 0.04 or 4%; or a curve by years, as 0.25=4.3%,1=4.5%.")
    ] = None,
    curve: Annotated[str | None, _flag("NAME", "The `rates` events to follow.")] = None,
    dividend: Annotated[
        list[str] | None, _flag("DATE=AMOUNT", "Cash per share, by ex-date. Repeatable.")
    ] = None,
    futures: Annotated[
        bool | None, _flag(None, "Whether each expiry has its own future.", "--futures/--no-futures")
    ] = None,
    clock: Annotated[
        Literal["calendar", "trading"] | None, _flag(None, "How variance accrues between expiries.")
    ] = None,
    announcement: Annotated[
        list[str] | None, _flag("TS", "The instant of earnings or the like. Repeatable.")
    ] = None,
    window: Annotated[str | None, _flag("10m", "How far back a surface looks.")] = None,
    weights: Annotated[Literal["constant", "vega", "spread"] | None, _flag(None, "Of price errors.")] = None,
    butterfly: Annotated[Literal["gj", "mm"] | None, _flag(None, "The no-butterfly bound.")] = None,
) -> dict[str, object]:
    """The settings that were given, by key. Raises `InputError`."""
    given = {
        "calendar": calendar,
        "exercise": exercise,
        "rate": None if rate is None else _rates(rate),
        "curve": curve,
        "dividends": [_dividend(text) for text in dividend] if dividend else None,
        "futures": futures,
        "clock": clock,
        "announcements": [_announcement(text) for text in announcement] if announcement else None,
        "window": window,
        "weights": weights,
        "butterfly": butterfly,
    }
    return {key: value for key, value in given.items() if value is not None}


def _rate(text: str) -> float:
    return float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)


def _rates(text: str) -> object:
    """A curve may also be spelled as in the settings, which then read it."""
    if text.lstrip().startswith("["):
        return text
    try:
        if "=" not in text:
            return _rate(text)
        return [(float(years), _rate(rate)) for years, rate in (pair.split("=") for pair in text.split(","))]
    except ValueError:
        raise InputError(
            f"--rate takes 0.04, 4% or a curve by years such as 0.25=4.3%,1=4.5%, not {quoted(text)}"
        ) from None


def _dividend(text: str) -> tuple[date, float]:
    day, _, amount = text.partition("=")
    try:
        return date.fromisoformat(day.strip()), float(amount)
    except ValueError:
        raise InputError(
            f"--dividend takes DATE=AMOUNT, such as 2026-09-18=1.83, not {quoted(text)}"
        ) from None


def _announcement(text: str) -> datetime:
    """A date will not do: before the open and after the close are a session apart."""
    try:
        instant = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        instant = None
    if instant is None or instant.tzinfo is None:
        raise InputError(
            f"--announcement takes a time with its offset, such as 2026-08-26T16:20-04:00, not {quoted(text)}"
        )
    return instant
