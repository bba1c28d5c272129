"""Surfaces that fit well and cannot be true, and extreme ones that can."""

import numpy as np
import pytest

from essvi.files.fit import fit_chain
from essvi.market.wire.events import Quote, Spot
from essvi.times import SECOND
from tests.chains import CLOSE, Chain, scaled
from tests.market_data import data_path

EXTREME = {
    "hard to borrow": Chain(days=(42, 70, 160), dividend=2.0, vols=1.5, steepness=0.3),
    "crash": Chain(days=(1, 7, 30, 90), vols=(2.5, 1.6, 1.0, 0.7), rho=-0.8),
    "high rates": Chain(rate=0.5),
    "basis in a boom": Chain(rate=0.0, dividend=-0.4, vols=0.9),
}
ABSURD = {
    "absurd_rate": [Chain(rate=2.0, dividend=2.0), Chain(rate=-0.3, dividend=-0.3)],
    "absurd_vol": [Chain(vols=0.005), Chain(days=(2, 7), vols=12.0, steepness=0.1)],
    "absurd_carry": [Chain(dividend=-1.5), Chain(days=(2, 30, 60), dividend=9.0)],
}


@pytest.mark.parametrize("name", EXTREME)
def test_an_extreme_market_passes(name):
    assert EXTREME[name].fit().quality.reasons == []


@pytest.mark.parametrize(
    ("reason", "chain"), [(reason, each) for reason in ABSURD for each in ABSURD[reason]]
)
def test_an_absurd_one_does_not(reason, chain):
    document = chain.fit()
    assert document.fit.inside_spread > 0.9
    assert document.quality.reasons == [reason]


@pytest.mark.parametrize("factor", [0.001, 0.8, 1.3, 10.0])
def test_a_spot_far_from_the_forwards_is_suspect_and_no_split(factor):
    chain = Chain()
    document = chain.fit([Spot("X", CLOSE - SECOND, 100.0 * factor), *chain.events()[1:]])
    assert document.quality.reasons == ["suspect_spot"]
    assert "before_split" not in document.fit.dropped


def test_a_surface_that_left_out_most_of_its_quotes_is_degraded_whatever_the_error_limit():
    chain = Chain(days=(30, 60))
    wings = [*np.linspace(-3, -0.6, 15), *np.linspace(0.6, 3, 15)]
    absurd = [
        scaled(q, 1e6) for i in range(2) for z in wings for q in chain.quotes(i, [z], "C" if z > 0 else "P")
    ]
    events = [*chain.events(deviations=np.linspace(-0.5, 0.5, 9)), *absurd]
    assert chain.fit(events, max_error_bp=25).quality.reasons == ["mostly_dropped"]


@pytest.mark.parametrize(("bad", "vol"), [(0, 0.6), (2, 0.3), (5, 0.1)])
def test_a_liquid_expiry_that_is_dropped_degrades_and_a_thin_one_does_not(bad, vol):
    chain = Chain(vols=np.where(np.arange(6) == bad, vol, 0.2))
    assert chain.fit().quality.reasons == ["conflicting_expiries"]
    others = [e for e in chain.events() if type(e) is not Quote or e.expiry != chain.expiries[bad]]
    thin = chain.fit([*others, *chain.quotes(bad, [-0.5, 0.1, 0.5])])
    assert (thin.quality.reasons, len(thin.fit.dropped_expiries)) == ([], 1)


def test_the_mark_names_the_first_expiry_that_was_dropped():
    quality = fit_chain(data_path("quality/front-dropped.csv")).document.quality
    assert quality.reasons == ["conflicting_expiries"]
    assert "2024-04-12" in quality.notes[0]
