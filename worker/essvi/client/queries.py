"""What the clients ask of Redis and make of its answers, with no input or output of its own.

A query is a generator. It yields a batch of commands, is sent their replies, and returns its result, so
the blocking and the asyncio client run the same code.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any, TypeAlias, TypeVar

from pydantic import ValidationError

from essvi import keys
from essvi.client.errors import MissingSurfaceError, StaleSurfaceError, WithheldSurfaceError
from essvi.errors import InputError
from essvi.keys import StatusDocument
from essvi.names import name_fault
from essvi.pricing.reading import MalformedSurfaceError, describe
from essvi.publication_order import PublicationKey
from essvi.surface import Surface

T = TypeVar("T")
Query: TypeAlias = Generator[list[tuple[Any, ...]], list[Any], T]
Seconds: TypeAlias = float | timedelta

_BATCH = 100
"""The most documents in one round trip. A judgement: about a megabyte, which holds up no other client."""
_SCAN_STEP = 2000
"""Keys that one SCAN looks at. A judgement: few round trips among years of closes, each of them short."""


@dataclass(frozen=True)
class Entry:
    """All that Redis holds on one underlying now."""

    underlying: str
    surface: Surface | None
    status: StatusDocument | None
    error: InputError | None = None
    """Why a stored document could not be read."""


def checked_name(underlying: str) -> str:
    if (
        fault := name_fault(underlying)
        if isinstance(underlying, str)
        else "an underlying's name must be text"
    ):
        raise InputError(f"{underlying!r:.80}: {fault}")
    return underlying


def checked_names(names: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(map(checked_name, names)))


def seconds(name: str, value: Seconds | None) -> float | None:
    span = value.total_seconds() if isinstance(value, timedelta) else value
    if span is not None and not (isinstance(span, int | float) and span >= 0):
        raise InputError(f"{name} must be seconds or a timedelta, 0 or more, not {value!r}")
    return span


def latest(underlying: str, max_age: Seconds | None) -> Query[Surface]:
    limit = seconds("max_age", max_age)
    [(text, status_text)] = yield [("MGET", keys.latest(checked_name(underlying)), keys.status(underlying))]
    surface = None if text is None else read_surface(text, keys.latest(underlying))
    attempt = _lenient_status(status_text)
    if attempt and surface and _replaces(attempt, surface):
        surface = yield from close_of(underlying, attempt.trade_date)
    if attempt and surface and attempt.as_of <= surface.as_of:
        attempt = None
    if surface and limit is not None and surface.age() <= limit:
        return surface
    if attempt and attempt.state == "withheld":
        message = f"no current surface for {underlying!r}{_why(attempt)}"
        if surface:
            message += f"; the last good one, as of {surface.as_of.isoformat()}, needs a max age to admit it"
        raise WithheldSurfaceError(message, surface, attempt)
    if surface is None:
        raise MissingSurfaceError(f"Redis holds no surface for {underlying!r}{_why(attempt)}", None, attempt)
    if limit is not None:
        raise StaleSurfaceError(staleness(surface, limit) + _why(attempt), surface, attempt)
    return surface


def _replaces(status: StatusDocument, latest: Surface) -> bool:
    """Whether that day's final was restated as of an earlier close, which the `latest` key cannot follow."""
    return bool(status.revision) and status.trade_date == latest.trade_date and status.as_of < latest.as_of


def staleness(surface: Surface, limit: float) -> str:
    return (
        f"the {surface.underlying!r} surface is stale: as of {surface.as_of.isoformat()}, "
        f"it is {surface.age():,.0f} s old and the limit is {limit:,g} s"
    )


def close_of(underlying: str, trade_date: date | str, revision: int | None = None) -> Query[Surface]:
    day = trade_day(trade_date)
    if revision is not None:
        return (yield from _revision(underlying, day, revision))
    key = keys.close(checked_name(underlying), day)
    [(text, status_text)] = yield [("MGET", key, keys.status(underlying))]
    if text is not None:
        return read_surface(text, key)
    attempt = _lenient_status(status_text)
    if attempt and not (attempt.final and attempt.trade_date == day):
        attempt = None
    kind = WithheldSurfaceError if attempt and attempt.state == "withheld" else MissingSurfaceError
    raise kind(f"Redis holds no close of {day} for {underlying!r}{_why(attempt)}", None, attempt)


def revisions(underlying: str, trade_date: date | str) -> Query[list[Surface]]:
    day = trade_day(trade_date)
    current, replaced = keys.close(checked_name(underlying), day), keys.revisions(underlying, day)
    # In this order, a restatement between the two reads repeats a revision and loses none.
    text, earlier = yield [("GET", current), ("HVALS", replaced)]
    surfaces = [read_surface(each, replaced) for each in earlier]
    surfaces += [] if text is None else [read_surface(text, current)]
    by_revision = {surface.document.revision: surface for surface in surfaces}
    return [by_revision[revision] for revision in sorted(by_revision)]


def _revision(underlying: str, day: date, revision: int) -> Query[Surface]:
    if not (isinstance(revision, int) and revision >= 1):
        raise InputError(f"revision must be a whole number, 1 or more, not {revision!r}")
    held = {surface.document.revision: surface for surface in (yield from revisions(underlying, day))}
    if revision not in held:
        others = f"; it holds {', '.join(map(str, held))}" if held else ""
        raise MissingSurfaceError(
            f"Redis holds no revision {revision} of the close of {day} for {underlying!r}{others}"
        )
    return held[revision]


def history(underlying: str, count: int | None) -> Query[list[Surface]]:
    if count is not None and not (isinstance(count, int) and count >= 0):
        raise InputError(f"count must be a whole number, 0 or more, not {count!r}")
    key, newest = keys.history(checked_name(underlying)), b"+"
    surfaces: list[Surface] = []
    while wanted := _BATCH if count is None else min(_BATCH, count - len(surfaces)):
        [page] = yield [("XREVRANGE", key, newest, "-", "COUNT", wanted)]
        surfaces += [read_surface(fields.get(b"surface", b""), key) for _, fields in page]
        if len(page) < wanted:
            break
        newest = b"(" + page[-1][0]
    return surfaces[::-1]


def status(underlying: str) -> Query[StatusDocument | None]:
    [text] = yield [("GET", keys.status(checked_name(underlying)))]
    return None if text is None else _read_status(text)


def underlyings() -> Query[list[str]]:
    names, cursor = set(), 0
    while True:
        # One pass matches both `latest` and `status`, and none of the many closes.
        [(cursor, found)] = yield [("SCAN", cursor, "MATCH", "essvi:{*}:[ls]*", "COUNT", _SCAN_STEP)]
        for key in found:
            if name := _name_in(key.decode(errors="replace"), keys.latest, keys.status):
                names.add(name)
        if cursor == 0:
            return sorted(names)


def overview(names: Sequence[str]) -> Query[list[Entry]]:
    names = checked_names(names) or (yield from underlyings())
    entries: list[Entry] = []
    for start in range(0, len(names), _BATCH):
        batch = names[start : start + _BATCH]
        replies = yield [("MGET", keys.latest(name), keys.status(name)) for name in batch]
        entries += [_entry(name, *reply) for name, reply in zip(batch, replies, strict=True)]
    return entries


def announced(channel: bytes, text: bytes) -> Query[list[Surface]]:
    """The surface in a message, if this database holds it; else the newest that it does hold.

    Redis shares channels between its databases, so a message may be another deployment's. A restated
    close that a later surface has overtaken comes with that one after it.
    """
    name = _name_in(channel.decode(errors="replace"), keys.updates)
    if name is None:
        return []
    [newest] = yield [("GET", keys.latest(name))]
    held = [] if newest is None else [read_surface(newest, keys.latest(name))]
    if newest == text:
        return held
    try:
        surface = Surface.from_json(text)
    except InputError:
        return held
    if surface.document.revision_reason is not None:
        [close] = yield [("GET", keys.close(name, surface.trade_date))]
        later = [each for each in held if each.trade_date > surface.trade_date]
        return [surface, *later] if close == text else held
    entry = PublicationKey.of(surface.document).history_id
    [kept] = yield [("XREVRANGE", keys.history(name), entry, entry)]
    return [surface] if any(fields.get(b"surface") == text for _, fields in kept) else held


def _name_in(key: str, *kinds: Callable[[str], str]) -> str | None:
    """The underlying of a key, if the key is of one of these kinds."""
    name = key.partition("{")[2].partition("}")[0]
    return name if not name_fault(name) and any(key == kind(name) for kind in kinds) else None


def read_surface(text: bytes, key: str) -> Surface:
    try:
        return Surface.from_json(text)
    except InputError as error:
        raise type(error)(f"{key}: {error}") from None


def _entry(name: str, text: bytes | None, status_text: bytes | None) -> Entry:
    attempt = _lenient_status(status_text)
    try:
        return Entry(name, None if text is None else read_surface(text, keys.latest(name)), attempt)
    except InputError as error:
        return Entry(name, None, attempt, error)


def _read_status(text: bytes) -> StatusDocument:
    try:
        return StatusDocument.model_validate_json(text)
    except ValidationError as error:
        raise MalformedSurfaceError(f"not a valid status: {describe(error)}") from None


def _lenient_status(text: bytes | None) -> StatusDocument | None:
    """A status that this version cannot read must not cost the reader a sound surface."""
    try:
        return None if text is None else _read_status(text)
    except InputError:
        return None


def _why(attempt: StatusDocument | None) -> str:
    if attempt is None or attempt.state in ("ok", "degraded"):
        return ""
    outcome = "was withheld" if attempt.state == "withheld" else "failed"
    cause = ": ".join(filter(None, (attempt.reason, attempt.detail)))
    return f"; the attempt as of {attempt.as_of.astimezone(UTC).isoformat()} {outcome} ({cause!r})"


def trade_day(value: date | str) -> date:
    if isinstance(value, date) and not isinstance(value, datetime):
        return value
    try:
        return date.fromisoformat(str(value))
    except ValueError:
        raise InputError(f"the trade date must be a date or YYYY-MM-DD, not {value!r}") from None
