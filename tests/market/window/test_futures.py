"""Options on futures that move by different amounts, and whose last expiry has the least variance."""

import numpy as np
import pytest

from essvi.market.wire.events import Forward, Quote
from essvi.model import black
from essvi.model.american import EarlyExercise
from essvi.model.carry import Carry
from essvi.model.slices import total_variance
from essvi.times import DAY, SECOND
from tests.chains import CLOSE, column, replay, surfaces

DAYS, LEVELS = np.array([20, 50, 110, 170]), np.array([18.0, 19.5, 21.0, 20.0])
VOLS, MOVES = np.array([0.9, 0.75, 0.6, 0.42]), np.array([0.03, 0.012, -0.004, -0.015])
RATE = 0.05


def market(told_by, american):
    """Each future moves by its own amount over the window, in steps of ten seconds, and ends at its level."""
    random, events = np.random.default_rng(0), []
    for days, level, vol, move in zip(DAYS, LEVELS, VOLS, MOVES, strict=True):
        expiry, t, theta = CLOSE + int(days) * DAY, days / 365, vol**2 * days / 365
        times, path = (
            CLOSE - 10 * SECOND * np.arange(59, 0, -1),
            level * np.exp(move * np.linspace(-1, 0, 59)),
        )
        strike = np.tile(level * np.exp(np.linspace(-2, 2, 30) * np.sqrt(theta)), 2)
        is_call, step = np.arange(60) < 30, random.permutation(60) % 59
        k, life = np.log(strike / path[step]), (expiry - times[step]) / (365 * DAY)
        s = np.sqrt(total_variance(k, theta, 0.5, 0.7 * np.sqrt(theta)) * life / t)
        value = black.normalised_price(k, s, is_call)
        half = 0.002 * np.sqrt(t) * black.normalised_vega(k, s)
        if american:
            flat = Carry(1.0, [t], [1.0], [np.exp(-RATE * t)])
            value += EarlyExercise(flat, [0, t], [0, 1]).premium(k, s, t, is_call)
        bid, ask = (path[step] * np.exp(-RATE * t) * x for x in (value - half, value + half))
        for n, at in enumerate(step):
            own = float(path[at]) if told_by == "spot" else None
            prices = (float(strike[n]), "PC"[int(is_call[n])], float(bid[n]), float(ask[n]))
            events.append(Quote("VX", int(times[at]) + 1, expiry, *prices, spot=own))
        if told_by == "forward":
            events += [
                Forward("VX", ts, expiry, f) for ts, f in zip(times.tolist(), path.tolist(), strict=True)
            ]
    return sorted(events, key=lambda event: event.ts)


@pytest.mark.parametrize("exercise", ["european", "american"])
@pytest.mark.parametrize("told_by", ["forward", "spot"])
def test_each_expiry_follows_its_own_future(told_by, exercise):
    events = market(told_by, exercise == "american")
    (document,) = surfaces(replay(events, lead="0s", futures=True, exercise=exercise, rate=RATE))
    np.testing.assert_allclose(column(document, "forward"), LEVELS, rtol=3e-4)
    np.testing.assert_allclose(column(document, "atm_vol"), VOLS, atol=1e-3)
    assert document.slices[-1].theta < document.slices[-2].theta
    assert (document.futures, document.schema_version, document.quality.reasons) == (True, 2, [])


@pytest.mark.parametrize("told_by", ["forward", "spot"])
def test_without_the_setting_the_surface_names_it(told_by):
    (document,) = surfaces(replay(market(told_by, False), lead="0s", rate=RATE))
    assert document.quality.state == "degraded"
    assert any("futures" in note for note in document.quality.notes)
