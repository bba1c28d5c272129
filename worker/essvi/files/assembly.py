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
from essvi.files.left_out import without_adjusted, without_duplicates, without_untraded
from essvi.files.markets import implied_settings, known_name, merged, stated_settings
from essvi.files.notes import Notes
from essvi.files.options import ChainOptions
from essvi.files.time.expiries import expiry_instants
from essvi.files.time.hours import Hours, hours_of
from essvi.files.time.quote_times import Timing
from essvi.model.arrays import Ints
from essvi.settings.load import Settings
from essvi.settings.schedule import ALWAYS_OPEN
from essvi.text import counted
from essvi.times import MINUTE, micros

_LONGER_WINDOWS = (30, 60, 120, 240, 480)  # minutes: doubling, up to a whole session
_ENOUGH_TRADED = 60
"""Options in a window of trades. A judgement: about ten for each of half a dozen expiries."""


def assemble(
    name: str, rows: OptionRows, options: ChainOptions, settings: Settings, notes: Notes, file_name: str
) -> Chain:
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
    rows, adjusted = without_adjusted(name, rows, hours, notes)
    rows, ts, expiry, as_of = _timed(
        without_untraded(rows, notes), Timing(name, hours, options, notes, file_name)
    )
    live = expiry > ts + 1
    if not live.all():
        notes.assume(f"left out {counted(int((~live).sum()), 'price')} of series that had expired")
    is_call = np.zeros(len(rows), bool) if rows.is_call is None else rows.is_call
    order = without_duplicates(
        rows, group(ts, expiry, rows.strike, is_call), live, notes, options.expiry is not None
    )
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
        root=rows.root,
        adjusted=adjusted,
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


def _timed(rows: OptionRows, timing: Timing) -> tuple[OptionRows, Ints, Ints, int]:
    """The rows that have an instant, those instants, their expiries, and the chain's `as_of`."""
    hours = timing.hours
    ts, as_of = timing.instants(rows)
    rows, ts = rows.select(known := ts != MISSING), ts[known]
    expiry = expiry_instants(rows, ts, hours, timing.options, timing.notes)
    live = expiry > ts + 1
    if live.any() and (ts[live].max() >= as_of - micros(hours.market.window) or live[ts.argmax()]):
        return rows, ts, expiry, as_of
    if not live.any() or timing.options.as_of is not None:
        raise InputError(
            f"every option has expired by {hours.show(as_of)}; is that the quote time? (--as-of)"
        )
    timing.notes.assume(
        f"every option has expired by {hours.show(as_of)}, so an earlier time is used (--as-of)"
    )
    return _timed(rows.select(live), timing)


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
    if rows.from_the_us:
        implied.setdefault("calendar", "XNYS")
    if chosen.get("calendar", implied.get("calendar")) != implied.get("calendar"):
        implied = {key: value for key, value in implied.items() if key in ("exercise", "futures")}
    if rows.american is not None:
        implied["exercise"] = "american" if rows.american.any() else "european"
    elif chosen.get("calendar") in (ALWAYS_OPEN, "XBOM"):
        implied.pop("exercise", None)
    elif rows.are_european and implied.pop("exercise", None) and "exercise" not in chosen:
        notes.assume(
            f"{name} looks like a stock, but its prices keep European parity to the cent (--exercise)"
        )
    calendar = (implied | chosen).get("calendar")
    if calendar is None:
        notes.assume(
            f"the market is not known; used the calendar {settings.market(name).calendar} (--calendar)"
        )
    if options.prices or are_vols:
        chosen = chosen | {"premium": "coin" if options.prices == "coin" else "cash"}
    elif "premium" not in chosen and (
        rows.in_coin or (calendar == ALWAYS_OPEN and spots_and_forwards.look_like_coin(rows))
    ):
        notes.assume("premiums are in coin, as fractions of the forward (--prices)")
        implied["premium"] = "coin"
    if rows.on_futures and calendar != ALWAYS_OPEN and not known_name(name):
        implied["futures"] = True
    if implied.get("futures") and "futures" not in chosen:
        notes.assume("these are options on futures, and each expiry has its own (--no-futures)")
    if implied.get("exercise") == "american" and "exercise" not in chosen:
        evidence = "the file says so" if rows.american is not None else f"{name} looks like a stock or a fund"
        notes.assume(f"exercise is American, as {evidence} (--exercise)")
    return hours_of(merged(settings.market(name), implied | chosen), calendar is not None)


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
