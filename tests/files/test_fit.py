"""A chain's arrays give the view that its events would."""

from datetime import timedelta

import numpy as np
import pytest

from essvi import InputError
from essvi.engine.fit.oneshot import calibrate_events
from essvi.files.fit import calibrate_moment, view_of
from essvi.settings import Limits, Settings
from tests.files.market import QUOTED, SPOT, options, plain_with, records, table_of


def series(**changes):
    """Three snapshots, at other spots; the first is before the window, and the last lacks some options."""
    found = []
    for minutes, move, step in ((20, 1.02, 1), (4, 1.001, 1), (0, 1.0, 3)):
        at = QUOTED - timedelta(minutes=minutes)
        listed = options(at, spot=SPOT * move)
        found += records(
            listed[::step] + listed[:1], timestamp=at.isoformat(), **{"spot": SPOT * move} | changes
        )
    return table_of(found)


@pytest.mark.parametrize(
    "text",
    [
        series(),
        series(bid=None, ask=None, price=lambda o: o.bid, trade_id=lambda o: o.occ()),
        series(forward=lambda o: o.forward, discount=lambda o: np.exp(-0.04 * o.t)),
        series(underlying="CL", spot=None, futures_price=lambda o: o.forward),
        plain_with(timestamp="2024-03-14T04:00-04:00", bid=lambda o: o.bid * (o.strike > 4500)),
    ],
    ids=["quotes", "trades", "forwards", "futures", "stale spot"],
)
def test_both_ways_give_one_surface(read, text):
    chain = read(text)
    direct = calibrate_moment(chain, Settings()).document
    by_events = calibrate_events(chain.events(), chain.market, chain.as_of).document
    assert (direct.slices, direct.fit, direct.spot) == (by_events.slices, by_events.fit, by_events.spot)
    assert direct.quality.reasons == by_events.quality.reasons


@pytest.mark.parametrize("limit", [{"max_expiries": 2}, {"max_options": 53}])
def test_the_limits_hold(read, limit):
    view_of(read(plain_with()), Limits(max_expiries=3, max_options=54))
    with pytest.raises(InputError, match=next(iter(limit))):
        view_of(read(plain_with()), Limits(**limit))


def test_events_carry_their_root_and_adjusted_series_are_counted(read):
    standard = records(underlying="COP", symbol=lambda o: o.occ("COP"))
    chain = read(
        table_of(standard + records(options()[:7], underlying="COP", symbol=lambda o: o.occ("MRO"), bid=1))
    )
    assert {event.root for event in chain.events() if hasattr(event, "root")} == {"COP"}
    assert (len(chain), view_of(chain, Limits()).adjusted) == (54, 7)
