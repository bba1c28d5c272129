"""The figures of one fit that its document, its flags and its quality mark are all made from."""

from dataclasses import dataclass

import numpy as np

from essvi.document.clock import AnnouncementDocument
from essvi.engine.fit.clock import announcements, variance_without
from essvi.engine.fit.fitting import Fitted
from essvi.engine.fit.job import Job
from essvi.engine.fit.quality.freshness import Freshness, freshness
from essvi.engine.fit.quality.precision import Errors, Misses, compare
from essvi.model.arrays import Bools, Floats, Ints

_DELTA_OVER_VEGA = 1.25
"""At the money and times √t, ½ over the normal density at 0. It turns a forward's error into a vol's."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """Arrays are by slice."""

    places: Ints
    """Where the slice lies among the window's expiries."""
    options: Ints
    borrowed: Bools
    """Whether the forward comes from other expiries or from the spot."""
    vol_error: Floats
    """The standard error of the vol at the money, with that of the forward in it."""
    announcements: list[AnnouncementDocument]
    ordinary_variance: Floats
    """θ with no announcement in it."""
    misses: Misses
    errors: Errors
    freshness: Freshness

    def mean(self, values: Floats | Bools) -> float:
        """Over the fitted options, of a figure that is given by slice."""
        return float(self.options @ values / self.options.sum())


def gather(job: Job, fitted: Fitted) -> Evidence:
    fit, curve, starts = fitted.fit, fitted.curve, fitted.basket.starts
    expiries = fitted.screened.slice_expiries(fitted.basket)
    places = fitted.expiries.searchsorted(expiries)
    vol_error = np.hypot(fit.atm_vol_error, _DELTA_OVER_VEGA * curve.forward_error[places] / np.sqrt(fit.t))
    found = announcements(job.market, job.as_of, expiries, fit.theta, vol_error)
    ordinary = variance_without(expiries, fit.theta, found) if found else fit.theta
    quoted = (fitted.options.bid, fitted.options.ask)
    return Evidence(
        places,
        starts[1:] - starts[:-1],
        np.array([curve.source[place] in ("neighbours", "spot") for place in places.tolist()]),
        vol_error,
        found,
        ordinary,
        *compare(fitted.screened, quoted, expiries, fit, fit.theta - ordinary),
        freshness(job, fitted.rescaling, expiries[0]),
    )
