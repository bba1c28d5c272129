"""Workers that die, freeze, come and go."""

import random
import signal
import time

import pytest

from essvi import keys
from essvi.service.kafka.feed import Message
from tests.integration.launcher import STEPS
from tests.integration.scenario import (
    NAMES,
    assert_as_replayed,
    cut,
    identity,
    replay,
    trading,
    wait_for_progress,
    wait_for_results,
)
from tests.integration.stack import wait_for

pytestmark = [pytest.mark.integration, pytest.mark.usefixtures("apache_kafka", "small_market")]

RECORDS = trading(days=2)


def with_junk(records, every=300):
    """The records with malformed ones among them, and how many."""
    mixed = []
    for n, record in enumerate(records):
        mixed += [record] if n % every else [Message(record.key, b"junk %d" % n), record]
    return mixed, len(mixed) - len(records)


def assert_each_letter_once(stack, count):
    wait_for(lambda: len(stack.dead_letters()) >= count, "the dead letters")
    payloads = [letter["payload"] for letter in stack.dead_letters()]
    assert len(payloads) == len(set(payloads)) == count


@pytest.mark.parametrize("step", STEPS)
def test_a_kill_at_each_step_of_publishing_a_final(stack, step):
    records, junk = with_junk(RECORDS)
    first, rest = cut(records, 2)
    stack.send(first)
    doomed = stack.worker({"step": step})
    wait_for_progress(doomed)
    stack.send(rest)
    wait_for(lambda: not doomed.running, "the kill")
    assert doomed.logged("tampered")
    assert doomed.process.returncode == -signal.SIGKILL

    stack.worker()
    assert_as_replayed(stack, replay(RECORDS))
    assert_each_letter_once(stack, junk)


def test_kills_at_random_moments(stack):
    records, junk = with_junk(RECORDS)
    chance, size = random.Random(1), len(records) // 4 + 1
    for start in range(0, 3 * size, size):
        worker = stack.worker().wait_ready()
        stack.send(records[start : start + size])
        time.sleep(chance.uniform(0, 0.4))
        worker.kill()
    stack.send(records[3 * size :])
    stack.worker()
    assert_as_replayed(stack, replay(RECORDS))
    assert_each_letter_once(stack, junk)


def test_workers_join_leave_and_die_also_during_recovery(stack):
    first, rest = cut(RECORDS, 4)
    second, rest = cut(rest, 9, day=1)
    third, last = cut(rest, 3, day=1)
    one = stack.worker()
    stack.send(first)
    wait_for_progress(one)
    two = stack.worker().wait_ready()
    wait_for(lambda: len(one.partitions()) == len(two.partitions()) == 1, "a partition each")
    stack.send(second)
    wait_for_progress(one)
    wait_for_progress(two)
    owned = [{s.labels["underlying"] for s in w.samples("essvi_window_options")} for w in (one, two)]
    assert sorted([*owned[0], *owned[1]]) == list(NAMES)

    three = stack.worker({"recovery": "die"})
    one.stop()
    stack.send(third)
    wait_for(lambda: not three.running, "a death during recovery")
    assert three.logged("tampered")
    stack.send(last)

    assert_as_replayed(stack, replay(RECORDS))
    cold = [s["underlying"] for s in stack.results() if not s["fit"]["warm_start"]]
    assert sorted(cold) == list(NAMES)


def freeze_through_a_takeover(stack, step, tamper):
    first, rest = cut(RECORDS, 2)
    stack.send(first)
    zombie = stack.worker({"step": step, "signal": signal.SIGSTOP} | tamper)
    wait_for_progress(zombie)
    stack.send(rest)
    wait_for(lambda: zombie.logged("tampered"), "the freeze")
    stack.worker()
    wait_for_results(stack, replay(RECORDS))
    joins = len(zombie.logged("joined"))
    zombie.thaw()
    wait_for(lambda: len(zombie.logged("joined")) > joins and zombie.ready(), "the zombie to rejoin")


@pytest.mark.parametrize("step", ["fitted", "offsets_written", "committed"])
def test_a_frozen_worker_cannot_publish_over_the_new_owner(stack, step):
    freeze_through_a_takeover(stack, step, {})
    assert_as_replayed(stack, replay(RECORDS))


def test_without_fencing_a_frozen_worker_does_publish_twice(stack):
    freeze_through_a_takeover(stack, "fitted", {"off": "fencing"})
    wait_for(lambda: len(stack.results()) > len(set(map(identity, stack.results()))), "a duplicate")


def test_sigterm_commits_leaves_the_group_and_exits_0(stack):
    stack.configure(kafka={"session_timeout": "10m"})  # so a successor starts only if the group was left
    first, rest = cut(RECORDS, 2)
    stack.send(first)
    worker = stack.worker()
    wait_for_progress(worker)
    worker.process.terminate()
    assert worker.process.wait(10) == 0
    assert worker.logged("stopped")
    assert all(stack.redis.get(keys.latest(name)) for name in NAMES)

    successor = stack.worker().wait_ready()
    assert [line["reread"] for line in successor.logged("recovered")] == [0, 0]
    assert successor.metric("essvi_last_surface_timestamp_seconds", underlying="AAA") > 0
    stack.send(rest)
    successor.process.terminate()  # in the thick of it
    assert successor.process.wait(10) == 0
    stack.worker()
    assert_as_replayed(stack, replay(RECORDS))
