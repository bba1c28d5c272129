"""A market on futures without the setting is never both wrong and `ok`."""

import numpy as np
import pytest
from msgspec.structs import replace

from essvi.files.fit import fit_chain
from essvi.market.wire.events import Forward, Spot
from essvi.times import SECOND
from tests.chains import CLOSE, Chain, column
from tests.market_data import data_path

DAYS, LEVELS = (30, 60, 90, 180), np.array([80.0, 81.0, 81.5, 82.0])


def market(moves, feed, vols=0.3):
    """Each future moves by its share over eight minutes, and each strike is quoted once on the way."""
    events, strikes, random = [], np.linspace(-2.0, 2.0, 24), np.random.default_rng(1)
    orders = [random.permutation(strikes) for _ in DAYS]
    for step in range(strikes.size):
        ts = CLOSE - (1 + 20 * (strikes.size - 1 - step)) * SECOND
        futures = LEVELS * (1.0 - np.array(moves) * (1.0 - step / (strikes.size - 1)))
        if feed == "front spot":
            events.append(Spot("X", ts, futures[0]))
        for i, future in enumerate(futures.tolist()):
            chain = Chain(days=DAYS, vols=vols, spot=future, dividend=0.03)
            quotes = chain.quotes(i, [orders[i][step]], ts=ts)
            events += [replace(quote, spot=future) for quote in quotes] if feed == "own spot" else quotes
            if feed == "forward events":
                events.append(Forward("X", ts, chain.expiries[i], future))
    return events


def names_the_setting(quality):
    return quality.state == "degraded" and "futures = true" in " ".join(quality.notes)


@pytest.mark.parametrize("feed", ["front spot", "own spot", "forward events"])
@pytest.mark.parametrize("size", [0.002, 0.02])
def test_futures_that_move_by_different_amounts(feed, size):
    assert names_the_setting(Chain().fit(market(size * np.array([1.0, 0.6, 0.3, -0.1]), feed)).quality)


def test_futures_that_move_together_are_right_and_ok():
    document = Chain().fit(market([0.01] * 4, "front spot"))
    np.testing.assert_allclose(column(document, "forward"), LEVELS, rtol=1e-4)
    assert document.quality.state == "ok"


@pytest.mark.parametrize("days", [(30, 60), (30, 60, 90)])
@pytest.mark.parametrize("share", [0.5, 0.9, 0.97])
def test_a_last_expiry_with_less_variance_than_the_one_before(days, share):
    vols = np.append(np.full(len(days) - 1, 0.4), 0.4 * np.sqrt(share * days[-2] / days[-1]))
    chain = Chain(days=days, vols=vols, dividend=0.03)
    assert names_the_setting(chain.fit().quality)
    document = chain.fit(futures=True)
    np.testing.assert_allclose(column(document, "atm_vol"), vols, atol=1e-4)
    assert (document.quality.reasons, [piece.flags for piece in document.slices]) == ([], [[]] * len(days))


@pytest.mark.parametrize("name", ["vix-2021-04-26", "vix-2026-08-14"])
def test_vix(name):
    path = data_path(f"clock/{name}.csv.gz")
    assert names_the_setting(fit_chain(path, market={"futures": False}).document.quality)
    assert fit_chain(path, market={"futures": True}).document.quality.reasons == []
