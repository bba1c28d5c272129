"""Spots, forwards and the unit of the prices."""

from dataclasses import replace

import numpy as np

from essvi.errors import InputError
from essvi.files.chain import Chain
from essvi.files.columns.groups import firsts, group, medians, varies
from essvi.files.columns.option_rows import OptionRows
from essvi.files.markets import night_hours
from essvi.files.notes import Notes
from essvi.files.time.hours import AFTER_THE_BELL, Hours
from essvi.market.wire.events import Spot
from essvi.model import black
from essvi.model.arrays import Bools
from essvi.times import YEAR

_ENOUGH_PAIRS = 3
"""Of a call and a put, in the median expiry: two fix a forward and a discount, and a third checks them."""


def look_like_coin(rows: OptionRows) -> bool:
    """Fractions of the forward are about 1 at most, and nothing beside the strikes.

    Cash prices of 0.2% of the strike would be those of options hours from expiry, or all far from the money.
    """
    prices = rows.ask[rows.ask > 0]
    return bool(
        prices.size and np.quantile(prices, 0.8) < 2 and np.median(prices) < 2e-3 * np.median(rows.strike)
    )


def look_like_vols(rows: OptionRows) -> bool:
    """With no call or put, figures that vary far less across strikes than prices do.

    The bounds are judgements: a smile seldom spans a factor of 6, and prices nearly always do.
    """
    values = rows.bid[:: len(rows) // 1000 + 1]
    values = values[values > 0]
    if rows.is_call is not None or values.size < 5 or np.isnan(rows.forward).all():
        return False
    low, high = np.quantile(values, [0.1, 0.9])
    return bool(low > 0.01 and high < 6 * low and high < 400)


def with_levels(chain: Chain, notes: Notes) -> Chain:
    """From each row's own spot and forward to one spot an instant, and one forward an expiry."""
    own, forward = chain.spot, chain.forward
    if not varies(own) and np.isnan(forward).all() and np.isnan(chain.discount).all():
        return replace(chain, own_spot=forward)
    instants, slices = group(chain.ts), group(chain.ts, chain.expiry)
    spot = medians(own, instants)
    if (differs := (own > 0) & (own != spot)).any() and np.isnan(forward).all():
        by_expiry = medians(own, slices)
        if np.nansum((own - by_expiry) ** 2) < 0.1 * np.nansum((own - spot) ** 2):
            notes.assume("the underlying's price differs by expiry, so it is taken as each expiry's forward")
            forward, spot = own, by_expiry[firsts(instants)][instants]
    middle = medians(forward, slices)
    if chain.market.futures:  # an option's own spot is then the price of its future
        own = np.where(forward == middle, np.nan, forward)
    else:  # a row's own forward tells better than its own spot at what level it was priced
        own = np.where(forward > 0, spot * (forward / middle), np.where(differs, own, np.nan))
        own = np.where(own == spot, np.nan, own)
    return replace(chain, spot=spot, own_spot=own, forward=middle, discount=medians(chain.discount, slices))


def without_overnight_spot(chain: Chain, hours: Hours, notes: Notes) -> Chain:
    """An index stands still overnight while its options move, so its level is that of the last close."""
    last = chain.ts[-1:]
    if not (
        hours.known and night_hours(chain.underlying, hours.local_date(int(last[0]))) and chain.ts[0] == last
    ):
        return chain
    placing = hours.place(last)
    if not placing.previous_close + AFTER_THE_BELL < last < placing.open:
        return chain
    notes.assume("the spot is that of the last close, and not the level these quotes were made at (--spot)")
    stale = Spot(chain.underlying, int(placing.previous_close[0]) - 1, float(chain.spot[-1]))
    nothing = np.full(len(chain), np.nan)
    return replace(chain, spot=nothing, own_spot=nothing, stale_spot=stale)


def preferring_parity(chain: Chain, notes: Notes) -> Chain:
    """Vendors compute forwards from a spot of another moment. Where calls and puts can tell, they do.

    A future's price is no such computation.
    """
    if chain.market.futures or np.isnan(chain.forward).all():
        return chain
    slices = group(chain.ts, chain.expiry)
    strikes = group(slices, chain.strike)
    priced = (chain.bid > 0) & (chain.ask > 0)
    calls, puts = (np.bincount(strikes, priced & side) > 0 for side in (chain.is_call, ~chain.is_call))
    pairs = np.bincount(slices[firsts(strikes)], calls & puts)
    if np.median(pairs) < _ENOUGH_PAIRS:
        return chain
    notes.assume("forwards come from put-call parity, not from the file's column (--column forward=NAME)")
    return replace(chain, forward=np.full(len(chain), np.nan), discount=np.full(len(chain), np.nan))


def priced_from_vols(chain: Chain, is_call: Bools | None, notes: Notes) -> Chain:
    """Black prices, at this program's own time to expiry, so that the surface gives the vols back."""
    t = (chain.expiry - chain.ts - 1) / YEAR
    rates, forward = chain.market.zero_rates(t), chain.forward
    rate = 0.0 * t if rates is None else rates
    if np.isnan(forward).any():
        grown = (
            chain.spot
            if chain.market.futures
            else chain.spot * np.exp(rate * t) - chain.dividends_to_expiry()
        )
        forward = np.where(forward > 0, forward, grown)
        if np.isnan(forward).any():
            raise InputError("volatilities need a forward or a spot; give --column forward=NAME or --spot")
        notes.assume(f"where no forward is given it is the spot, grown at {rate[-1]:.2%} (--rate)")
    in_percent = np.nanmedian(np.fmax(chain.bid, chain.ask)) > 3
    notes.assume(
        f"the figures are implied volatilities{' in percent' * bool(in_percent)}, not prices (--prices)"
    )
    if np.isnan(chain.discount).any():
        notes.assume(f"no discount factors are given; used a rate of {rate[-1]:.2%} (--rate)")
    discount = np.where(chain.discount > 0, chain.discount, np.exp(-rate * t))
    is_call = chain.strike >= forward if is_call is None else is_call
    level = chain.own_forward(forward)
    bid, ask = (
        black.price(level, chain.strike, (vol / (100 if in_percent else 1)) ** 2 * t, is_call, discount)
        for vol in (chain.bid, chain.ask)
    )
    priced = replace(chain, is_call=is_call, bid=bid, ask=ask, forward=forward, discount=discount)
    return priced.select(bid > 0) if chain.is_trades else priced
