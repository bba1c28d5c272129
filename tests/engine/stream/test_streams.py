"""The real streams, against values from a separate prototype."""

from functools import cache

import numpy as np
import pytest

from essvi.engine.outcomes import Refusal
from essvi.model import black
from essvi.model.slices import total_variance
from tests.chains import column, replay, snapshot, stream, stream_settings, surfaces


@cache
def played(name):
    outcomes = replay(stream(name), stream_settings())
    assert not [outcome for outcome in outcomes if isinstance(outcome, Refusal)]
    return surfaces(outcomes)


def finals(name):
    return [document for document in played(name) if document.status == "final"]


def slice_on(document, day):
    return next(piece for piece in document.slices if piece.expiry.date().isoformat() == day)


def assert_slice(document, day, forward, forward_room, vol, vol_room):
    piece = slice_on(document, day)
    assert piece.forward == pytest.approx(forward, abs=forward_room)
    assert 100 * np.sqrt(piece.theta / piece.t) == pytest.approx(vol, abs=vol_room)


def test_spxw():
    (final,) = finals("spxw-2018-01-05")
    assert (final.as_of.isoformat(), final.spot, len(final.slices)) == (
        "2018-01-05T21:00:00+00:00",
        2742.24,
        2,
    )
    assert_slice(final, "2018-02-02", 2743.4, 0.5, 7.0, 0.3)
    assert [document.fit.warm_start for document in played("spxw-2018-01-05")] == [False] + [True] * 11


def test_txo():
    (final,) = finals("txo-2021-07-26")
    assert (final.as_of.isoformat(), len(final.slices)) == ("2021-07-26T05:45:00+00:00", 6)
    assert_slice(final, "2021-07-28", 17348, 4, 17.2, 0.7)
    assert_slice(final, "2021-08-18", 17203, 4, 18.8, 0.5)


def test_nifty():
    assert [final.trade_date.day for final in finals("nifty-2025-12")] == [2, 3, 4]
    assert_slice(finals("nifty-2025-12")[2], "2025-12-30", 26185, 5, 9.4, 0.4)


def test_spx_starts_warm_overnight_while_expiries_come_and_go():
    assert [final.trade_date.day for final in finals("spx-2019-05")] == [1, 2, 3]
    assert_slice(finals("spx-2019-05")[1], "2019-05-31", 2915.2, 0.5, 11.8, 0.3)
    assert all(document.fit.warm_start for document in played("spx-2019-05")[1:])


def test_btc_follows_the_crash_at_once():
    documents = played("btc-2026-02")
    assert len(documents) == 24
    before, crash = documents[10:12]
    assert crash.as_of.isoformat() == "2026-02-05T21:30:00+00:00"
    assert 100 * slice_on(crash, "2026-02-27").atm_vol == pytest.approx(86, abs=1.5)
    assert slice_on(before, "2026-02-27").atm_vol < 0.7
    assert set(column(crash, "forward_source")) == {"event"}


def minute_by_minute():
    """The ATM vol and skew of one SPXW expiry: from each surface, and from a parabola through its quotes."""
    documents = surfaces(replay(stream("spxw-2018-01-05"), lead="all", every="1m"))
    fitted, market = [], []
    for minute, document in enumerate(documents):
        piece = slice_on(document, "2018-02-02")
        quotes = [
            (q.strike, q.right == "C", (q.bid + q.ask) / 2)
            for q in snapshot("spxw-2018-01-05", f"2018-01-05T20:{minute:02}")
            if hasattr(q, "bid") and q.expiry.startswith("2018-02-02")
        ]
        strike, is_call, mid = np.array(quotes).T
        z = np.log(strike / piece.forward) / np.sqrt(piece.theta)
        near = (np.abs(z) < 1) & (is_call == (z > 0))
        vols = black.implied_vol(mid, piece.forward, strike, piece.t, is_call > 0, piece.discount)
        model = np.sqrt(total_variance(z * np.sqrt(piece.theta), piece.theta, piece.rho, piece.psi) / piece.t)
        market.append(np.polyfit(z[near], vols[near], 2)[:0:-1])
        fitted.append(np.polyfit(z[near], model[near], 2)[:0:-1])
    return np.diff(fitted, axis=0), np.diff(market, axis=0)


def test_the_fit_adds_no_jumps_to_the_markets_own():
    fitted, market = minute_by_minute()
    assert len(fitted) == 59
    assert np.all(fitted.std(axis=0) < 1.1 * market.std(axis=0))
    assert np.all(np.abs(fitted).max(axis=0) < np.abs(market).max(axis=0) + 1e-4)  # 0.01 vol points
