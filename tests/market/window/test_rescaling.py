import numpy as np
import pytest
from msgspec.structs import replace

from essvi import Surface
from essvi.market.wire.events import Forward, Quote, Spot
from essvi.simulation import SimulatedMarket
from essvi.times import DAY, HOUR, MINUTE, SECOND, YEAR
from tests.chains import CLOSE, Chain, column, replay, surfaces


def errors(market, events, **settings):
    """The largest error of the final, in vol points and in basis points of the forward."""
    final = surfaces(replay(events, lead="0", **settings))[-1]
    assert set(column(final, "forward_source")) == {"parity"}
    expiries = market.expiries[:, None]
    vols = Surface(final).implied_vol(market.strike_grid, (expiries - market.close) / YEAR)
    forwards = column(final, "forward") / market.forward(market.expiries, market.close)
    truth = market.implied_vol(market.strike_grid, expiries, market.close)
    return 100 * np.abs(vols - truth).max(), 1e4 * np.abs(forwards - 1).max()


@pytest.mark.parametrize("seed", range(4))
def test_scattered_quotes_under_a_drifting_spot_give_the_truth_only_with_rescaling(seed):
    market = SimulatedMarket(
        seed=seed, drift=0.01 * (-1) ** seed, spot_vol=0.1, noise=0, events_per_second=2, duration=10 * MINUTE
    )
    vol, forward = errors(market, market.events())
    assert vol < 0.05
    assert forward < 1
    vol, forward = errors(market, market.events(), rescale=False)
    assert vol > 0.05
    assert forward > 1


def test_a_spot_carried_by_the_quote_serves_as_well_as_spot_events():
    market = SimulatedMarket(drift=0.01, noise=0, events_per_second=2, duration=10 * MINUTE, trade_share=0)
    events = [replace(e, spot=float(market.spot(e.ts + 1))) for e in market.events() if type(e) is Quote]
    last = Spot(market.underlying, market.close - 1, float(market.spot(market.close)))
    assert max(errors(market, [*events, last])) < 0.01


def test_forwards_are_stated_at_the_last_spot():
    chain = Chain()
    document = chain.fit(
        [*chain.events(ts=CLOSE - MINUTE), Spot("X", CLOSE - 1, 101.0), Spot("X", CLOSE, 120.0)]
    )
    assert document.spot == 101.0
    np.testing.assert_allclose(column(document, "forward"), 1.01 * chain.forwards, rtol=1e-6)


def test_a_morning_forward_fixes_the_carry_until_the_day_ends():
    morning, today, tomorrow = CLOSE - 6 * HOUR, Chain(days=(30,)), Chain(days=(29,), as_of=CLOSE + DAY)
    carry = 1.0003 * float(today.forwards[0]) / 100
    events = [Spot("X", morning, 97.0), Forward("X", morning + SECOND, today.expiries[0], 97 * carry, 0.99)]
    events += [Spot("X", morning + minute * MINUTE, 97 + minute / 120) for minute in range(1, 359)]
    first, second = surfaces(replay(events + today.events() + tomorrow.events(), lead="0"))
    assert first.slices[0].forward == pytest.approx(100 * carry)
    assert (first.slices[0].forward_source, first.slices[0].discount) == ("event", 0.99)
    assert second.slices[0].forward_source == "parity"
