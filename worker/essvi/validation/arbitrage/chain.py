"""A market's own prices: the violations that can be traded, and those that exist only at the mid."""

from typing import TYPE_CHECKING

import numpy as np

from essvi.errors import InputError
from essvi.model.arrays import Bools, Floats
from essvi.text import counted
from essvi.times import to_text
from essvi.validation.arbitrage.detector import TOLERANCE, UNDERLYING, PriceViolation, find_violations
from essvi.validation.arbitrage.findings import OWN_FUTURES, Basis, Sheet, Verdict

if TYPE_CHECKING:
    from essvi.market.screening.filters import Screened

_AMERICAN = "Exercise is American: calls and puts are checked apart, at their strikes and with no discount."


def check_chain(
    options: "Screened",
    underlying: str,
    as_of: int,
    *,
    otm_only: bool = False,
    strict: bool = False,
    tolerance: float = TOLERANCE,
    american: bool = False,
    futures: bool = False,
) -> Verdict:
    """Every price in the window, also those that a fit would drop.

    The chain fails on a tradable violation; on one at the mid only if `strict`, or if it has no quotes.
    Raises `InputError` if there is nothing to check.

    An `american` option can be exercised on any day, so its conditions are those of a European one with
    no carry and no discount, on what it is exercised into. Parity does not hold, so calls and puts are
    never set side by side. On `futures` each expiry is checked alone.
    """
    bid, ask = (np.where(side > 0.0, side, np.nan) for side in options.american or (options.bid, options.ask))
    level, unit = options.forward, options.forward * options.discount
    american |= options.american is not None
    if american:
        level = unit = options.forward if futures else _spots(options)
    mid, x = 0.5 * (bid + ask), options.strike / level
    outside = options.is_call == (x >= 1.0)
    usable, notes = np.isfinite(bid) | np.isfinite(ask), [_AMERICAN] * american + [OWN_FUTURES] * futures
    for left_out, why in (
        (bid > ask, "crossed"),
        (options.expiry <= as_of, "expired"),
        (~(unit > 0.0), "of an expiry with no forward"),
        (~outside & otm_only, "in the money"),
    ):
        if count := np.count_nonzero(usable & left_out):
            notes.append(f"Not checked: {counted(int(count), 'option')}, {why}.")
        usable &= ~left_out
    if not usable.any():
        raise InputError(" ".join(["there are no prices to check.", *notes]))

    quotes, mids = usable & ~options.is_trade, usable & np.isfinite(mid)
    at_touch = Sheet(options.expiry, options.strike, options.is_call, unit, bid, ask)
    at_mid = Sheet(options.expiry, options.strike, options.is_call, unit, mid, mid)
    # Calls alone and puts alone come first: their trades lean least on the forward.
    rights = [options.is_call, ~options.is_call]
    views, whole = (rights, []) if american else ([*rights, outside], [quotes])
    tradable = _search(at_touch, x, [*(quotes & view for view in views), *whole], tolerance, not futures)
    # No one forward fits every pair of mids, so a call and a put of one strike are never set side by side.
    only_mid = _search(at_mid, x, [mids & view for view in views], tolerance, not futures)
    # There can be tens of thousands, so each is let go once it is named.
    apart = [at_mid.name("mid only", only_mid.pop(key)) for key in [*only_mid] if key not in tradable]
    findings = [at_touch.name("tradable", tradable.pop(key)) for key in [*tradable]] + apart
    if not quotes.any():
        notes.append("There are no bids or asks, so the verdict is that of the prices as they stand.")
    failed = bool(findings if strict or not quotes.any() else len(findings) > len(apart))
    checked: dict[Basis, int] = {"tradable": int(quotes.sum()), "mid only": int(mids.sum())}
    return Verdict(underlying, to_text(as_of), "chain", not failed, checked, findings, notes)


def _spots(options: "Screened") -> Floats:
    """With no spot, the first forward stands in."""
    known = np.flatnonzero(options.forward > 0.0)
    stand_in = options.forward[known[options.expiry[known].argmin()]] if known.size else np.nan
    spot = np.full(options.strike.size, np.nan) if options.spot is None else options.spot
    return np.where(spot > 0.0, spot, stand_in)


def _search(
    sheet: Sheet, x: Floats, views: list[Bools], tolerance: float, calendar: bool
) -> dict[tuple[str, int], PriceViolation]:
    """By family and option at fault, the violation of the first view that has one; the largest first."""
    to_call = np.where(sheet.is_call, 0.0, 1.0 - x)
    bid, ask = sheet.bid / sheet.unit + to_call, sheet.ask / sheet.unit + to_call
    worst: dict[tuple[str, int], PriceViolation] = {}
    for view in views:
        places = [*np.flatnonzero(view).tolist(), UNDERLYING]
        prices = sheet.expiry[view], x[view], bid[view], ask[view]
        for each in find_violations(*prices, tolerance=tolerance, calendar=calendar):
            options = tuple(places[n] for n in each.options)
            worst.setdefault((each.family, options[0]), each._replace(options=options))
    return dict(sorted(worst.items(), key=lambda item: -item[1].size))
