"""Which column of dates is the quote time, which the expiry, and which neither."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from essvi.errors import InputError
from essvi.files.cells.dates import Stamp, parse_stamp
from essvi.files.cells.partial_dates import are_partial
from essvi.files.columns.groups import group
from essvi.files.columns.layout import Layout
from essvi.files.columns.roles import words
from essvi.files.columns.synonyms import DOWNLOAD_WORDS, OTHER_DATE_WORDS
from essvi.files.formats.table import Column, is_blank
from essvi.files.notes import Notes
from essvi.files.options import ChainOptions
from essvi.model.arrays import Ints
from essvi.text import quoted
from essvi.times import DAY

_DOWNLOADED_WITHIN = (-0.05, 1.5)
"""Days from the midnight that begins a stated date: from the open in Sydney, in UTC, to before the next
open in New York."""


def settle_dates(layout: Layout, options: ChainOptions, notes: Notes) -> None:
    """Corrects `layout.columns`. Raises `InputError`."""
    columns = layout.columns
    if "expiry" in columns:
        _settle_expiry(layout)
    if "ts" in columns and "ts" not in layout.chosen:
        _prefer_stated_date(layout, notes)
    unnamed = [c for c in layout.rivals["dates"] if not OTHER_DATE_WORDS & set(words(c.name).split())]
    if options.expiry is not None and not {"expiry", "symbol", "t", "days"} & set(columns):
        _refuse_to_merge(unnamed, layout)
    elif not {"expiry", "symbol"} & {*columns, *layout.chosen} and (found := _expiry_among(unnamed, layout)):
        columns["expiry"] = found
        notes.assume(f"the dates in {quoted(found.name)} are the expiries (--column expiry=NAME)")
    if "ts" in columns and "ts" not in layout.chosen and _are_last_trades(layout):
        notes.assume(f"the dates in {quoted(columns['ts'].name)} are those of last trades (--column ts=NAME)")
        columns.setdefault("traded_at", columns.pop("ts"))


def take_unnamed_quote_time(layout: Layout, notes: Notes) -> None:
    """For a file that seems to state none: a column of an unknown name that has one day, before expiry."""
    expiry = layout.columns.get("expiry")
    last = max(_days(expiry), default=np.inf) if expiry else np.inf
    for column in layout.rivals["dates"]:
        days = _days(column)
        is_other = column is expiry or OTHER_DATE_WORDS & set(words(column.name).split())
        if (
            days
            and not is_other
            and not are_partial(column)
            and max(days) - min(days) < 1
            and max(days) < last
        ):
            layout.columns["ts"] = column
            notes.assume(f"the quote time is that in {quoted(column.name)} (--column ts=NAME)")
            return


def unused_dates(layout: Layout) -> str:
    """For a message that asks for a time or an expiry."""
    used = {index for column in layout.columns.values() for index in column.indices}
    names = [quoted(column.name) for column in layout.rivals["dates"] if not used & set(column.indices)]
    return f"; there are dates in {', '.join(names[:4])}" if names else ""


def _stamps(column: Column) -> list[Stamp]:
    stamps = []
    for cell in column.sample():
        with suppress(ValueError):
            stamps.append(parse_stamp(cell))
    return stamps


def _days(column: Column) -> list[float]:
    """Some of the column's times, roughly: zones are ignored, and so are dates that read in two ways."""
    stamps = _stamps(column)
    orders = set.intersection(*(set(stamp.days) for stamp in stamps)) if stamps else set()
    orders = orders - {"ymd"} or orders
    readings = [{stamp.days[order] for order in orders} for stamp in stamps]
    return [
        days.pop() + (s.clock or 0) / DAY for s, days in zip(stamps, readings, strict=True) if len(days) == 1
    ]


def _settle_expiry(layout: Layout) -> None:
    """Prefers whole dates, and repeats an expiry that is written once above its options."""
    candidates = [layout.columns["expiry"], *layout.rivals.get("expiry", ())]
    column = next((column for column in candidates if not are_partial(column)), candidates[0])
    if (blank := column.where(is_blank)).mean() > 0.5 and not blank[0]:
        above = np.maximum.accumulate(np.where(blank, 0, np.arange(blank.size)))
        column = replace(column, codes=column.codes[above])
    layout.columns["expiry"] = column


def _prefer_stated_date(layout: Layout, notes: Notes) -> None:
    """When a file was written is the quote time only if that is the day which the file states."""
    written = layout.columns["ts"]
    if not _tells_of_download(written) or not (own := _days(written)):
        return
    for rival in layout.rivals.get("ts", ()):
        if not _tells_of_download(rival) and (days := _days(rival)):
            if not _DOWNLOADED_WITHIN[0] <= max(own) - int(max(days)) <= _DOWNLOADED_WITHIN[1] or (
                len(set(map(int, days))) > 1 == len(set(own))
            ):
                layout.columns["ts"] = rival
                notes.assume(
                    f"the quote time is that in {quoted(rival.name)}, as {quoted(written.name)} "
                    "is of another "
                    "day (--column ts=NAME)"
                )
            return


def _tells_of_download(column: Column) -> bool:
    return bool(DOWNLOAD_WORDS & set(words(column.name).split()))


def _keys(layout: Layout, roles: tuple[str, ...]) -> list[Ints]:
    return [layout.columns[role].identities() for role in roles if role in layout.columns]


def _are_last_trades(layout: Layout) -> bool:
    """Dates that differ within an expiry, in a file that lists each option once, are not quote dates."""
    column = layout.columns["ts"]
    stamps = _stamps(column)
    if len(stamps) < 2 or all(stamp.clock for stamp in stamps):
        return False
    options = _keys(layout, ("underlying", "root", "expiry", "days", "t", "symbol", "strike", "right"))
    if not options or group(*options).max() + 1 < 0.9 * len(layout.places):
        return False
    expiries = _keys(layout, ("underlying", "expiry", "days", "t")) or [
        np.zeros(len(layout.places), np.int64)
    ]
    return bool(group(*expiries, column.identities()).max() + 1 > 2 * (group(*expiries).max() + 1))


def _expiry_among(unnamed: list[Column], layout: Layout) -> Column | None:
    """A column that goes with the times to expiry, or else the one whose dates follow all the others."""
    for role in {"days", "t"} & set(layout.columns):
        instants = _keys(layout, ("ts",))
        for column in unnamed:
            dates, lives = column.identities(), layout.columns[role].identities()
            if (
                dates.any()
                and group(*instants, dates, lives).max()
                == group(*instants, dates).max()
                == group(*instants, lives).max()
            ):
                return column
    others = [*unnamed, *filter(None, [layout.columns.get("ts")])]
    later = [
        column
        for column in unnamed
        if (own := _days(column))
        and len(others) > 1
        and all(max(own) > max(_days(other), default=np.inf) + 1 for other in others if other is not column)
    ]
    return later[0] if later else None


def _refuse_to_merge(unnamed: list[Column], layout: Layout) -> None:
    """A column with a few dates, each in many rows, tells expiries apart."""
    for column in unnamed:
        cells = list(dict.fromkeys(cell for cell in column.values if not is_blank(cell)))
        are_timed = any(stamp.clock for stamp in _stamps(column)) and np.ptp(_days(column) or [0]) < 1
        if 1 < len(cells) <= len(layout.places) / 4 and not are_timed:
            raise InputError(
                f"--expiry is for a file of one expiry, and {quoted(column.name)} tells apart "
                f"{quoted(cells[0])} and {quoted(cells[1])}; give --column expiry={column.name[:40]} in its "
                "place, or name it with --column ts=NAME if they are quote times"
            )
