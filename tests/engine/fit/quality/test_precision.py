"""Errors against the market's own precision."""

import numpy as np
import pytest
from msgspec.structs import replace

from essvi.market.wire.events import Quote, Trade
from tests.chains import Chain, as_trades, column, scaled

STOCK = Chain(vols=0.8, spread=0.3, days=(30, 90, 180, 365))


def noisy(events, size, seed=0):
    random = np.random.default_rng(seed)
    return [scaled(e, np.exp(size * random.standard_normal())) if type(e) is Quote else e for e in events]


def off_centre(events):
    """Each quote moved by up to its half spread, so that the truth is still inside it."""
    random = np.random.default_rng(0)
    moves = [random.uniform(-0.5, 0.5) * (e.ask - e.bid) if type(e) is Quote else 0.0 for e in events]
    return [
        replace(e, bid=e.bid + by, ask=e.ask + by) if by else e for e, by in zip(events, moves, strict=True)
    ]


def test_an_error_that_the_spreads_explain_is_no_fault():
    document = STOCK.fit(off_centre(STOCK.events()), rate=STOCK.rate)
    assert document.fit.mean_error_bp > 25
    assert (document.quality.state, [piece.flags for piece in document.slices]) == ("ok", [[]] * 4)


def test_an_explicit_limit_is_one_on_the_mean_error():
    events = off_centre(STOCK.events())
    error = STOCK.fit(events).fit.mean_error_bp
    assert STOCK.fit(events, max_error_bp=1.01 * error).quality.reasons == []
    document = STOCK.fit(events, max_error_bp=0.99 * error)
    assert document.quality.reasons == ["large_error"]
    poor = ["poor_fit" in piece.flags for piece in document.slices]
    assert poor == list(column(document, "mean_error_bp") > 0.99 * error)


@pytest.mark.parametrize("chain", [Chain(days=(7, 30)), STOCK], ids=["index", "stock"])
@pytest.mark.parametrize("seed", range(3))
def test_a_market_of_noise_is_degraded(chain, seed):
    assert "large_error" in chain.fit(noisy(chain.events(), 0.35, seed), rate=chain.rate).quality.reasons


def test_a_small_error_in_basis_points_is_large_in_a_quiet_and_tight_market():
    chain = Chain(days=(2, 7), vols=0.08)
    document = chain.fit(noisy(chain.events(), 0.15), rate=chain.rate)
    assert document.fit.mean_error_bp < 10
    assert "large_error" in document.quality.reasons


@pytest.mark.parametrize(("shift", "reasons"), [(0.0, []), (1e-7, ["large_error"])])
def test_prices_with_no_spread_are_judged_against_their_tick(shift, reasons):
    chain = Chain(spot=10.0, days=(14, 21), deviations=np.linspace(-1.2, 1.2, 19))
    trades = [
        replace(e, price=max(round(e.price * 20), 1) / 20 + shift) if type(e) is Trade else e
        for e in as_trades(chain.events())
    ]
    assert chain.fit(trades, rate=chain.rate).quality.reasons == reasons
