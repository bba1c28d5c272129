"""The published clock and announcements. `CLOSE` is a Wednesday."""

import json
from datetime import timedelta

import numpy as np
import pytest

from essvi import Surface
from essvi.engine.fit import gate
from essvi.engine.fit.clock import announcements, clock_fields
from essvi.market.schedule import Schedule
from essvi.pricing.curves import sessions_clock
from essvi.settings import MarketSettings
from essvi.times import DAY, HOUR, YEAR, micros, to_text
from tests.chains import CLOSE, Chain
from tests.clock_markets import Market, left_out_error
from tests.market_data import data_path

DAYS = np.array([7, 14, 21, 28, 35, 63])
EARNINGS = to_text(CLOSE + 15 * DAY + HOUR)


def with_moves(*moves, vol=0.3):
    """Pairs of days and moves."""
    jumps = sum(move**2 * (day < DAYS) for day, move in moves)
    return Chain(days=tuple(DAYS), vols=np.sqrt(vol**2 + jumps * 365 / DAYS), steepness=0.3)


def test_the_calendar_is_the_default_and_only_a_clock_needs_the_new_schema():
    plain, trading = (json.loads(Chain().fit(**s).model_dump_json()) for s in ({}, {"clock": "trading"}))
    assert (plain["schema"], {"clock", "announcements"} & set(plain)) == (1, set())
    assert (trading["schema"], trading["slices"]) == (2, plain["slices"])
    assert len(json.dumps(trading["clock"])) < 1500
    assert "a reader needs 2" in gate.check(json.dumps(trading | {"schema": 1}))[0]


def test_a_market_that_never_closes_trades_on_the_calendar():
    assert Chain().fit(clock="trading", calendar="24/7").clock is None


@pytest.mark.parametrize("calendar", ["XNYS", "CMES"])
def test_the_document_holds_every_session_of_the_calendar(calendar):
    market = MarketSettings(calendar=calendar, clock="trading")
    clock, schedule = sessions_clock(clock_fields(market, CLOSE, [])["clock"], CLOSE), Schedule(market)
    closes = [schedule.session(CLOSE).close]
    while closes[-1] < CLOSE + 360 * DAY:
        closes.append(schedule.session(closes[-1]).close)
    assert np.isin((np.array(closes) - CLOSE) / YEAR, clock.knots.times).all()
    assert np.median(np.diff(clock((np.array(closes) - CLOSE) / YEAR))) == pytest.approx(1.0, abs=0.03)


@pytest.mark.parametrize("clock", ["calendar", "trading"])
def test_the_move_and_the_vol_without_it_are_recovered(clock):
    document = with_moves((15, 0.08)).fit(clock=clock, announcements=[to_text(CLOSE - DAY), EARNINGS])
    [found] = document.announcements
    assert (found.move, found.vol_without) == pytest.approx((0.08, 0.3), rel=0.01)
    assert (found.after, found.expiry, document.schema_version) == (
        *(s.expiry for s in document.slices[1:3]),
        2,
    )
    surface = Surface(document)
    t = surface.years([found.at, found.at + timedelta(seconds=1)])
    assert np.diff(surface.total_variance(surface.forward(t), t)) == pytest.approx(found.move**2, rel=1e-4)
    assert surface.at(found.at + timedelta(hours=22)).atm_vol(7 / 365) == pytest.approx(0.3, rel=0.02)


def test_several_announcements_each_get_their_own():
    instants = [to_text(CLOSE + day * DAY) for day in (0, 22, 23, 100)]
    found = with_moves((0, 0.06), (22, 0.05), (23, 0.05)).fit(announcements=instants).announcements
    assert [each.move for each in found[:3]] == pytest.approx([0.06, 0.05, 0.05], rel=0.01)
    assert (found[3].expiry, found[3].move, found[3].step) == (None, None, 0.0)


def test_an_expiry_at_the_very_instant_does_not_hold_it():
    [found] = with_moves((14, 0.08)).fit(announcements=[to_text(CLOSE + 14 * DAY)]).announcements
    assert (micros(found.expiry), found.move) == (CLOSE + 21 * DAY, pytest.approx(0.08, rel=0.01))


def test_one_expiry_implies_no_move():
    document = Chain(days=(30,)).fit(announcements=[EARNINGS])
    assert (document.announcements[0].move, document.schema_version) == (None, 1)


def test_a_plain_step_is_reported_and_changes_no_price():
    document = with_moves((15, 0.08)).fit()
    [found] = document.announcements
    assert (found.source, found.at, found.step, document.schema_version) == ("likely", None, 0.0, 1)
    assert (found.expiry, found.move) == (document.slices[2].expiry, pytest.approx(0.08, rel=0.03))


@pytest.mark.parametrize("vols", [0.3, 0.2 + 0.4 * np.exp(-DAYS / 30), 0.3 - 0.2 * np.exp(-DAYS / 30)])
def test_a_slope_is_no_step(vols):
    assert Chain(days=tuple(DAYS), vols=vols, steepness=0.3).fit().announcements == []


def test_a_flat_vol_is_no_step_though_only_its_middle_interval_holds_a_night():
    """An expiry later today, and the morning and the evening of one date."""
    as_of, expiries = CLOSE - 5 * HOUR, CLOSE + np.array([0, 35 * DAY - 7 * HOUR, 35 * DAY])
    theta = 0.04 * (expiries - as_of) / YEAR
    assert announcements(MarketSettings(), as_of, expiries, theta, np.zeros(3)) == []


@pytest.mark.parametrize(
    ("file", "options", "at", "move"),
    [
        ("nvda-2026-08-21.json.gz", {"as_of": "2026-08-21T16:00-04:00"}, "2026-08-26T20:20Z", 0.06),
        ("amzn-2026-07-30.csv.gz", {}, "2026-07-30T20:05Z", 0.085),
    ],
)
def test_real_earnings_are_found_and_neither_dropped_nor_flagged(file, options, at, move):
    market = Market(data_path(f"clock/{file}"), **options)
    [likely], given = market.fit().document.announcements, market.fit(clock="trading", announcements=[at])
    [found] = given.document.announcements
    assert likely.after < found.at < likely.expiry == found.expiry < found.at + timedelta(days=2)
    assert (likely.move, found.move) == pytest.approx((move, move), rel=0.1)
    assert given.document.slices[given.expiries.index(found.expiry)].flags == []


@pytest.mark.parametrize("file", ["spx-2026-08-17.csv.gz", "tsla-2026-08-18.csv.gz"])
def test_the_clock_halves_the_error_at_left_out_expiries(file):
    market = Market(data_path(f"clock/{file}"))
    assert left_out_error(market, clock="trading") < 0.5 * left_out_error(market)
    assert market.fit().document.announcements == []
