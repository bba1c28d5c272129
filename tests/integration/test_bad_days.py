"""Faults of the feed and of the settings, with real workers."""

import json
import math
import subprocess
import sys
import time

import pytest

from essvi import keys
from essvi.market.wire.events import Heartbeat
from essvi.service.kafka.feed import Message
from essvi.simulation import CLOSE
from essvi.times import DAY, HOUR, MINUTE, SECOND, to_datetime, to_text
from tests.integration.scenario import (
    MARKET,
    ahead,
    assert_as_replayed,
    closing,
    cut,
    message,
    replay,
    session,
    trading,
    wait_for_progress,
)
from tests.integration.stack import wait_for

pytestmark = [pytest.mark.integration, pytest.mark.usefixtures("apache_kafka", "small_market")]

NAMES = ("AAA", "BBB")
RECORDS = trading(NAMES)
YEAR = 365 * DAY


def finals(stack):
    return [surface for surface in stack.results() if surface["status"] == "final"]


def status(stack, name):
    return json.loads(stack.redis.get(keys.status(name)) or "{}")


@pytest.mark.parametrize("feed", ["live", "recorded"])
def test_a_producers_clock_runs_ahead_by_an_hour_and_by_a_year(stack, feed):
    close = CLOSE if feed == "recorded" else (round(time.time() * SECOND) // MINUTE - 7) * MINUTE
    market = MARKET | {"close": f"{to_datetime(close):%H:%M}"}
    events = session(NAMES, close=close)
    records = [*map(message, events), *(message(Heartbeat(name, close + 6 * MINUTE)) for name in NAMES)]
    one, two = len(records) // 2, 3 * len(records) // 4
    stack.configure(defaults=market)
    worker = stack.worker()
    stack.send([*records[:one], *ahead(records[:one], HOUR), *records[one:two]])
    stack.send([*ahead(records[:two], YEAR), *records[two:]])
    assert_as_replayed(stack, replay(records, market))
    wait_for(lambda: worker.metric("essvi_dead_letters_total") >= 60, "the refusals")
    assert [letter["reason"] for letter in stack.dead_letters()] == ["future_timestamp"] * 60


def test_a_feed_that_stalls_eight_minutes_before_the_close_gives_a_degraded_final(stack):
    stack.configure(defaults={"window": "10m"})
    stalled = cut(trading(["AAA"]), 8)[0]
    stack.send([*stalled, *cut(trading(["BBB"]), 0.01)[0], *closing(NAMES)])
    worker = stack.worker()
    wait_for(lambda: all(status(stack, name).get("final") for name in NAMES), "both closes")

    final = json.loads(stack.redis.get(keys.latest("AAA")))
    assert (final["status"], final["quality"]["reasons"]) == ("final", ["stale_feed"])
    assert to_text(CLOSE - 9 * MINUTE) < final["last_event"] < to_text(CLOSE - 8 * MINUTE)
    assert [status(stack, name)["state"] for name in NAMES] == ["degraded", "ok"]
    assert [worker.metric("essvi_last_attempt_stale_feed", underlying=name) for name in NAMES] == [1, 0]


def test_settings_changed_at_a_restart_give_one_final_a_day_and_drop_what_no_longer_fits(stack):
    before = {
        "LATER": {"close": "20:55"},
        "SOONER": {},
        "CALENDAR": {"calendar": "XNYS", "close": "15:55"},
        "PREMIUM": {"premium": "coin"},
    }
    after = {"LATER": {}, "SOONER": {"close": "20:58"}, "CALENDAR": {}, "PREMIUM": {}}
    stack.configure(defaults={"lateness": "0s"}, underlyings=before, worker={"snapshot_every": "1s"})
    first, rest = cut(trading(list(before)), 4)
    stack.send(first)
    worker = stack.worker()
    wait_for(lambda: len(finals(stack)) == 2, "the finals at five to the hour")
    worker.stop()

    stack.configure(underlyings=after)
    stack.send(rest)
    worker = stack.worker()
    wait_for(lambda: len(finals(stack)) == 4, "the other finals")
    wait_for_progress(worker)
    worker.stop()
    closes = sorted((final["underlying"], final["as_of"][11:16]) for final in finals(stack))
    assert closes == [("CALENDAR", "20:55"), ("LATER", "20:55"), ("PREMIUM", "21:00"), ("SOONER", "20:58")]
    assert {line["underlying"] for line in worker.logged("settings changed")} == set(before)
    (found,) = (final for final in finals(stack) if final["underlying"] == "PREMIUM")
    (clean,) = (s for s in replay(first + rest) if (s["underlying"], s["status"]) == ("PREMIUM", "final"))
    assert [p["theta"] for p in found["slices"]] == pytest.approx([p["theta"] for p in clean["slices"]], 0.01)


def reset(stack, *arguments, answer=""):
    command = [sys.executable, "-m", "essvi", "reset", *arguments, "--config", str(stack.config)]
    return subprocess.run(command, input=answer, capture_output=True, text=True, timeout=300, check=False)


def test_reset_revives_one_name_with_no_restart_and_no_effect_on_another(stack):
    assert "sees no topic" in reset(stack, "AAA", "--yes").stderr
    carried = [message(Heartbeat("AAA", CLOSE + n * 20 * HOUR)) for n in range(1, 5)]
    both_days = trading(NAMES, days=2)
    bbb_only, later = cut(cut(both_days, 15, day=1)[1], 14, day=1)
    stack.send([*RECORDS, *carried, *(record for record in bbb_only if record.key == b"BBB")])
    worker = stack.worker()
    wait_for(lambda: status(stack, "AAA").get("as_of", "") >= to_text(CLOSE + 3 * DAY), "the wrong clock")

    assert reset(stack, "AAA", answer="n\n").returncode == 1
    assert reset(stack, "AAA", answer="y\n").returncode == 0
    stack.send([*(record for record in bbb_only if record.key == b"AAA"), *later])
    assert_as_replayed(stack, replay(both_days))
    assert [line["underlying"] for line in worker.logged("reset")] == ["AAA"]
    assert worker.metric("essvi_notices_total", reason="reset") == 1
    wait_for(lambda: status(stack, "AAA")["as_of"] == to_text(CLOSE + DAY), "the status to come back")
    assert stack.dead_letters() == []


def test_dividends_and_curves_survive_a_restart_that_cannot_read_them_again(stack, tmp_path):
    market = MARKET | {"curve": "USD"}
    stack.configure(defaults=market, worker={"snapshot_every": "1s"})
    ts, ex_date = CLOSE - HOUR, str(to_datetime(CLOSE + 50 * DAY).date())
    reference = [
        {"type": "rates", "curve": "USD", "ts": ts, "points": [[1, 0.045]]},
        {"type": "dividend", "underlying": "AAA", "ts": ts, "ex_date": ex_date, "amount": 1.25},
    ]
    lines = [Message(None, json.dumps(event).encode()) for event in reference]
    (events := tmp_path / "reference.jsonl").write_bytes(b"\n".join(line.value for line in lines))
    command = [sys.executable, "-m", "essvi", "feed", str(events), "--config", str(stack.config)]
    subprocess.run(command, check=True, timeout=300)
    worker = stack.worker()
    wait_for(lambda: stack.committed_offsets() == 3, "a curve on each partition, and the dividend")
    worker.kill()

    records = trading(("AAA", "BBB", "CCC", "DDD"))
    stack.send(records)
    successor = stack.worker()
    assert_as_replayed(stack, replay([*lines, *records], market))
    assert successor.metric("essvi_events_total", type="rates") == 0
    for final in finals(stack):
        assert [-math.log(p["discount"]) / p["t"] for p in final["slices"]] == pytest.approx([0.045] * 2)
    (paying,) = (final for final in finals(stack) if final["underlying"] == "AAA")
    assert [dividend["amount"] for dividend in paying["dividends"]] == [1.25]
