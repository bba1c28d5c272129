"""`last_event`, and a feed that stalls."""

import msgspec
import pytest

from essvi.market.wire.events import Heartbeat, Quote, Spot
from essvi.times import HOUR, MINUTE, SECOND, micros
from tests.chains import CLOSE, Chain, replay, surfaces

CHAIN = Chain(days=(30, 90))
STALL = CLOSE - 8 * MINUTE
AFTERWARDS = range(STALL + MINUTE, CLOSE, MINUTE)
STILL_SENT = {
    "nothing": [],
    "heartbeats": [Heartbeat("X", ts) for ts in AFTERWARDS],
    "spots": [Spot("X", ts, 100.0) for ts in AFTERWARDS],
    "withdrawals": [msgspec.structs.replace(CHAIN.quotes(0, ts=ts)[0], bid=0, ask=0) for ts in AFTERWARDS],
    "expiring options": [Quote("X", ts, CLOSE + HOUR, 100.0, "C", 0.1, 0.2) for ts in AFTERWARDS],
}


@pytest.mark.parametrize("still_sent", STILL_SENT)
def test_a_feed_that_stalls_before_the_close_gives_a_degraded_final(still_sent):
    final = surfaces(replay([*CHAIN.events(ts=STALL), *STILL_SENT[still_sent]]))[-1]
    assert (final.status, final.quality.state) == ("final", "degraded")
    assert "stale_feed" in final.quality.reasons
    assert "480 s before the close" in final.quality.notes[0]
    assert micros(final.last_event) == (AFTERWARDS[-1] if still_sent == "spots" else STALL)


def test_intraday_surfaces_degrade_once_the_spot_has_run_on_for_too_long():
    documents = surfaces(replay([*CHAIN.events(ts=STALL), *STILL_SENT["spots"]], max_feed_age="3m"))
    stale = [micros(each.last_event) - STALL > 3 * MINUTE for each in documents]
    assert [each.quality.reasons == ["stale_feed"] for each in documents] == stale
    assert stale.count(True) > 1 < stale.count(False)


@pytest.mark.parametrize(
    ("age", "limit"), [(SECOND, {}), (5 * MINUTE, {}), (8 * MINUTE, {"max_feed_age": "9m"})]
)
def test_prices_within_the_limit_are_fresh(age, limit):
    final = surfaces(replay(CHAIN.events(ts=CLOSE - age), **limit))[-1]
    assert (final.status, final.quality.state, micros(final.last_event)) == ("final", "ok", CLOSE - age)
