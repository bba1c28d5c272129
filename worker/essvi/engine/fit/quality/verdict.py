"""The quality mark: which limits a surface breaks, and what it assumes."""

from collections.abc import Iterator

import numpy as np

from essvi.document import Quality
from essvi.engine.fit.describe_carry import CarryReport
from essvi.engine.fit.fitting import Fitted
from essvi.engine.fit.job import Job
from essvi.engine.fit.quality.conflicts import dropped_and_missed, held_from_their_quotes
from essvi.engine.fit.quality.evidence import Evidence, gather
from essvi.engine.fit.quality.futures import SET_FUTURES, moves_apart
from essvi.engine.fit.quality.sense import absurdities
from essvi.market.screening.drop_reasons import Drop
from essvi.model.arrays import Ints
from essvi.times import SECOND, micros, to_datetime

Breaches = Iterator[tuple[str, str]]
"""Quality reasons, each with its words."""

_SOME_MISSED, _MANY_MISSED = 0.25, 0.4
"""Shares of the prices that a fit misses by over their tolerance. On a day of the US market, stale quotes
took about 1 in 20 liquid names above the first, and 1 in 50 above the second."""
_TYPICAL_MISS = 0.55
"""Of the tolerance. Between those shares, the median miss tells stale quotes from noise: it was above this
for 1 in 40 of those names, and for 19 in 20 once each quote was moved by up to 35%."""
_MOST_VOL_ERROR = 0.2
"""As a share of the vol. A judgement: a surface that says 40% then means between 32% and 48%."""


def judge(
    job: Job,
    fitted: Fitted,
    places: Ints,
    mean_error_bp: float,
    evidence: Evidence | None = None,
    carry: CarryReport | None = None,
) -> Quality:
    """The first notes are those of the reasons, in their order."""
    evidence, breaches = evidence or gather(job, fitted), {}
    for reason, words in (
        *_of_the_feed(job, fitted, evidence),
        *_of_the_fit(job, fitted, evidence, mean_error_bp),
        *_of_the_expiries(job, fitted, evidence),
        *absurdities(job, fitted, evidence),
        *(carry.breaches.items() if carry else ()),
    ):
        if reason not in breaches:
            breaches[reason] = words
    notes = [
        *breaches.values(),
        *job.notes,
        *(carry.notes if carry else ()),
        *_assumptions(job, fitted, places),
    ]
    return Quality(state="degraded" if breaches else "ok", reasons=list(breaches), notes=notes)


def _of_the_feed(job: Job, fitted: Fitted, evidence: Evidence) -> Breaches:
    market, rescaling, silence = job.market, fitted.rescaling, evidence.freshness.silence
    if silence > micros(market.max_feed_age):
        yield (
            "stale_feed",
            (
                f"Option prices stopped {silence / SECOND:.0f} s before the "
                f"{'close' if job.final else 'last spot'}; "
                f"max_feed_age is {market.max_feed_age.total_seconds():g} s."
            ),
        )
    if rescaling.age > micros(market.max_spot_age):
        yield (
            "stale_spot",
            (
                f"The last spot is {rescaling.age / SECOND:.0f} s older than the last option price; "
                f"max_spot_age is {market.max_spot_age.total_seconds():g} s."
            ),
        )
    if rescaling.last_refused:
        yield "suspect_spot", f"The last spot, {rescaling.last_refused:g}, was set aside as a bad tick."


def _of_the_fit(job: Job, fitted: Fitted, evidence: Evidence, mean_error_bp: float) -> Breaches:
    market, errors = job.market, evidence.errors
    if len(fitted.basket) < market.min_options:
        yield "too_few_options", f"Only {len(fitted.basket)} options; min_options is {market.min_options}."
    if market.max_error_bp is not None:
        if mean_error_bp > market.max_error_bp:
            yield (
                "large_error",
                f"The mean error is {mean_error_bp:.3g} bp; max_error_bp is {market.max_error_bp:g}.",
            )
    elif _misses_too_many(evidence, missed := errors.missed.sum() / errors.judged.sum()):
        yield (
            "large_error",
            f"The surface misses {missed:.0%} of the prices by more than their spreads explain.",
        )
    elif (times := evidence.mean(errors.mean_in_tolerances)) > 1.0:
        yield (
            "large_error",
            f"The mean error, {mean_error_bp:.3g} bp, is {times:.2g} times what the spreads explain.",
        )
    if evidence.mean(evidence.vol_error > _MOST_VOL_ERROR * fitted.fit.atm_vol) > 0.5:
        yield (
            "uncertain_vol",
            f"Most vols have a standard error, `atm_vol_error`, of over {_MOST_VOL_ERROR:.0%} of themselves.",
        )
    if "spot" in fitted.curve.source:
        yield "assumed_forward", "No parity pair and no `forward` event: forwards assume no dividends."
    elif evidence.mean(evidence.borrowed) > 0.5 and _share_on_loose_forwards(fitted, evidence) > 0.5:
        yield "assumed_forward", "Most options are of expiries whose forward is borrowed from others."
    if not fitted.fit.converged:
        yield "not_converged", "The solver spent its budget before it converged."


def _misses_too_many(evidence: Evidence, share: float) -> bool:
    if not _SOME_MISSED < share <= _MANY_MISSED:
        return share > _MANY_MISSED
    beyond = np.abs(evidence.misses.error) > _TYPICAL_MISS * evidence.misses.tolerance
    return bool(np.count_nonzero(beyond) > 0.5 * evidence.errors.judged.sum())


def _share_on_loose_forwards(fitted: Fitted, evidence: Evidence) -> float:
    """Of the fitted options, those whose borrowed forward could move a price by over its half spread."""
    basket, doubt = fitted.basket, evidence.borrowed * fitted.curve.forward_error[evidence.places]
    return float(np.mean(doubt[basket.slice_index] * basket.unit > basket.ask - basket.bid))


def _of_the_expiries(job: Job, fitted: Fitted, evidence: Evidence) -> Breaches:
    if job.market.futures:
        return
    if dropped := dropped_and_missed(fitted):
        words = f"Liquid, but left out for contradicting the other expiries: {_dates(dropped)}."
        yield "conflicting_expiries", f"{words} The surface does not match the quotes there. {SET_FUTURES}"
    elif held := held_from_their_quotes(fitted, evidence.places):
        words = f"Liquid, but held away from its quotes to keep out arbitrage: {_dates(held)}."
        yield "conflicting_expiries", f"{words} {SET_FUTURES}"
    if sign := moves_apart(job, fitted, evidence):
        yield "separate_futures", sign


def _dates(expiries: list[int]) -> str:
    return ", ".join(str(to_datetime(expiry).date()) for expiry in sorted(expiries))


def _assumptions(job: Job, fitted: Fitted, places: Ints) -> Iterator[str]:
    curve, market = fitted.curve, job.market
    if fitted.rescaling.spot is None and not market.futures:
        yield "There is no spot: prices were not rescaled, and forwards are as the options imply them."
    if curve.discount_source == "assumed" and market.premium == "cash":
        assumed = -np.log(curve.discount[places[-1]]) / fitted.fit.t[-1] + 0.0
        yield f"The prices do not give the interest rate: {assumed:.2%} is assumed. Set `rate` to change it."
    if fitted.wide_quotes:
        yield (
            f"Few quotes are tight, so {fitted.wide_quotes} wide ones were fitted too. "
            "They are weak evidence: `atm_vol_error` says how well each vol is known."
        )
    if fitted.old_level:
        count = np.count_nonzero(fitted.screened.reason == Drop.BEFORE_SPLIT.value)
        yield (
            f"{count} options are priced for an underlying near {fitted.old_level:.3g}, as if from before "
            "a split or a large move, and were left out."
        )
