"""A window's American quotes as European ones."""

from dataclasses import dataclass, replace

import numpy as np

from essvi.market.carry.american.premiums import Estimate, Quotes, Terms, new_estimate
from essvi.market.carry.american.rounds import EXERCISED, settle
from essvi.market.carry.dividends import NO_DIVIDENDS, Dividends
from essvi.market.carry.parity import Pairs, paired_puts
from essvi.market.screening.drop_reasons import Drop
from essvi.market.window.observations import Options
from essvi.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class EarlyExercise:
    """The premiums of one set of options, and what was found along with them."""

    estimate: Estimate
    spot: float
    """That the quotes were made against; NaN if nothing tells."""
    implied_dividends: bool

    @property
    def rate(self) -> float:
        return float(self.estimate.rate[0])

    @property
    def rate_error(self) -> float | None:
        """None if the rate was given."""
        return None if np.isnan(self.rate) else float(self.estimate.rate[1])

    def european(self, options: Options) -> Options:
        """The premium comes off both sides in proportion, since it grows with the vol as the price does.

        An option that is worth exercising now, or nearly, only bounds the vol and is left out.
        """
        premium, mid = self.estimate.premium, 0.5 * (options.bid + options.ask)
        left = np.where(premium > 0.0, np.maximum(1.0 - premium / mid, 0.0), 1.0)
        bounds = (options.fault == 0) & (self.estimate.exercised >= EXERCISED)
        fault = np.where(bounds, Drop.IN_THE_MONEY.value, options.fault)
        return replace(options, bid=options.bid * left, ask=options.ask * left, fault=fault)


def terms_of(
    t: Floats,
    given_forward: Floats,
    discount: Floats | None,
    spot: float | None,
    dividends: Dividends | None,
    futures: bool,
) -> Terms:
    """With no `discount` the rate is fitted, and with no `dividends` they are implied."""
    t = np.maximum(t, 1e-9 * np.arange(1, t.size + 1))  # past expiries stay apart
    interest = np.full(t.size, np.nan) if discount is None else -np.log(discount)
    imply = dividends is None and not futures
    return Terms(t, given_forward, interest, spot or np.nan, dividends or NO_DIVIDENDS, imply, futures)


def take_off(
    options: Options, pairs: Pairs, terms: Terms, earlier: EarlyExercise | None
) -> tuple[Pairs, Dividends, EarlyExercise]:
    """The pairs with no premium in them, the dividends, and the premiums."""
    starts = np.searchsorted(options.expiry_index, np.arange(terms.t.size + 1))
    columns = (options.strike, options.is_call, options.bid, options.ask, options.spot_ratio)
    quotes = Quotes(starts, *columns, options.fault == 0, paired_puts(options))
    if earlier is None:
        estimate = new_estimate(options.strike.size, terms.t.size)
    else:
        estimate = Estimate(*(column.copy() for column in earlier.estimate))
        if options.is_trade.any():  # another of an option's trades may have been chosen
            estimate.basis[:] = np.nan
    pairs, spot, dividends = settle(quotes, pairs, terms, estimate)
    return pairs, dividends, EarlyExercise(estimate, spot, terms.imply_dividends)
