"""Roots tell AM from PM series and adjusted series from standard ones."""

from datetime import date

import msgspec
import pytest
from msgspec.structs import replace

from essvi.engine.stream.witness import TRUSTED
from essvi.market.roots import Series
from essvi.market.schedule import Schedule
from essvi.market.window.rows import EXPIRY
from essvi.market.wire.scanner import Scanned
from essvi.settings import MarketSettings
from essvi.times import SECOND, to_text
from tests.chains import CLOSE, Chain, as_trades, scaled
from tests.engine.stream.feeding import Watched


@pytest.mark.parametrize(
    ("root", "underlying", "settings", "series"),
    [
        ("COP", "COP", {}, Series.STANDARD),
        ("cop ", "COP", {}, Series.STANDARD),
        ("COP1", "COP", {}, Series.ADJUSTED),
        ("COP1", "COP1", {}, Series.STANDARD),
        ("2XYZ", "XYZ", {}, Series.ADJUSTED),
        ("CMCS1", "CMCSA", {}, Series.ADJUSTED),
        ("MRO", "COP", {}, Series.FOREIGN),
        ("BRKB", "BRK.B", {}, Series.STANDARD),
        ("BRKB1", "BRK-B", {}, Series.ADJUSTED),
        ("AAPL", "AAPL US Equity", {}, Series.STANDARD),
        ("SPXW", "SPX", {}, Series.STANDARD),
        ("SZP", "SPX", {}, Series.STANDARD),
        ("4SPX", "SPX", {}, Series.ADJUSTED),
        ("ZN1", "ZN", {"futures": True}, Series.STANDARD),
        ("TX1", "TXO", {"calendar": "XTAI"}, Series.STANDARD),
        ("BTC_USDC", "BTC", {"calendar": "24/7"}, Series.STANDARD),
    ],
)
def test_which_series_a_root_is(root, underlying, settings, series):
    assert Schedule(MarketSettings(**settings)).series(root, underlying) is series


@pytest.mark.parametrize(
    ("root", "settings", "day", "time"),
    [
        ("SPX", {}, 21, "14:30"),
        ("ndx", {"expiry_time": "16:00"}, 21, "14:30"),
        ("VIX", {"calendar": "XCBF"}, 19, "14:30"),
        ("VIX", {"expiry_time": "09:00"}, 19, "14:00"),
        ("SPXW", {"expiry_time": "09:30"}, 21, "21:00"),
        ("RUTW", {"close": "16:15"}, 21, "21:00"),
        ("NDXP", {"close": "16:15"}, 28, "18:00"),
        ("AAPL", {"expiry_time": "17:30"}, 21, "22:30"),
    ],
)
def test_when_a_date_expires_under_a_root(root, settings, day, time):
    instant = Schedule(MarketSettings(**settings)).expiry_instant(date(2025, 11, day), root)
    assert to_text(instant) == f"2025-11-{day}T{time}:00Z"


def quotes(name, root, seconds=-5, factor=1.0):
    own = Chain(days=(16,), name=name).quotes(0, ts=CLOSE + seconds * SECOND)
    return [replace(scaled(quote, factor), root=root, expiry="2026-03-20") for quote in own]


def singly(events):
    return events


def scanned(events):
    return [events]


def decoded(events):
    return [[msgspec.to_builtins(event) | {"venue": []} for event in events]]


spellings = pytest.mark.parametrize("records", [singly, scanned, decoded])


@spellings
def test_morning_and_afternoon_series_of_one_date_stay_apart(records):
    (job,) = Watched().send(records(quotes("SPX", "SPX") + quotes("SPX", "SPXW")), TRUSTED).ended().jobs
    expiries = [to_text(int(expiry)) for expiry in job.view.rows[:, EXPIRY]]
    assert expiries == ["2026-03-20T13:30:00Z"] * 38 + ["2026-03-20T20:00:00Z"] * 38


@spellings
@pytest.mark.parametrize("root", ["COP1", "MRO"])
def test_a_second_series_never_replaces_the_standard_one_and_is_counted(records, root):
    second = quotes("COP", root, -4, 0.3)[:20]
    events = (
        quotes("COP", root, -700)
        + quotes("COP", "COP")
        + second
        + [replace(t, root=root) for t in as_trades(second)]
    )
    engine = Watched(lead="0").send(records(events), TRUSTED).restarted().ended()
    assert engine.windows() == Watched().send(quotes("COP", None)).ended().windows()
    assert engine.jobs[0].view.adjusted == 20


def test_a_foreign_root_is_used_if_there_is_no_other_but_an_adjusted_one_is_not():
    engine = Watched().send(quotes("META", "FB", -25) + quotes("META", "FB1", -24, 0.3)).ended()
    assert engine.windows() == Watched().send(quotes("META", None, -25)).ended().windows()
    (job,) = Watched().send(quotes("META", "META1")).ended().jobs
    assert (len(job.view.rows), job.view.adjusted) == (0, 38)


def test_arrays_with_roots_stay_on_the_scanner(monkeypatch):
    events, asked = quotes("SPX", "SPX") + quotes("SPX", "SPXW"), []
    engine, element = Watched().send(events, TRUSTED), Scanned.__getitem__
    monkeypatch.setattr(
        Scanned, "__getitem__", lambda self, place: asked.append(place) or element(self, place)
    )
    engine.send([events], TRUSTED)
    assert asked == [0]
