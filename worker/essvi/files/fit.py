"""One surface from a file or a DataFrame."""

from typing import Any

import numpy as np

from essvi.engine.fit.oneshot import Calibration, calibrate_events, calibrate_view
from essvi.errors import InputError
from essvi.files.chain import Chain
from essvi.files.columns.groups import firsts, group
from essvi.files.fit_input import FitInput, read_one
from essvi.files.notes import FROM_THE_FILE
from essvi.files.options import ChainOptions
from essvi.market.window import rows
from essvi.market.window.contents import ForwardEvent, View
from essvi.market.window.spots import Ticks
from essvi.model.arrays import floats
from essvi.settings import Limits, Settings
from essvi.surface import Surface
from essvi.times import micros


def fit_chain(source: Any, settings: Settings | None = None, **options: Any) -> Surface:
    """What `essvi fit` does, for a path or a pandas DataFrame. Raises `InputError` or `FitError`.

    The keywords are the fields of `ChainOptions`. `market` takes any setting of a market, as in
    `market={"rate": [[0.25, 0.043], [1, 0.045]], "dividends": {"2026-09-18": 1.83}, "clock": "trading"}`.
    """
    settings = settings or Settings()
    return Surface.from_json(
        calibrate_moment(read_one([source], ChainOptions(**options), settings), settings).text
    )


def calibrate_moment(moment: FitInput | Chain, settings: Settings) -> Calibration:
    """The assumptions and the bad rows become notes of the surface. Raises `FitError` or `InputError`."""
    notes = [f"{FROM_THE_FILE}{text}." for text in (*moment.assumptions, *moment.problems)]
    if isinstance(moment, Chain):
        return calibrate_view(moment.underlying, view_of(moment, settings.limits), moment.market, notes)
    return calibrate_events(moment.events, moment.market, moment.as_of, notes, settings.limits)


def view_of(chain: Chain, limits: Limits) -> View:
    """What a window would hold after the chain's events, made without them. Raises `InputError`."""
    start = chain.as_of - micros(chain.market.window)
    chain = chain.since(start)
    prices = np.empty((len(chain), rows.COLUMNS))
    call, put = (rows.CALL_TRADE, rows.PUT_TRADE) if chain.is_trades else (rows.CALL_QUOTE, rows.PUT_QUOTE)
    prices[:, rows.EXPIRY], prices[:, rows.STRIKE], prices[:, rows.TS] = chain.expiry, chain.strike, chain.ts
    prices[:, rows.KIND] = np.where(chain.is_call, call, put)
    for column, values in ((rows.BID, chain.bid), (rows.ASK, chain.ask), (rows.SPOT, chain.own_spot)):
        prices[:, column] = np.fmax(values, 0.0)  # a row has 0 where a chain has NaN
    prices = rows.compact(prices[:0], prices, start, chain.as_of)
    if len(prices) > min(limits.max_expiries, limits.max_options):
        _check_limits(chain, limits)
    forwards = _forwards(chain)
    latest = {expiry: own[-1] for expiry, own in forwards.items()}
    return View(
        chain.as_of, prices, _ticks(chain), latest, forwards if chain.market.futures else {}, chain.adjusted
    )


def _check_limits(chain: Chain, limits: Limits) -> None:
    if np.unique(chain.expiry).size > limits.max_expiries:
        raise InputError(f"too_many_expiries: limits.max_expiries is {limits.max_expiries:,}")
    most = limits.max_options
    if len(chain) > most and group(chain.expiry, chain.strike, chain.is_call).max() >= most:
        raise InputError(f"too_many_options: limits.max_options is {most:,}")


def _ticks(chain: Chain) -> Ticks:
    if spot := chain.stale_spot:
        return Ticks(floats([spot.ts]), floats([spot.price]))
    first = firsts(chain.ts)
    first = first[chain.spot[first] > 0]
    return Ticks(floats(chain.ts[first]), chain.spot[first])


def _forwards(chain: Chain) -> dict[int, list[ForwardEvent]]:
    """By expiry, and then by time."""
    found: dict[int, list[ForwardEvent]] = {}
    if (given := np.flatnonzero(chain.forward > 0)).size:
        given = given[firsts(group(chain.ts[given], chain.expiry[given]))]
        columns = (chain.expiry, chain.ts, chain.forward, np.fmax(chain.discount, 0.0))
        for expiry, ts, forward, discount in zip(
            *(column[given].tolist() for column in columns), strict=True
        ):
            found.setdefault(expiry, []).append(ForwardEvent(ts, forward, discount, 0.0))
    return found
