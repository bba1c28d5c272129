import math
from datetime import datetime
from itertools import islice
from statistics import NormalDist

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from essvi.errors import InputError
from essvi.market.wire.events import Event, Quote, Spot, Trade
from essvi.model.coordinates import to_global
from essvi.simulation import SimulatedMarket
from essvi.times import DAY, MINUTE, YEAR, micros


def price_by_hand(market, event, spot):
    t = (micros(datetime.fromisoformat(event.expiry)) - event.ts) / YEAR
    forward = spot * math.exp((market.rate - market.dividend_yield) * t)
    theta, rho, psi = market.parameters(t)
    k, phi = math.log(event.strike / forward), psi / theta
    s = math.sqrt(theta / 2 * (1 + rho * phi * k + math.sqrt((phi * k + rho) ** 2 + 1 - rho**2)))
    call = forward * NormalDist().cdf(s / 2 - k / s) - event.strike * NormalDist().cdf(-s / 2 - k / s)
    return math.exp(-market.rate * t) * (call if event.right == "C" else call - forward + event.strike)


def test_without_noise_every_price_is_the_truth_at_the_last_spot():
    market = SimulatedMarket(noise=0, drift=0.01, duration=MINUTE)
    checked = set()
    for event in market.events():
        if isinstance(event, Spot):
            spot = event.price
        elif isinstance(event, Trade) or event.bid:
            seen = event.price if isinstance(event, Trade) else (event.bid + event.ask) / 2
            assert seen == pytest.approx(price_by_hand(market, event, spot), abs=1e-9)
            checked.add(type(event))
    assert checked == {Quote, Trade}
    assert market.spot(market.close) == spot


@given(vol=st.floats(0.02, 2.5), rho=st.floats(-0.9, 0.9), days_before=st.integers(0, 30))
def test_the_truth_lies_inside_the_box(vol, rho, days_before):
    market = SimulatedMarket(vol=vol, rho=rho, expiry_days=(0.1, 1, 2, 7, 30, 31, 365, 1800))
    truth = market.slices(market.close - days_before * DAY)
    a, c = to_global(truth.theta, truth.rho, truth.psi)
    assert np.all(a > 0)
    assert np.all((c > 0) & (c < 1))


@given(level=st.sampled_from([1e-4, 0.5, 4000.0, 1e7]), strikes=st.integers(1, 300), vol=st.floats(0.02, 2.5))
def test_any_scale_gives_distinct_strikes_and_valid_events(level, strikes, vol):
    market = SimulatedMarket(level=level, strikes=strikes, vol=vol, duration=MINUTE // 7)
    assert np.all(np.diff(market.strike_grid, prepend=0.0) > 0)
    events = list(market.events())
    assert msgspec.json.decode(msgspec.json.encode(events), type=list[Event]) == events


def test_events_are_ordered_seeded_and_at_the_rate_asked():
    market = SimulatedMarket(events_per_second=12.5, duration=10 * MINUTE)
    events = list(market.events())
    stamps = [event.ts for event in events]
    assert stamps == sorted(stamps)
    assert market.start == stamps[0] < stamps[-1] < market.close
    assert len(events) == 600 + 7500
    assert len({(e.expiry, e.strike, e.right) for e in events if isinstance(e, Quote)}) == 7 * 21 * 2
    assert events == list(market.events())
    assert events != list(SimulatedMarket(events_per_second=12.5, duration=10 * MINUTE, seed=1).events())


def test_noisy_quotes_lie_on_ticks_and_are_not_locked():
    quotes = [e for e in islice(SimulatedMarket(tick=0.25).events(), 2000) if isinstance(e, Quote) and e.bid]
    assert len(quotes) > 1500
    assert all(q.bid % 0.25 == 0 == q.ask % 0.25 and q.bid < q.ask for q in quotes)


def test_drift_is_stated_for_ten_minutes():
    market = SimulatedMarket(drift=0.01, spot_vol=0)
    assert math.log(market.spot(market.close) / market.spot(market.close - 10 * MINUTE)) == pytest.approx(
        0.01
    )


@pytest.mark.parametrize("bad", [{"expiry_days": (7, 7)}, {"expiry_days": ()}, {"rho": -1}, {"noise": -1}])
def test_impossible_markets_are_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        SimulatedMarket(**bad)
