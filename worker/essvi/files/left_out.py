"""Rows that are sound, and yet no evidence of the surface."""

from dataclasses import replace
from datetime import date

import numpy as np

from essvi.errors import InputError
from essvi.files.columns.groups import firsts, group
from essvi.files.columns.option_rows import OptionRows
from essvi.files.notes import Notes
from essvi.files.time.hours import Hours
from essvi.market.roots import Series, series_of
from essvi.model.arrays import Bools, Ints
from essvi.text import counted
from essvi.times import DAY, EPOCH

_LEAST_TRADED = 5
"""The default of `min_options`: fewer could not give a sound surface by themselves."""
_ONE_ROOT_SINCE = (date(2010, 6, 1) - EPOCH.date()).days * DAY
"""Until OCC's change of symbols in the spring of 2010, a stock had several standard roots."""


def without_adjusted(name: str, rows: OptionRows, hours: Hours, notes: Notes) -> tuple[OptionRows, int]:
    """Without the series that deliver something other than the underlying; and how many options those are."""
    if rows.root is None:
        return rows, 0
    as_a_worker = {root: hours.schedule.series(root, name) for root in set(rows.root.tolist())}
    if not any(as_a_worker.values()):
        return rows, 0
    is_old = rows.expiry is not None and rows.expiry.value.min() < _ONE_ROOT_SINCE
    is_us = rows.venue == "us" or (hours.market.exercise == "american" and not is_old)
    series = {
        root: series_of(root, name, us_listed=is_us) if own else own for root, own in as_a_worker.items()
    }
    if (best := min(series.values())) == Series.ADJUSTED and name in min(series):
        raise InputError(f"all its options are adjusted series, of the root {min(series)}")
    adjusted = sorted(root for root, own in series.items() if own != best)
    is_out = np.isin(rows.root, adjusted)
    # What is kept goes without its root if a worker, which knows less, would leave it out.
    doubted = np.isin(rows.root, [root for root, own in as_a_worker.items() if own])
    kept, out = replace(rows, root=np.where(doubted, "", rows.root)).select(~is_out), rows.select(is_out)
    if not adjusted:
        return kept, 0
    keys = [key for key in (out.expiry.value if out.expiry else None, out.is_call) if key is not None]
    count = int(group(*keys, out.strike).max()) + 1
    notes.assume(
        f"left out {counted(count, 'option')} of the adjusted contracts of {', '.join(adjusted[:5])}, "
        f"which deliver something other than {name}"
    )
    return kept, count


def without_untraded(rows: OptionRows, notes: Notes) -> OptionRows:
    """An exchange settles a contract that did not trade by a formula, often with one vol for all strikes."""
    if rows.untraded is None or not (count := int(rows.untraded.sum())):
        return rows
    if len(rows) - count < _LEAST_TRADED:
        notes.assume("almost nothing traded, so the settlement prices are the exchange's own estimates")
        return rows
    notes.assume(
        f"left out {counted(count, 'settlement price')} of contracts that did not trade (--column size=)"
    )
    return rows.select(~rows.untraded)


def without_duplicates(rows: OptionRows, options: Ints, live: Bools, notes: Notes, one_expiry: bool) -> Ints:
    """The rows to keep, in the order of `options`, which numbers each option at each instant."""
    if options.max() + 1 == options.size:
        order = options.argsort()
        return order[live[order]]
    shared = np.flatnonzero(live & (np.bincount(options)[options] > 1))
    figures = (np.nan_to_num(values[shared], neginf=0) for values in (rows.bid, rows.ask, rows.size))
    distinct = shared[firsts(group(options[shared], *figures, rows.trade_id[shared]))]
    keep = live.copy()
    keep[shared], keep[distinct] = False, True
    if rows.kind != "trade" and 2 * (shared if one_expiry else distinct).size > live.sum():
        _refuse_if_merged(
            options[shared if one_expiry else distinct], int(np.unique(options[live]).size), rows
        )
    if repeats := shared.size - distinct.size:
        notes.assume(f"left out {counted(repeats, 'duplicate')}")
    if rows.kind != "trade" and (clashes := distinct.size - np.unique(options[distinct]).size):
        notes.assume(
            f"{counted(clashes, 'option')} had two different prices at one instant, of which one is used; "
            "if they are AM and PM series, give --column root=NAME"
        )
    kept = np.flatnonzero(keep)
    return kept[np.argsort(options[kept], kind="stable")]


def _refuse_if_merged(repeated: Ints, count: int, rows: OptionRows) -> None:
    """Most options coming twice means that something which tells them apart was not read."""
    if 2 * np.count_nonzero(np.bincount(repeated) > 1) > count:
        raise InputError(
            "most options have several prices at one instant, so the file tells apart times, expiries, "
            "underlyings or AM and PM series in a column that was not recognised; name it with "
            "--column ts=NAME, "
            f"expiry=NAME, underlying=NAME or root=NAME{rows.unused_dates}"
        )
