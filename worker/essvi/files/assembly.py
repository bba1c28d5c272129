"""From one underlying's rows to its `Chain`."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from essvi.errors import InputError
from essvi.files.cells.date_columns import MISSING
from essvi.files.chain import Chain
from essvi.files.columns import spots_and_forwards
from essvi.files.columns.groups import firsts, group
from essvi.files.columns.option_rows import OptionRows
from essvi.files.columns.underlyings import adjusted_roots
from essvi.files.markets import implied_settings, merged, stated_settings
from essvi.files.notes import Notes
from essvi.files.options import ChainOptions
from essvi.files.time.expiries import expiry_instants
from essvi.files.time.hours import Hours
from essvi.files.time.quote_times import Timing
from essvi.model.arrays import Bools, Ints
from essvi.settings.load import Settings
from essvi.settings.schedule import ALWAYS_OPEN
from essvi.text import counted
from essvi.times import MINUTE, micros

_LONGER_WINDOWS = (30, 60, 120, 240, 480)  # minutes
_ENOUGH_TRADED = 60


def assemble(
    name: str, rows: OptionRows, options: ChainOptions, settings: Settings, notes: Notes, file_name: str
) -> Chain:
    rows = _without_adjusted(name, rows, notes)
    chosen = stated_settings(settings, name) | dict(options.market)
    are_vols = options.prices == "vol" or (
        not options.prices and (rows.are_vols or spots_and_forwards.look_like_vols(rows))
    )
    if rows.is_call is None and not are_vols:
        raise InputError(
            "the file does not tell calls from puts; give --column right=NAME, or --right C or P if it holds "
            "one kind, or --prices vol if its figures are volatilities"
        )
    hours = _hours(name, rows, options, settings, chosen, notes, are_vols)
    ts, as_of = Timing(name, hours, options, notes, file_name).instants(rows)
    rows, ts = rows.select(ts != MISSING), ts[ts != MISSING]
    expiry = expiry_instants(rows, ts, hours, options, notes)
    live = expiry > ts + 1
    if not live.any():
        raise InputError(
            f"every option has expired by {hours.show(as_of)}; is that the quote time? (--as-of)"
        )
    if not live.all():
        notes.assume(f"left out {counted(int((~live).sum()), 'price')} of series that had expired")
    is_call = np.zeros(len(rows), bool) if rows.is_call is None else rows.is_call
    order = _without_duplicates(rows, group(ts, expiry, rows.strike, is_call), live, notes)
    rows = rows.select(order)
    chain = Chain(
        underlying=name,
        market=hours.market,
        as_of=as_of,
        assumptions=(),
        problems=tuple(notes.problems()),
        is_trades=rows.kind != "quote",
        place=rows.place,
        ts=ts[order],
        expiry=expiry[order],
        strike=rows.strike,
        is_call=is_call[order],
        bid=rows.bid,
        ask=rows.ask,
        size=rows.size,
        spot=rows.spot,
        own_spot=rows.spot,
        forward=rows.forward,
        discount=rows.discount,
    )
    chain = spots_and_forwards.with_levels(chain, notes)
    if are_vols:
        chain = spots_and_forwards.priced_from_vols(chain, rows.is_call, notes)
    elif (
        hours.market.premium == "cash" and "forward" not in options.columns and np.isnan(chain.discount).all()
    ):
        chain = spots_and_forwards.preferring_parity(chain, notes)
    if np.isnan(chain.spot).all():
        notes.assume("the file gives no spot (--spot)")
    elif options.spot is None:
        chain = spots_and_forwards.without_overnight_spot(chain, hours, notes)
    if rows.kind == "trade" and "window" not in chosen:
        chain = _with_enough_trades(chain, notes)
    return replace(chain, assumptions=tuple(notes.assumptions))


def _without_adjusted(name: str, rows: OptionRows, notes: Notes) -> OptionRows:
    if rows.root is None or not (adjusted := adjusted_roots(name, rows.root, rows.venue == "us")):
        return rows
    notes.assume(
        f"left out {counted(sum(adjusted.values()), 'price')} of the adjusted contracts of "
        f"{', '.join(sorted(adjusted)[:5])}, which deliver something other than {name}"
    )
    return rows.select(~np.isin(rows.root, list(adjusted)))


def _without_duplicates(rows: OptionRows, options: Ints, live: Bools, notes: Notes) -> Ints:
    """The rows to keep, in the order of `options`, which numbers each option at each instant."""
    shared = np.flatnonzero(live & (np.bincount(options)[options] > 1))
    figures = (np.nan_to_num(values[shared], neginf=0) for values in (rows.bid, rows.ask, rows.size))
    distinct = shared[firsts(group(options[shared], *figures, rows.trade_id[shared]))]
    keep = live.copy()
    keep[shared], keep[distinct] = False, True
    if repeats := shared.size - distinct.size:
        notes.assume(f"left out {counted(repeats, 'duplicate')}")
    if rows.kind != "trade" and (clashes := distinct.size - np.unique(options[distinct]).size):
        notes.assume(
            f"{counted(clashes, 'option')} had two different prices at one instant, of which one is used; "
            "if they are AM and PM series, give --column root=NAME"
        )
    kept = np.flatnonzero(keep)
    return kept[np.argsort(options[kept], kind="stable")]


def _hours(
    name: str,
    rows: OptionRows,
    options: ChainOptions,
    settings: Settings,
    chosen: dict[str, object],
    notes: Notes,
    are_vols: bool,
) -> Hours:
    """The market that the file implies, under the user's own choices."""
    implied = implied_settings(name, rows.venue)
    if chosen.get("calendar", implied.get("calendar")) != implied.get("calendar"):
        implied = {key: value for key, value in implied.items() if key == "exercise"}
    if rows.american is not None:
        implied["exercise"] = "american" if rows.american.any() else "european"
    elif chosen.get("calendar") in (ALWAYS_OPEN, "XBOM"):
        implied.pop("exercise", None)
    calendar = (implied | chosen).get("calendar")
    if calendar is None:
        notes.assume(
            f"the market is not known; used the calendar {settings.market(name).calendar} (--calendar)"
        )
    if options.prices or are_vols:
        chosen = chosen | {"premium": "coin" if options.prices == "coin" else "cash"}
    elif calendar == ALWAYS_OPEN and "premium" not in chosen and spots_and_forwards.look_like_coin(rows):
        notes.assume("premiums are in coin, as fractions of the forward (--prices)")
        implied["premium"] = "coin"
    if implied.get("exercise") == "american" and "exercise" not in chosen:
        evidence = "the file says so" if rows.american is not None else f"{name} looks like a stock or a fund"
        notes.assume(f"exercise is American, as {evidence} (--exercise)")
    return Hours(merged(settings.market(name), implied | chosen), known=calendar is not None)


def _with_enough_trades(chain: Chain, notes: Notes) -> Chain:
    """Lengthens the window until it holds enough options, or as many as a longer one would."""

    def traded(window: int) -> int:
        last = chain.since(chain.as_of - window)
        return len(firsts(group(last.expiry, last.strike, last.is_call)))

    usual = micros(chain.market.window)
    windows = [usual, *(minutes * MINUTE for minutes in _LONGER_WINDOWS if minutes * MINUTE > usual)]
    enough = min(_ENOUGH_TRADED, traded(windows[-1]))
    window = next(window for window in windows if traded(window) >= enough)
    if window == usual:
        return chain
    notes.assume(
        f"only {counted(traded(usual), 'option')} traded in the last {usual / MINUTE:g} minutes; "
        f"the window is {window // MINUTE} minutes (--window)"
    )
    return replace(chain, market=merged(chain.market, {"window": timedelta(microseconds=window)}))
