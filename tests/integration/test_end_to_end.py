"""`essvi feed` and `essvi run` as a user runs them."""

import gzip
import json
import subprocess
import sys
import time

import pytest

from essvi import SurfaceClient
from essvi.demo.servers import HOST, embedded_servers, free_port
from tests.integration.scenario import MARKET, NAMES, assert_as_replayed, replay_file, trading
from tests.integration.stack import wait_for
from tests.market_data import data_path

pytestmark = pytest.mark.integration

SPXW = "streams/spxw-2018-01-05.jsonl.gz"


def feed(stack, *arguments):
    command = [sys.executable, "-m", "essvi", "feed", *map(str, arguments), "--config", str(stack.config)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)


def test_the_spxw_stream_gives_the_same_surfaces_through_kafka_and_redis(stack):
    assert feed(stack, data_path(SPXW)).returncode == 0
    worker = stack.worker()
    expected = replay_file(data_path(SPXW), stack.config)
    assert_as_replayed(stack, expected)

    with SurfaceClient(stack.redis_url) as client:
        assert client.latest("SPX").document.spot == 2742.24
    assert worker.metric("essvi_surfaces_total") == len(expected)
    assert worker.metric("essvi_fits_total", start="cold") == 1
    assert worker.metric("essvi_last_final_timestamp_seconds", underlying="SPX") == 1515186000


def test_the_spxw_final_still_comes_when_the_feed_stops_at_15_59(stack, tmp_path):
    with gzip.open(data_path(SPXW), "rt") as file:
        lines = [line for line in file if json.loads(line)["ts"] < "2018-01-05T20:59:01"]
    assert json.loads(lines[-1])["ts"].startswith("2018-01-05T20:59:00")
    events = tmp_path / "events.jsonl"
    events.write_text("".join(lines))
    assert feed(stack, events).returncode == 0
    began = time.monotonic()
    stack.worker()

    assert_as_replayed(stack, replay_file(events, stack.config))
    assert stack.results()[-1]["as_of"] == "2018-01-05T21:00:00Z"
    assert time.monotonic() - began > 60  # silence runs at the pace of the wall clock, and no faster


def test_arrays_bad_lines_and_closing_heartbeats_on_the_embedded_broker(stack, tmp_path):
    events = tmp_path / "events.jsonl"
    lines = [record.value for record in trading()[: -len(NAMES)]]
    events.write_bytes(b"\n".join([*lines[:50], b"not an event", *lines[50:]]))
    with embedded_servers() as servers:
        stack.use_broker(servers.bootstrap_servers, embedded=True)
        stack.configure(defaults=MARKET)
        worker = stack.worker()
        done = feed(stack, events, "--batch", 100, "--close")
        assert done.returncode == 0, done.stderr
        assert_as_replayed(stack, replay_file(events, stack.config))
        assert [letter["payload"] for letter in wait_for(stack.dead_letters, "a dead letter")] == [
            "not an event"
        ]
        wait_for(lambda: worker.metric("essvi_events_total") == len(lines) + len(NAMES), "every event")
        assert worker.metric("essvi_records_total") < len(lines) / 50

        worker.stop()
        stack.redis.flushall()
        stack.worker()
        assert_as_replayed(stack, replay_file(events, stack.config))


def test_feed_says_once_that_kafka_is_out_of_reach(stack, tmp_path):
    events = tmp_path / "events.jsonl"
    events.write_bytes(trading()[0].value)
    stack.configure(kafka={"bootstrap_servers": f"{HOST}:{free_port()}", "connect_timeout": "1s"})
    done = feed(stack, events)
    assert (done.returncode, done.stdout) == (1, "")
    (line,) = done.stderr.splitlines()
    assert line.startswith("essvi: cannot reach Kafka")
