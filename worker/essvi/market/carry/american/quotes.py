"""A window's American quotes as European ones."""

from dataclasses import dataclass, fields, replace

import numpy as np

from essvi.market.carry import parity
from essvi.market.carry.american.premiums import Estimate, Quotes, Terms, new_estimate
from essvi.market.carry.american.rounds import EXERCISED, notice_ex_dates, settle
from essvi.market.carry.american.sample import sample_of, spread_over
from essvi.market.carry.dividends import NO_DIVIDENDS, Dividends
from essvi.market.carry.parity import Pairs
from essvi.market.screening.drop_reasons import Drop
from essvi.market.window.observations import Options
from essvi.model.arrays import Floats

_WORTH_A_SAMPLE = 0.6
"""Of the options. A larger sample costs more rounds than it saves."""
_ROUGH = 3.0
"""For a sample or a draft: times the usual error of a premium, which takes a third of the lattice's steps."""


@dataclass(frozen=True, eq=False)
class EarlyExercise:
    """The premiums of one set of options, and what was found along with them."""

    estimate: Estimate
    spot: float
    """That the quotes were made against; NaN if nothing tells."""
    implied_dividends: bool
    bid: Floats
    """Those that the premiums are for. In a later round, another of an option's trades may be chosen."""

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


def _quotes(options: Options, expiries: int) -> Quotes:
    starts = np.searchsorted(options.expiry_index, np.arange(expiries + 1))
    columns = (options.strike, options.is_call, options.bid, options.ask, options.spot_ratio)
    return Quotes(starts, *columns, options.fault == 0, parity.paired_puts(options))


def _head_start(options: Options, quotes: Quotes, pairs: Pairs, terms: Terms, state: Estimate) -> bool:
    """Brings a long chain's `state` near to rest by a sample, ex-dates and all. False for a short chain."""
    places, expiries = sample_of(quotes, pairs), terms.t.size
    if places.size > _WORTH_A_SAMPLE * options.strike.size:
        return False
    few = Options(*(getattr(options, field.name)[places] for field in fields(options)))
    problem = _quotes(few, expiries), parity.pairs(few, expiries)
    sample = new_estimate(places.size, expiries)
    settle(*problem, terms, sample, _ROUGH)
    spread_over(quotes, places, sample, state)
    if notice_ex_dates(quotes, pairs, terms, state):
        sample.at_expiry[:] = state.at_expiry
        settle(*problem, terms, sample, _ROUGH)
        spread_over(quotes, places, sample, state)
    return True


def take_off(
    options: Options, pairs: Pairs, terms: Terms, earlier: EarlyExercise | None
) -> tuple[Pairs, Dividends, EarlyExercise]:
    """The pairs with no premium in them, the dividends, and the premiums."""
    quotes = _quotes(options, terms.t.size)
    if earlier is None:
        estimate = new_estimate(options.strike.size, terms.t.size)
        knows_ex_dates = _head_start(options, quotes, pairs, terms, estimate)
    else:
        estimate, knows_ex_dates = Estimate(*(column.copy() for column in earlier.estimate)), True
        estimate.basis[options.expiry_index[options.bid != earlier.bid]] = np.nan
    # Where the spot has moved, the first pairs are only roughly at one spot, and a later estimate follows.
    is_draft = earlier is None and bool((options.spot_ratio != 1.0).any())
    roughness = _ROUGH if is_draft else 1.0
    european, spot, dividends = settle(quotes, pairs, terms, estimate, roughness)
    if not knows_ex_dates and notice_ex_dates(quotes, pairs, terms, estimate):
        european, spot, dividends = settle(quotes, pairs, terms, estimate, roughness)
    if is_draft:
        estimate.basis[:] = np.nan
    return european, dividends, EarlyExercise(estimate, spot, terms.imply_dividends, options.bid)
