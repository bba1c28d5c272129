"""Real American chains, and how their surfaces are judged."""

from dataclasses import replace
from datetime import date
from functools import cache
from typing import NamedTuple

import numpy as np

from essvi import Surface
from essvi.engine.fit.job import Job
from essvi.engine.fit.recalibrate import recalibrate
from essvi.files.fit import view_of
from essvi.files.fit_input import read_one
from essvi.files.options import ChainOptions
from essvi.settings import Limits, MarketSettings, Settings
from tests.market_data import data_path

DAYS = ("2023-09-14", "2026-07-29")
# Approximate: the third Friday of each quarter's last month.
DIVIDENDS = {
    "2023-09-14": {
        "2023-09-15": 1.58,
        "2023-12-15": 1.9,
        "2024-03-15": 1.6,
        "2024-06-21": 1.76,
        "2024-09-20": 1.75,
        **dict.fromkeys(("2024-12-20", "2025-03-21", "2025-06-20", "2025-09-19", "2025-12-19"), 1.85),
    },
    "2026-07-29": {
        str(np.busday_offset(np.datetime64("2026-09") + 3 * n, 2, "forward", "Fri")): 1.95 for n in range(10)
    },
}


@cache
def job_of(name):
    chain = read_one([data_path(f"stocks/{name}.csv.gz")], ChainOptions(), Settings())
    return Job(chain.underlying, date.min, True, chain.market, view_of(chain, Limits()))


def with_settings(job, **settings):
    return replace(job, market=MarketSettings(**(job.market.model_dump(exclude_unset=True) | settings)))


def _inside(made):
    """Of the calls and of the puts: in the money, past 0.2 years, within two deviations, and not stale."""
    surface, options = Surface(made.document), made.screened
    (bid, ask), t, strike, is_call = options.american, options.t, options.strike, options.is_call
    intrinsic = np.where(is_call, 1, -1) * (surface.spot - strike)
    near = np.abs(np.log(strike / surface.forward(t))) < 2 * surface.atm_vol(t) * np.sqrt(t)
    own = (t > 0.2) & near & (intrinsic > 0) & (bid > 0) & (ask > bid) & (ask >= intrinsic)
    price = surface.refined.price(strike[own], t[own], np.where(is_call[own], "C", "P"), exercise="american")
    inside = (bid[own] <= price) & (price <= ask[own])
    return [np.mean(inside[is_call[own] == call]) for call in (True, False)]


def inside_shares(job):
    return _inside(recalibrate(with_settings(job, refine="always")))


class Agreement(NamedTuple):
    """In points: the mean gaps in vol from 3 to 13 months and beyond, and the gap in the one-year rate."""

    near: float
    far: float
    rate_gap: float
    inside: list
    surface: Surface


def against_the_index(day, given=("nothing", "rates", "rates and dividends")):
    index = Surface(recalibrate(job_of(f"spx-{day}")).document)
    curve = [(t, -np.log(index.discount(t)) / t) for t in index.maturities if t > 0.05]
    found = {}
    for label in given:
        settings = {"rate": curve} if "rates" in label else {}
        settings |= {"dividends": DIVIDENDS[day]} if "dividends" in label else {}
        made = recalibrate(with_settings(job_of(f"spy-{day}"), refine="always", **settings))
        fund = Surface(made.document)
        t = fund.maturities
        gap = 100 * np.abs(fund.atm_vol(t) - index.atm_vol(t))
        near, far = gap[(t >= 0.25) & (t <= 13 / 12)].mean(), gap[t > 13 / 12].mean()
        found[label] = Agreement(
            near, far, 100 * np.log(index.discount(1) / fund.discount(1)), _inside(made), fund
        )
    return found
