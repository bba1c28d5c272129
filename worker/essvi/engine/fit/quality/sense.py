"""Whether a surface could be true at all, however well it fits.

Each limit is a judgement, set beyond the most extreme real markets and short of what a wrong unit gives.
"""

from collections.abc import Iterator

import numpy as np

from essvi.engine.fit.fitting import Fitted
from essvi.engine.fit.job import Job
from essvi.engine.fit.quality.evidence import Evidence
from essvi.engine.fit.quality.futures import SET_FUTURES
from essvi.market.screening.drop_reasons import Drop

_RATES = (-0.1, 0.75)
"""Policy rates have gone from about −1% in Switzerland to 50% in Turkey."""
_DISCOUNT_NOISE = 0.002
"""In the logarithm. Hours from expiry, a discount that is off by this much is a huge rate, and harmless."""
_VOLS = (0.01, 10.0)
"""At the money: from below a short bond fund's to above a squeezed stock's on its last day."""
_LARGEST_DEVIATION = 5.0
"""Vol × √t at which an option at the money is worth 99% of the underlying."""
_FASTEST_RISE = 0.5
"""A year, beyond the rate. Nothing holds a forward above its financing but a coin's basis in a boom."""
_FASTEST_FALL = 4.0
"""A year. The hardest stocks to borrow cost some hundreds of percent."""
_RISE_AT_ONCE, _FALL_AT_ONCE = 0.02, 0.15
"""Between two expiries: a rise may come of stale quotes, and a fall of a special dividend."""
_SPOT_GAP = 0.1
"""Between the spot and the first forward: the spot may be another future's, or from before a late move."""
_FORWARD_ERRORS = 3.0
"""The standard errors by which each forward is given the benefit of the doubt."""


def absurdities(job: Job, fitted: Fitted, evidence: Evidence) -> Iterator[tuple[str, str]]:
    """Quality reasons, each with its words."""
    fit, places = fitted.fit, evidence.places
    for t, interest in zip(fit.t.tolist(), (-np.log(fitted.curve.discount[places])).tolist(), strict=True):
        if not _RATES[0] * t - _DISCOUNT_NOISE < interest < _RATES[1] * t + _DISCOUNT_NOISE:
            yield (
                "absurd_rate",
                f"The discount at {_days(t)} is {np.exp(-interest):.4g}, a rate of {interest / t:.0%}.",
            )
            break
    for t, vol in zip(fit.t.tolist(), fit.atm_vol.tolist(), strict=True):
        if not _VOLS[0] < vol < min(_VOLS[1], _LARGEST_DEVIATION / t**0.5):
            yield "absurd_vol", f"The vol at the money at {_days(t)} is {vol:.2%}."
            break
    if not job.market.futures:
        yield from _forwards(fitted, evidence)
    screened = fitted.screened
    rejected = len(screened.spoiled) + np.count_nonzero(screened.reason == Drop.BAD_EXPIRY.value)
    if rejected > len(fitted.basket):
        yield (
            "mostly_dropped",
            f"{rejected} options were left out as contradictory, and only {len(fitted.basket)} fitted.",
        )


def _days(t: float) -> str:
    return f"{365.0 * t:.3g} days" if t < 1.0 else f"{t:.3g} years"


def _forwards(fitted: Fitted, evidence: Evidence) -> Iterator[tuple[str, str]]:
    """Each forward, discounted and with its dividends put back, is the spot less the cost of borrowing."""
    curve, t, spot = fitted.curve, fitted.fit.t, fitted.rescaling.spot
    forward, discount = curve.forward[evidence.places], curve.discount[evidence.places]
    given = not (curve.early and curve.early.implied_dividends) and curve.dividends.t.size
    level = np.log((forward + curve.dividends.forward_values(t, discount) if given else forward) * discount)
    if (
        spot
        and not -_SPOT_GAP - _FASTEST_FALL * t[0] < level[0] - np.log(spot) < _SPOT_GAP + _FASTEST_RISE * t[0]
    ):
        yield (
            "suspect_spot",
            f"The spot, {spot:g}, is far from the first forward, {forward[0]:g}. {SET_FUTURES}",
        )
    doubt = _FORWARD_ERRORS * curve.forward_error[evidence.places]
    for excess, allowed in (
        (level - _FASTEST_RISE * t, _RISE_AT_ONCE),
        (-level - _FASTEST_FALL * t, _FALL_AT_ONCE),
    ):
        gain = excess - doubt - np.minimum.accumulate(excess + doubt)
        if gain[last := gain.argmax()] > allowed:
            first = (excess + doubt)[:last].argmin()
            yield (
                "absurd_carry",
                (
                    f"No carry takes the forward from {forward[first]:g} at {_days(t[first])} "
                    f"to {forward[last]:g} at {_days(t[last])}. {SET_FUTURES}"
                ),
            )
            break
