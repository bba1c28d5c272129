"""`essvi restate` beside real workers."""

import json
import subprocess
import sys
from contextlib import closing as closed
from datetime import date

import confluent_kafka
import msgspec
import pytest
from kafka.partitioner import murmur2

from essvi import EssviError, SurfaceClient, keys
from essvi.market.wire.events import Quote
from essvi.repair.closing_window import ClosingWindow
from essvi.repair.restatement import Restatement, closed_session
from essvi.repair.topics import UnderlyingTopics
from essvi.service.kafka.topics import ensure_topics
from essvi.simulation import CLOSE
from essvi.times import DAY, MINUTE, SECOND, to_text
from tests.integration import scenario
from tests.integration.scenario import closing, cut, message, replay, same_surface, session, trading
from tests.integration.stack import wait_for

pytestmark = [pytest.mark.integration, pytest.mark.usefixtures("small_market")]

NAMES = ("AAA", "BBB")
FIRST, SECOND_DAY = date(2026, 3, 4), date(2026, 3, 5)


def restate(stack, name, day, *words, answer=None):
    which = ["--underlying", name, "--date", str(day), "--reason", 'a "bad" feed', "--config", stack.config]
    command = [sys.executable, "-m", "essvi", "restate", *which, *words]
    return subprocess.run(command, input=answer or "", capture_output=True, text=True, check=False)


def held(stack, key):
    return json.loads(stack.redis.get(key) or "null")


def finals(surfaces, name):
    return [s for s in surfaces if s["underlying"] == name and s["status"] == "final"]


def everything(stack):
    """The contents of Redis, but for the workers' bookkeeping."""
    readers = {"string": stack.redis.get, "hash": stack.redis.hgetall, "stream": stack.redis.xrange}
    found = [key for key in stack.redis.keys("essvi:{*") if not key.endswith(":sources")]
    return {key: readers.get(stack.redis.type(key), str)(key) for key in found}


def test_a_stalled_close_is_restated_from_the_topic_and_a_past_one_from_a_file(stack, tmp_path):
    stack.configure(defaults={"max_feed_age": "2m"})
    records = trading(NAMES, days=2)
    before_stall, lost = cut(records, 3, day=1)
    worker = stack.worker()
    stack.send([*before_stall, *closing(NAMES, 1), *lost])  # what was lost comes after the close has fired
    wait_for(lambda: held(stack, keys.close("AAA", SECOND_DAY)), "the final")
    stalled = held(stack, keys.close("AAA", SECOND_DAY))
    assert "stale_feed" in stalled["quality"]["reasons"]
    wait_for(lambda: worker.metric("essvi_last_attempt_stale_feed", underlying="AAA"), "the alert's gauge")

    with SurfaceClient(stack.redis_url, timeout=60) as client:
        updates = client.subscribe("AAA", timeout=120)
        assert next(updates).document.revision == 1
        declined = restate(stack, "AAA", SECOND_DAY, answer="n\n")
        assert (declined.returncode, "nothing was published" in declined.stderr) == (1, True)
        assert "degraded stale_feed" in declined.stdout
        assert "`latest` will become this surface" in declined.stdout
        assert finals(stack.results(), "AAA")[-1] == stalled

        agreed = restate(stack, "AAA", SECOND_DAY, answer="y\n")
        assert agreed.returncode == 0, agreed.stderr
        new = held(stack, keys.close("AAA", SECOND_DAY))
        assert (new["revision"], new["revision_reason"]) == (2, 'a "bad" feed')
        assert same_surface(new, finals(replay(records), "AAA")[-1])
        assert new == held(stack, keys.latest("AAA")) == finals(stack.results(), "AAA")[-1]
        assert json.loads(next(updates).to_json()) == new
        assert (client.status("AAA").state, client.status("AAA").revision) == ("ok", 2)
        wait_for(lambda: not worker.metric("essvi_last_attempt_stale_feed", underlying="AAA"), "it to clear")

        quotes = [e for e in session(["AAA"]) if isinstance(e, Quote) and e.ts >= CLOSE - 4 * MINUTE]
        last = {(q.expiry, q.strike, q.right): (q.bid or 0, q.ask or 0) for q in quotes}
        rows = [",".join(map(str, (*option, 1.1 * bid, 1.1 * ask))) for option, (bid, ask) in last.items()]
        (tmp_path / "chain.csv").write_text("\n".join(["expiry,strike,right,bid,ask", *rows]))
        words = [tmp_path / "chain.csv", "--as-of", to_text(CLOSE), "--spot", "100", "--yes"]
        from_file = restate(stack, "AAA", FIRST, *words)
        assert from_file.returncode == 0, from_file.stderr
        assert "`latest` will stay" in from_file.stdout
        assert held(stack, keys.latest("AAA")) == new
        assert [(s.trade_date, s.document.revision) for s in (next(updates), next(updates))] == [
            (FIRST, 2),
            (SECOND_DAY, 2),
        ]
        first, second = client.revisions("AAA", FIRST)
        assert (second.status, second.as_of) == ("final", first.as_of)
        assert second.atm_vol(0.1) > 1.03 * first.atm_vol(0.1)

    wait_for(lambda: held(stack, keys.close("BBB", SECOND_DAY)), "the other final")
    whole = everything(stack)
    stack.redis.flushall()
    wait_for(lambda: everything(stack) == whole, "the running worker to refill Redis")
    worker.kill()
    stack.redis.flushall()
    stack.worker()
    wait_for(lambda: everything(stack) == whole, "a new worker to refill Redis")


def propose(stack, name, day, events=None):
    """The command's steps up to its question, in this process."""
    settings = stack.settings
    window = ClosingWindow(name, settings, closed_session(name, day, settings, CLOSE + 9 * DAY))
    topics, warnings = UnderlyingTopics(settings.kafka, name, lambda *_: None), []
    topics.locate()
    if events is None:
        topics.read_events(window, warnings.append)
    for event in events or ():
        window.add(message(event).value)
    restatement = Restatement(settings, topics, warnings.append)
    proposal = restatement.propose(window.fit(), "missed")

    def publish():
        with closed(topics):
            restatement.publish(proposal)
        return warnings

    return publish


def test_workers_publish_no_final_of_their_own_over_a_close_that_was_made_for_them(stack):
    stack.configure(underlyings={"SILENT": {}})
    ensure_topics(stack.settings.kafka)
    # Not where the usual partitioner would put them, so the command has to look.
    producer = confluent_kafka.Producer({"bootstrap.servers": stack.broker.address})
    records = trading(NAMES, days=2)
    early, rest = cut(records, 2, day=1)

    def send(some):
        for record in some:
            place = 1 - (murmur2(record.key) & 1)
            producer.produce(stack.settings.kafka.input_topic, record.value, record.key, partition=place)
        assert producer.flush(120) == 0

    send(early)
    propose(stack, "AAA", SECOND_DAY)()  # before any worker has run, with an earlier close still owed
    worker = stack.worker().wait_ready()
    scenario.wait_for_progress(worker)
    propose(stack, "BBB", SECOND_DAY, session(["BBB"], day=1))()
    stack.redis_server.stop(grace=0)
    assert len(propose(stack, "SILENT", SECOND_DAY, session(["SILENT"], day=1))()) == 2
    stack.redis_server.start()
    for name in (*NAMES, "SILENT"):
        wait_for(
            lambda name=name: (
                worker.metric("essvi_last_final_timestamp_seconds", underlying=name) == (CLOSE + DAY) / SECOND
            ),
            f"the missed-close alert of {name} to clear",
        )
    send([*rest[: -len(NAMES)], *map(message, session(NAMES, day=2)), *closing(NAMES, 2)])
    wait_for(lambda: len(stack.redis.keys("*:close:*")) == 3 * len(NAMES) + 1, "every close")
    for name in NAMES:
        published = sorted((s["trade_date"], "revision_reason" in s) for s in finals(stack.results(), name))
        assert published == [("2026-03-04", False), ("2026-03-05", True), ("2026-03-06", False)]
        assert held(stack, keys.close(name, SECOND_DAY))["revision_reason"] == "missed"
    wait_for(lambda: held(stack, keys.latest("SILENT")), "the latest of the silent name")
    assert held(stack, keys.status("SILENT"))["state"] == "ok"


def test_events_that_a_worker_refused_as_ahead_of_time_stay_out(stack):
    stack.configure(defaults={"lateness": "2s"})
    events = session(["AAA"], duration=60 * MINUTE)
    quotes = [event for event in events if isinstance(event, Quote) and event.bid and event.ask]
    wrong = [msgspec.structs.replace(q, ts=CLOSE - 1, bid=2 * q.bid, ask=2 * q.ask) for q in quotes[:30]]
    stack.send([*map(message, [*events[:200], *wrong, *events[200:]]), *closing(["AAA"])])
    stack.worker()
    wait_for(lambda: finals(stack.results(), "AAA"), "the final")
    assert len(stack.dead_letters()) == len(wrong)
    propose(stack, "AAA", FIRST)()
    assert same_surface(*finals(stack.results(), "AAA"))


def test_of_two_people_who_restate_at_once_the_second_publishes_nothing(stack):
    one, other = (propose(stack, "AAA", FIRST, session(["AAA"])) for _ in range(2))
    one()
    with pytest.raises(EssviError, match="nothing was published, as another final"):
        other()
    stack.redis.flushall()  # the revision is counted from the topic too
    propose(stack, "AAA", FIRST, session(["AAA"]))()
    assert [surface["revision"] for surface in stack.results()] == [1, 2]
