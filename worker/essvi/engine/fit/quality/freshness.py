"""How old the data behind a surface is."""

from typing import NamedTuple

from essvi.engine.fit.job import Job
from essvi.market.window.rescaling import Rescaling
from essvi.market.window.rows import BID, EXPIRY, TS


class Freshness(NamedTuple):
    """Instants and spans in microseconds."""

    last_event: int
    """The time of the newest quote, trade or spot used."""
    silence: int
    """How long before the close, or in an intraday surface before the last spot, option prices stopped."""


def freshness(job: Job, rescaling: Rescaling, first_expiry: int) -> Freshness:
    """Withdrawals, and prices of expiries too near to fit, do not show that a feed is alive.

    An intraday surface is not measured from `as_of`: the first of a day may follow a snapshot by minutes.
    """
    rows = job.view.rows
    ts = rows[:, TS]
    last_price = int(ts[(rows[:, BID] > 0.0) & (rows[:, EXPIRY] >= first_expiry)].max())
    last_event = max(last_price, int(ts.max() - rescaling.age)) if rescaling.spot else last_price
    return Freshness(last_event, (job.as_of if job.final else last_event) - last_price)
