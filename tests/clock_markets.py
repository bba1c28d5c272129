"""Real chains, fitted again with other settings or with some expiries left out."""

import numpy as np

from essvi import Surface
from essvi.engine.fit import oneshot
from essvi.files.fit_input import read_moment
from essvi.files.options import ChainOptions
from essvi.settings import MarketSettings, Settings
from essvi.times import micros


class Market:
    def __init__(self, source, **options):
        self.input = read_moment(source, ChainOptions(**options), Settings())

    def job(self, only=None, **settings):
        """`only` is the expiries to keep, in microseconds."""
        market = MarketSettings(**{**self.input.market.model_dump(exclude_unset=True), **settings})
        events = [e for e in self.input.events if only is None or getattr(e, "expiry", None) in {None, *only}]
        return oneshot._job(events, market, self.input.as_of, None)

    def fit(self, only=None, **settings):
        return Surface(oneshot.recalibrate(self.job(only, **settings)).document)


def left_out_error(market, **settings):
    """The mean error of the ATM vol where every other expiry of the first 45 days is left out, both ways."""
    whole, errors = market.fit(), []
    expiries = np.array([micros(each) for each in whole.expiries])
    inner = np.flatnonzero(whole.maturities[:-1] <= 45 / 365)[1:]
    for out in (inner[::2], inner[1::2]):
        t, thinned = whole.maturities[out], market.fit(np.delete(expiries, out).tolist(), **settings)
        assert not np.isin(t, thinned.maturities).any()
        errors += np.abs(thinned.atm_vol(t) - whole.atm_vol(t)).tolist()
    return np.mean(errors)
