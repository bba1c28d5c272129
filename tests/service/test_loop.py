"""The order of the loop's side effects, with a failure at each."""

import json

import pytest
from kafka.errors import IllegalGenerationError, KafkaError

from essvi.document import SurfaceDocument
from essvi.engine.outcomes import Attempt
from essvi.service.kafka.feed import Message
from essvi.service.redis.restatements import Restatements
from essvi.simulation import CLOSE
from tests.integration.scenario import cut, trading
from tests.service.stepping import Cluster

RECORDS = trading(["AAA", "BBB"])
FIRST, REST = cut(RECORDS, 3)
JUNK = Message(b"AAA", b"junk")
COMMIT = ["begin_transaction", "send", "flush", "send_offsets_to_transaction", "commit_transaction"]
START = ["topics", "init_transactions", "join", "committed", "span", "read", "poll"]


@pytest.fixture
def cluster():
    return Cluster(lead="5m")


def step_until_failure(worker):
    for _ in range(50):
        try:
            worker.step()
        except KafkaError:
            return
    pytest.fail("the fault was never met")


def assert_everything_once(cluster):
    cluster.assert_as_undisturbed(RECORDS)
    assert [letter["payload"] for letter in cluster.dead_letters()] == ["junk"]


def test_results_are_counted_and_passed_on_only_once_committed(cluster):
    worker = cluster.worker().run()
    cluster.send([JUNK, *RECORDS])
    cluster.backend.faults["commit_transaction"] = "before"
    step_until_failure(worker)
    assert (cluster.results(), cluster.dead_letters(), worker.view.updates) == ([], [], [])
    assert worker.metric("essvi_surfaces_total", status="intraday") == 0
    assert worker.health.why_not_ready()

    worker.run()
    assert_everything_once(cluster)
    assert len(worker.view.updates) == len(cluster.results())
    assert worker.metric("essvi_surfaces_total", status="final") == 2
    assert worker.health.why_not_ready() is None


@pytest.mark.parametrize("dies", [False, True], ids=["goes on", "dies"])
@pytest.mark.parametrize("when", ["before", "after"])
@pytest.mark.parametrize("step", COMMIT)
def test_a_failure_at_each_step_of_a_commit(cluster, step, when, dies):
    backend = cluster.backend
    cluster.send(FIRST)
    worker = cluster.worker().run()
    cluster.send([JUNK, *REST])
    backend.faults[step] = when
    generation = backend.generation
    step_until_failure(worker)
    if dies:
        backend.evict(*backend.members)
        backend.abort(*backend.transactions)
        worker = cluster.worker()
    worker.run()
    assert_everything_once(cluster)
    assert dies or backend.generation == generation  # it kept its place in the group


@pytest.mark.parametrize("when", ["before", "after"])
@pytest.mark.parametrize("step", START)
def test_a_failure_at_each_step_of_taking_over(cluster, step, when):
    cluster.send(FIRST)
    cluster.worker().run().connection.close()
    cluster.send([JUNK, *REST])
    cluster.backend.faults[step] = when
    successor = cluster.worker()
    step_until_failure(successor)
    successor.run()
    assert_everything_once(cluster)


def test_a_successor_waits_for_the_transaction_that_a_dead_worker_left_open(cluster):
    backend = cluster.backend
    cluster.send([JUNK, *RECORDS])
    backend.faults["commit_transaction"] = "before"
    step_until_failure(cluster.worker())
    backend.evict(*backend.members)
    successor = cluster.worker().run()
    assert cluster.results() == []
    backend.abort(*backend.transactions)
    successor.run()
    assert_everything_once(cluster)


def test_a_worker_that_lost_its_partitions_cannot_commit_what_it_held(cluster):
    backend = cluster.backend
    frozen = cluster.worker().run()
    cluster.send([JUNK, *FIRST])
    frozen.connection.step()
    cluster.send(REST)
    backend.evict(*backend.members)
    cluster.worker().run()
    with pytest.raises(IllegalGenerationError):
        frozen.connection.finish(deadline=0)
    assert_everything_once(cluster)


def test_a_second_worker_takes_a_partition_and_starts_warm(cluster):
    cluster.send([JUNK, *FIRST])
    one, two = cluster.worker().run(), cluster.worker().run()
    cluster.send(REST)
    one.run()
    two.run()
    assert (list(one.owned.partitions), list(two.owned.partitions)) == ([0], [1])
    assert_everything_once(cluster)
    assert [surface["fit"]["warm_start"] for surface in cluster.results()].count(False) == 2


def test_a_final_that_waits_for_its_commit_gives_way_to_a_restatement(cluster):
    (final,) = (s for s in cluster.undisturbed(RECORDS) if (s["underlying"], s["status"]) == ("AAA", "final"))
    document = SurfaceDocument.model_validate_json(json.dumps(final | {"revision_reason": "missed"}))
    restated = Attempt("AAA", CLOSE, document.trade_date, True, document, document.model_dump_json())
    cluster.send(FIRST)
    worker = cluster.worker().run()
    cluster.send(REST)
    partition = worker.owned.partitions[0]

    def once_the_final_waits():
        return {0: Restatements([restated], 0)} if any(o.final for o in partition.pending) else {}

    worker.view.restatements = once_the_final_waits
    worker.run()
    assert [surface["underlying"] for surface in cluster.finals()] == ["BBB"]
    assert partition.standing("AAA").final_as_of == CLOSE


class TestSilence:
    """The feed ends 20 s before the close, and `lateness` is 2 s."""

    @pytest.fixture
    def cluster(self):
        cluster = Cluster(lead="0s", lateness="2s")
        self.first, self.rest = cut(trading(["AAA"], spot_every=1_000_000), 1 / 3)
        cluster.send(self.first)
        self.worker = cluster.worker().run(5)
        return cluster

    def outage(self, cluster, seconds):
        cluster.backend.down = True
        self.worker.run(seconds)
        cluster.backend.down = False

    def test_it_fires_the_close_at_the_pace_of_the_clock(self, cluster):
        self.worker.run(16)
        assert cluster.finals() == []
        self.worker.run(5)
        assert len(cluster.finals()) == 1

    def test_an_outage_is_not_silence_and_producers_get_time_to_return(self, cluster):
        self.worker.run(15)
        self.outage(cluster, 60)
        self.worker.run(9)
        assert cluster.finals() == []
        cluster.send(self.rest)
        self.worker.run(15)
        cluster.assert_as_undisturbed(self.first + self.rest)

    def test_silence_during_the_grace_counts_once_that_is_over(self, cluster):
        self.worker.run(12)
        self.outage(cluster, 12)
        self.worker.run(11)
        assert len(cluster.finals()) == 1
