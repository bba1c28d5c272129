"""Which events make a restated close."""

import json
import random
from datetime import date

import msgspec
import pytest

from essvi.engine.core import Engine
from essvi.errors import FitError, InputError
from essvi.market.wire.events import Dividend, Heartbeat, Quote, Rates, Reset
from essvi.repair.closing_window import ClosingWindow
from essvi.repair.restatement import checked_reason, closed_session
from essvi.settings import Settings
from essvi.simulation import CLOSE
from essvi.times import DAY, HOUR, MINUTE
from tests.integration.scenario import MARKET, same_surface, session

DATE = date(2026, 3, 4)
EVENTS = session(["AAA"])


def window_of(events, **market):
    settings = Settings(defaults=MARKET | market)
    window = ClosingWindow("AAA", settings, closed_session("AAA", DATE, settings, CLOSE))
    for event in events:
        window.add(event if isinstance(event, bytes) else msgspec.json.encode(event))
    return window


def final_of(events, **market):
    return json.loads(window_of(events, **market).fit().text)


def test_it_is_the_workers_final_in_any_order_and_among_anything_else():
    engine = Engine(Settings(defaults=MARKET))
    engine.add(EVENTS)
    engine.finish()
    (workers,) = (json.loads(attempt.text) for attempt in engine.drain() if attempt.final)
    others = [
        *session(["BBB"]),
        *session(["AAA"], close=CLOSE - DAY),
        *session(["AAA"], day=1),
        b"{",
        b'[{"type":"spot"}]',
    ]
    mixed = [Heartbeat("AAA", CLOSE + HOUR), *random.Random(0).sample(EVENTS + others, len(EVENTS + others))]
    window = window_of(mixed)
    assert same_surface(json.loads(window.fit().text), workers)
    assert window.refused == {"malformed": 1, "invalid_event": 1}


def test_a_few_prices_long_after_the_last_event_are_not_taken_for_a_wrong_clock():
    early_spot = b'{"type":"spot","underlying":"AAA","ts":%d,"price":100}' % (CLOSE - 20 * HOUR)
    assert same_surface(final_of([early_spot, *EVENTS]), final_of(EVENTS))


def test_dividends_and_curves_count_from_when_they_were_sent():
    known = [
        Dividend("AAA", CLOSE - 20 * DAY, date(2026, 4, 20), 0.5),
        Rates("USD", CLOSE - DAY, [(1.0, 0.07)]),
    ]
    later = [Dividend("AAA", CLOSE + 1, date(2026, 4, 20), 9.0), Rates("USD", CLOSE + 1, [(1.0, 0.01)])]
    by_settings = final_of(EVENTS, rate=0.07, dividends=[["2026-04-20", 0.5]])
    by_events = final_of([*EVENTS, *known, *later], curve="USD")
    assert by_events.get("dividends") == by_settings.get("dividends")
    discounts = [
        [piece["discount"] for piece in s["slices"]] for s in (by_events, by_settings, final_of(EVENTS))
    ]
    assert discounts[0] == pytest.approx(discounts[1]) != discounts[2]


def test_a_reset_discards_only_a_day_that_goes_on_after_it():
    quotes = [event for event in EVENTS if isinstance(event, Quote) and event.bid and event.ask]
    wrong = [msgspec.structs.replace(q, ts=CLOSE - 1, bid=2 * q.bid, ask=2 * q.ask) for q in quotes]
    reset, clean = Reset("AAA", CLOSE + DAY), final_of(EVENTS)
    assert not same_surface(final_of([*wrong, *EVENTS]), clean)
    assert same_surface(final_of([*wrong, reset, *EVENTS]), clean)
    assert same_surface(final_of([*EVENTS, reset, *session(["AAA"], day=1)]), clean)


def test_an_empty_window_is_told_where_the_prices_are():
    with pytest.raises(FitError, match="the nearest is at 2026-03-04T20:49"):
        window_of([event for event in EVENTS if event.ts < CLOSE - 10 * MINUTE]).fit()
    with pytest.raises(FitError, match="no quote or trade of AAA at any time"):
        window_of(session(["BBB"])).fit()


def test_a_close_that_cannot_be_and_a_reason_that_says_nothing_are_refused():
    with pytest.raises(InputError, match="not a trading day"):
        closed_session("AAA", date(2026, 3, 7), Settings(), CLOSE + 9 * DAY)
    with pytest.raises(InputError, match="still to come"):
        closed_session("AAA", DATE, Settings(), CLOSE - 1)
    for reason in (" ", "two\nlines", "x" * 501):
        with pytest.raises(InputError, match="--reason"):
            checked_reason(reason)
