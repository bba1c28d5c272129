"""What a window carries over a night with a split, and what it keeps of the futures."""

import pytest
from msgspec.structs import replace

from essvi.engine.stream.witness import TRUSTED
from essvi.market.wire.events import Forward, Quote, Spot
from essvi.times import DAY, HOUR, MINUTE, SECOND
from tests.chains import CLOSE, Chain, column, replay, surfaces
from tests.engine.stream.feeding import Watched

CALENDARS = [{}, {"calendar": "24/7", "close": "21:00"}]


def evening(close, spot, ticks, forward=False):
    chain = Chain(days=(30 - (close - CLOSE) // DAY,), spot=spot, as_of=close)
    early = [Forward("X", close - 6 * HOUR, chain.expiries[0], float(chain.forwards[0]))] * forward
    early += [Spot("X", close - 6 * HOUR + SECOND, spot)] * forward
    spots = [
        Spot("X", close - (ticks - n) * SECOND, spot * (1 + 1e-5 * (ticks - n - 1))) for n in range(ticks)
    ]
    quotes = chain.quotes(0, ts=close - ticks * SECOND - 1)
    return early + [quote if ticks else replace(quote, spot=spot) for quote in quotes] + spots


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("ratio", [0.1, 2 / 3, 25.0])
@pytest.mark.parametrize(("ticks", "forward"), [(0, False), (1, False), (2, False), (6, False), (6, True)])
def test_a_split_overnight_is_no_bad_tick_and_keeps_the_warm_start(calendar, ratio, ticks, forward):
    def second_day(scale):
        events = evening(CLOSE, 100.0, 6) + evening(CLOSE + DAY, 100.0 * scale, ticks, forward)
        return surfaces(replay(events, lead="0", **calendar))[1]

    split, plain = second_day(ratio), second_day(1.0)
    assert (split.spot, split.quality.reasons, split.fit.dropped) == (100.0 * ratio, [], plain.fit.dropped)
    assert (split.fit.warm_start, split.fit.evaluations) == (True, plain.fit.evaluations)
    assert column(split, "atm_vol") == pytest.approx(column(plain, "atm_vol"), abs=1e-6)
    assert column(split, "forward") == pytest.approx(ratio * column(plain, "forward"), rel=1e-6)


def futures_day():
    expiry = CLOSE + 30 * DAY
    path = [Forward("X", CLOSE + n * 7 * SECOND, expiry, 20.0 + n / 1000) for n in range(-300, 1)]
    return expiry, path, [*path[:-1], Quote("X", CLOSE - SECOND, expiry, 20.0, "C", 1.0, 1.1), path[-1]]


@pytest.mark.parametrize("lead", ["0", "30m"])
def test_with_futures_a_view_has_the_windows_forwards_and_the_last_before(lead):
    expiry, path, events = futures_day()
    engine = (
        Watched(futures=True, lead=lead).send(events[:250], TRUSTED).restarted().send(events[250:], TRUSTED)
    )
    assert len(engine.underlyings["X"].window.carries[expiry]) < 100
    for job in engine.ended().jobs:
        before = [event.ts for event in path if event.ts < job.as_of - 10 * MINUTE][-1:]
        inside = [event.ts for event in path if job.as_of - 10 * MINUTE <= event.ts < job.as_of]
        assert [event.ts for event in job.view.forwards[expiry]] == before + inside
        assert job.view.carries[expiry] == job.view.forwards[expiry][-1]


def test_without_futures_only_the_latest_is_kept():
    expiry, path, events = futures_day()
    engine = Watched(lead="0").send(events)
    assert len(engine.underlyings["X"].window.carries[expiry]) == 2
    view = engine.ended().jobs[0].view
    assert (view.forwards, view.carries[expiry].ts) == ({}, path[-2].ts)
