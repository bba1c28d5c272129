"""`essvi price`: an option's price and Greeks, from Redis or from a surface file."""

import json
import os
import re
import sys
import warnings
from dataclasses import asdict
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Any, Literal

import typer

from essvi.cli.common.options import Config
from essvi.cli.common.output import write_line
from essvi.cli.common.redis_reader import RedisUrl, open_client
from essvi.client.errors import MissingSurfaceError, StaleSurfaceError
from essvi.client.queries import staleness, trade_day
from essvi.errors import EssviError, InputError
from essvi.pricing.arguments import LONGEST, calls, positive
from essvi.pricing.dropped import DroppedExpiryWarning
from essvi.pricing.pricer import Exercise, Pricer
from essvi.publication_order import PublicationKey
from essvi.settings.base import parse_duration
from essvi.surface import Surface
from essvi.surface_file import read_surfaces
from essvi.text import printable
from essvi.times import SECOND, YEAR, micros, to_text

_FILE_ENDINGS = (".json", ".jsonl", ".ndjson", ".gz", ".csv", ".txt")
_GREEKS = ("delta", "gamma", "vega", "theta", "rho")


def command(
    source: Annotated[
        str | None, typer.Argument(help="An underlying in Redis, or a surface file; - is standard input.")
    ] = None,
    *,
    expiry: Annotated[
        str,
        typer.Option(
            "--expiry",
            "-t",
            help="A date (2026-06-19), an instant with an offset, days (30d) or years (0.25).",
        ),
    ],
    strike: Annotated[
        list[float] | None, typer.Option("--strike", "-k", help="May be repeated. Default: the forward.")
    ] = None,
    delta: Annotated[
        list[float] | None, typer.Option(help="The strike with this European delta, such as 0.25 or -0.25.")
    ] = None,
    right: Annotated[str | None, typer.Option("--right", "-r", help="C or P. Default: both.")] = None,
    spot: Annotated[float | None, typer.Option(help="Move the surface to this spot.")] = None,
    sticky: Annotated[
        Literal["strike", "moneyness"], typer.Option(help="What the Greeks hold as the spot moves.")
    ] = "strike",
    refined: Annotated[bool, typer.Option("--refined", help="Use the refined surface.")] = False,
    underlying: Annotated[
        str | None, typer.Option(help="Which one, in Redis or in a file of several.")
    ] = None,
    close: Annotated[str | None, typer.Option(metavar="DATE", help="That day's final surface.")] = None,
    max_age: Annotated[str | None, typer.Option(help="Refuse an older surface: 60s, 5m, 1d.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object an option.")] = False,
    redis: RedisUrl = None,
    config: Config = None,
    exercise: Annotated[
        Literal["european", "american"] | None, typer.Option(help="Default: that of the options quoted.")
    ] = None,
    revision: Annotated[int | None, typer.Option(min=1, help="Of --close. Default: the highest.")] = None,
) -> None:
    """Price an option from Redis or from a surface file.

    For example: essvi price SPX --expiry 2026-06-19 --strike 6000 --right C
    """
    limit, day = _age_limit(max_age), None if close is None else trade_day(close)
    if revision is not None and day is None:
        raise InputError("--revision is that of a final surface: give --close too")
    if source is not None and _is_file(source):
        surface = _from_file(source, underlying, day, revision)
    else:
        name = _one_name(source, underlying)
        with open_client(config, redis) as client:
            surface = client.close_of(name, day, revision) if day else client.latest(name, limit)
    if limit is not None and surface.age() > limit:
        raise StaleSurfaceError(staleness(surface, limit))
    pricer = _refined(surface) if refined else surface
    t = _maturity(pricer, expiry)
    facts = _facts(pricer, t, spot) | {"model": "refined" if refined else "essvi", "sticky": sticky}
    facts["exercise"] = exercise = exercise or pricer.document.exercise
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DroppedExpiryWarning)
        levels, sides = zip(*_options(pricer, t, spot, strike or [], delta or [], right), strict=True)
        greeks = asdict(pricer.greeks(levels, t, sides, spot, sticky=sticky, exercise=exercise))
    options = [
        {"right": side, "strike": level, **{name: float(values[n]) for name, values in greeks.items()}}
        for n, (level, side) in enumerate(zip(levels, sides, strict=True))
    ]
    for caution in dict.fromkeys([*(str(each.message) for each in caught), *_cautions(pricer, t, exercise)]):
        print(f"essvi: {printable(caution)}", file=sys.stderr)
    write_line(
        "\n".join(json.dumps(facts | option) for option in options) if as_json else _table(facts, options)
    )


def _age_limit(text: str | None) -> float | None:
    try:
        return None if text is None else parse_duration(text + "s" * text.isdigit()).total_seconds()
    except ValueError as error:
        raise InputError(f"--max-age: {error}") from None


def _is_file(source: str) -> bool:
    if source == "-" or source.lower().endswith(_FILE_ENDINGS) or source.startswith(("/", "./", "../")):
        return True
    return os.path.isfile(source)  # noqa: PTH113  (Path.is_file raises on a name that is too long.)


def _one_name(source: str | None, underlying: str | None) -> str:
    names = {source, underlying} - {None}
    if not names:
        raise InputError("name an underlying in Redis, or a surface file")
    if len(names) > 1:
        raise InputError(f"there is no file {source!r} to find {underlying!r} in")
    return str(names.pop())


def _from_file(path: str, underlying: str | None, day: date | None, revision: int | None) -> Surface:
    """The newest surface of one underlying, or its final of one day."""
    chosen: dict[str, Surface | None] = {}
    for surface in read_surfaces(path):
        newest = chosen.setdefault(surface.underlying, None)
        wanted = day is None or (surface.status == "final" and surface.trade_date == day)
        wanted &= revision in (None, surface.document.revision)
        if wanted and (
            newest is None or PublicationKey.of(surface.document) >= PublicationKey.of(newest.document)
        ):
            chosen[surface.underlying] = surface
    name = next(iter(chosen)) if underlying is None and len(chosen) == 1 else underlying
    if name is None or name not in chosen:
        raise InputError(f"{path} holds {', '.join(map(repr, sorted(chosen)))}: choose with --underlying")
    if (found := chosen[name]) is None:
        which = "" if revision is None else f"revision {revision} of the "
        raise MissingSurfaceError(f"{path} holds no {which}close of {day} for {name!r}")
    return found


def _refined(surface: Surface) -> Pricer:
    if surface.refined is None:
        why = surface.fit.refine_skipped or "set `refine` in the settings, or use `essvi fit --refine`"
        raise EssviError(f"the {surface.underlying!r} surface has no refined block: {printable(why)}")
    return surface.refined


def _maturity(pricer: Pricer, text: str) -> float:
    """Years to the expiry. For a published expiry that is its own `t`, however it was rounded."""
    try:
        when = _parse_expiry(text.strip())
    except ValueError:
        forms = "a date (2026-06-19), an instant with an offset, days (30d) or years (0.25)"
        raise InputError(f"--expiry {text!r} is not {forms}") from None
    if isinstance(when, float):
        if when > LONGEST:
            raise InputError(f"--expiry {text} would be {when:,g} years; write a date as 2026-06-19")
        return float(pricer.years(when))
    instant = when if isinstance(when, datetime) else _instant_on(when, pricer.expiries)
    published = dict(zip(pricer.expiries, pricer.maturities.tolist(), strict=True))
    return published.get(instant) or float(pricer.years(instant))


def _parse_expiry(text: str) -> float | date | datetime:
    if re.match(r"\d{4}-", text):
        return date.fromisoformat(text) if len(text) <= len("YYYY-MM-DD") else datetime.fromisoformat(text)
    return float(text[:-1]) / 365.0 if text.lower().endswith("d") else float(text)


def _instant_on(day: date, expiries: tuple[datetime, ...]) -> datetime:
    """The expiry on that UTC date; if there is none, the time of day of the nearest."""
    instants = [expiry.astimezone(UTC) for expiry in expiries]
    same_day = [to_text(micros(instant)) for instant in instants if instant.date() == day]
    if len(same_day) > 1:
        raise InputError(f"{day} has several expiries: pass --expiry {' or '.join(same_day)}")
    return datetime.combine(day, min(instants, key=lambda instant: abs(instant.date() - day)).timetz())


def _options(
    pricer: Pricer, t: float, spot: float | None, strikes: list[float], deltas: list[float], right: str | None
) -> list[tuple[float, str]]:
    sides = "CP" if right is None else "C" if calls(right) else "P"
    levels = strikes if strikes or deltas else [pricer.forward(t, spot)]
    options = [(float(positive("--strike", level)), side) for level in levels for side in sides]
    for delta in deltas:
        level, side = pricer.strike_from_delta(delta, t, spot), "C" if delta > 0.0 else "P"
        if side not in sides:
            raise InputError(f"--delta {delta:g} contradicts --right: a put's delta is negative")
        options.append((level, side))
    return options


def _facts(pricer: Pricer, t: float, spot: float | None) -> dict[str, Any]:
    published = dict(zip(pricer.maturities.tolist(), pricer.expiries, strict=True))
    expiry = published.get(t) or pricer.as_of + timedelta(seconds=round(t * YEAR / SECOND, 3))
    return {
        "underlying": pricer.underlying,
        "as_of": to_text(micros(pricer.as_of)),
        "status": pricer.status,
        "quality": pricer.quality.state,
        "spot": spot or pricer.spot,
        "expiry": to_text(micros(expiry)),
        "t": t,
        "forward": pricer.forward(t, spot),
        "discount": pricer.discount(t),
    }


def _cautions(pricer: Pricer, t: float, exercise: Exercise) -> list[str]:
    cautions = []
    if pricer.quality.state != "ok":
        cautions.append(
            f"the surface is degraded: {'; '.join(pricer.quality.notes or pricer.quality.reasons)}"
        )
    if pricer.document.exercise == "american" and exercise == "european":
        cautions.append("these options are American; the price is that of a European one")
    if pricer.document.futures:
        if t not in pricer.maturities:
            cautions.append("each expiry has its own future, and none has this one: it is an interpolation")
    elif pricer.spot is None:
        cautions.append("the surface has no spot, so its first forward stands in for the Greeks")
    if t > pricer.maturities[-1]:
        cautions.append(f"extrapolated beyond the last expiry, {to_text(micros(pricer.expiries[-1]))}")
    flags = [flag for s in pricer.document.slices if s.t == t for flag in s.flags]
    return cautions + [f"this expiry is flagged: {flag}" for flag in flags]


def _table(facts: dict[str, Any], options: list[dict[str, Any]]) -> str:
    """Plain text, so that a narrow terminal never cuts a digit off."""
    rows = [["right", "strike", "price", "vol", *_GREEKS]]
    for option in options:
        figures = [f"{option['strike']:.8g}", f"{option['price']:.7g}", f"{option['vol']:.2%}"]
        rows.append([option["right"], *figures, *(f"{option[name]:.5g}" for name in _GREEKS)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    spot = "no spot" if facts["spot"] is None else f"spot {facts['spot']:.8g}"
    lines = [
        "{underlying} {status} as of {as_of}, {model}, ".format_map(facts) + spot,
        "expiry {expiry}, t {t:.6f}, forward {forward:.8g}, discount {discount:.6f}".format_map(facts),
        "",
        *("  ".join(map(str.rjust, row, widths)) for row in rows),
        "",
        f"{facts['exercise'].capitalize()} exercise. "
        f"Greeks are sticky {facts['sticky']}, per 1.00 of vol or rate and per year.",
    ]
    return "\n".join(map(printable, lines))
