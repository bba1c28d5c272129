"""The liquid expiries that a surface misses by more than their spread, because others contradict them."""

import numpy as np

from essvi.calibration.expiry_conflicts import STRAINED, in_calendar_order
from essvi.calibration.fast.start import ENOUGH_OPTIONS
from essvi.engine.fit.fitting import Fitted
from essvi.market.robust import median
from essvi.market.screening.drop_reasons import Drop
from essvi.market.screening.filters import Screened
from essvi.model.arrays import Ints

_LIQUID_SPREAD = 0.2
"""The widest median spread of a liquid expiry, as a share of the vol. Wider quotes contradict each other
on many an ordinary day."""
_PLAIN_STRAIN = 0.02
"""The least strain that is a conflict by itself. A judgement: about three times what flags a slice."""
_LEVELLED = 1.01
"""A θ under this multiple of the one before may be held up by it. For three months, one day adds more."""


def _sound_options(screened: Screened, expiry: int) -> Ints:
    is_sound = (screened.reason == 0) | (screened.reason == Drop.BAD_EXPIRY.value)
    return np.flatnonzero(is_sound & (screened.expiry == expiry))


def _allowance(screened: Screened, own: Ints) -> float:
    """The share of their vol by which an expiry's options may be missed; infinite if they are not liquid."""
    spread = 2.0 * median(screened.width[own]) if own.size >= ENOUGH_OPTIONS else np.inf
    return spread + STRAINED if spread < _LIQUID_SPREAD else np.inf


def dropped_and_missed(fitted: Fitted) -> list[int]:
    """A dropped expiry that the surface prices well anyway leaves no gap."""
    screened, found = fitted.screened, []
    for expiry in fitted.bad_expiries:
        own = _sound_options(screened, expiry)
        if (allowed := _allowance(screened, own)) < np.inf:
            model = fitted.fit.total_variance(
                np.log(screened.strike[own] / screened.forward[own]), screened.t[own]
            )
            if median(np.abs(np.log(screened.deviation[own]) - 0.5 * np.log(model))) > allowed:
                found.append(expiry)
    return found


def held_from_their_quotes(fitted: Fitted, places: Ints) -> list[int]:
    """Those that are plainly strained, or levelled because variance falls from one to the next."""
    theta, strain, found = fitted.fit.theta, fitted.strain, []
    if theta.size == 1:
        return []
    levelled = np.flatnonzero(theta[1:] < _LEVELLED * theta[:-1]).tolist()
    for i in {*strain.nonzero()[0].tolist(), *levelled, *(i + 1 for i in levelled)}:
        expiry = int(fitted.expiries[places[i]])
        allowed = _allowance(fitted.screened, _sound_options(fitted.screened, expiry))
        if allowed < np.inf and (
            strain[i] > max(allowed, _PLAIN_STRAIN) or not in_calendar_order(fitted.basket, allowed)[i]
        ):
            found.append(expiry)
    return found
