"""Brokers that accept a connection and never answer, and what compaction leaves behind.

`python -m benchmarks.silent_broker` and `python -m tests.chaos --brokers 3` freeze one real broker of three.
"""

import socket
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest
from kafka import KafkaConsumer, TopicPartition

from essvi.demo.servers import HOST
from essvi.errors import EssviError
from essvi.service.kafka import clients
from essvi.service.kafka.batches import poll_batches, records_of
from essvi.service.kafka.log_reader import LogReader
from essvi.service.kafka.topics import ensure_topic
from tests.integration.scenario import assert_as_replayed, cut, replay, trading, wait_for_progress
from tests.integration.stack import wait_for

pytestmark = [pytest.mark.integration, pytest.mark.usefixtures("apache_kafka", "small_market")]

RECORDS = trading()


@pytest.fixture
def silent_addresses():
    with ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server((HOST, 0))) for _ in range(2)]
        yield ",".join(f"{HOST}:{listener.getsockname()[1]}" for listener in listeners)


@pytest.mark.parametrize("tls", [False, True], ids=["plain text", "TLS"])
def test_two_silent_addresses_of_three_cost_no_wait(stack, broker, silent_addresses, tls):
    """The timeouts are longer than the test's patience, so no client may have waited for one."""
    address = broker.mutual_address if tls else broker.address
    patient = {"connect_timeout": "10m", "request_timeout": "5m"}
    stack.configure(kafka={"bootstrap_servers": f"{silent_addresses},{address}"} | patient)
    if tls:
        files = {"ssl_cafile": str(broker.certificate), "ssl_certfile": str(broker.client_pem)}
        stack.configure(kafka={"security_protocol": "SSL"} | files)
    stack.worker()
    stack.send(RECORDS)
    assert_as_replayed(stack, replay(RECORDS))


def test_addresses_that_are_all_silent_are_reported(stack, silent_addresses):
    stack.configure(kafka={"bootstrap_servers": silent_addresses, "connect_timeout": "1s"})
    with pytest.raises(EssviError, match=r"cannot reach Kafka at .* \(no answer\)"):
        stack.send(RECORDS)


def test_a_tls_handshake_that_is_never_answered_is_given_up(stack, broker, monkeypatch):
    """As when a broker falls silent after the client has learnt of it."""
    with socket.create_server((HOST, 0)) as listener:
        address = f"{HOST}:{listener.getsockname()[1]}"
        monkeypatch.setattr(clients, "answering_address", lambda *_: address)
        stack.configure(kafka={"security_protocol": "SSL", "connect_timeout": "1s"})
        with pytest.raises(EssviError, match="gave no connection"):
            stack.send(RECORDS)


def test_a_wait_for_a_coordinator_ends_when_the_cluster_no_longer_lists_it(stack):
    """The client is told of a coordinator that is silent, and is not among the real cluster's brokers."""
    stack.configure(kafka={"request_timeout": "5m"})
    with socket.create_server((HOST, 0)) as silent, clients.consumer(stack.settings.kafka) as consumer:
        found = SimpleNamespace(error_code=0, node_id=9, host=HOST, port=silent.getsockname()[1])
        manager = consumer._manager
        node = manager.cluster.add_coordinator(found, "group", "essvi")
        opening = manager.run(lambda: [manager.get_connection(node).init_future])[0]
        wait_for(lambda: opening.is_done, "the connection to be given up")
        assert "left the cluster" in str(opening.exception)


def test_a_broker_that_falls_silent_under_a_worker_is_noticed_and_nothing_is_lost(stack, broker):
    stack.configure(kafka={"request_timeout": "3s"})
    first, rest = cut(RECORDS, 3)
    stack.send(first)
    worker = stack.worker()
    wait_for_progress(worker)
    broker.freeze()
    try:
        wait_for(lambda: "Request timed out" in worker.output(), "a request to be given up")
        wait_for(lambda: not worker.ready(), "/readyz to fail")
    finally:
        broker.thaw()
    stack.send(rest)
    assert_as_replayed(stack, replay(RECORDS))


def the_library_stumbles(address, partition):
    with KafkaConsumer(bootstrap_servers=address, isolation_level="read_committed") as consumer:
        consumer.assign([partition])
        consumer.seek_to_beginning()
        try:
            consumer.poll(300), consumer.poll(100)
        except RuntimeError:
            return True
    return False


def leave_an_empty_control_batch(kafka, topic):
    """A successor aborts an open transaction. The cleaner drops its record, and later empties its marker."""
    eager = {"segment.ms": "100", "delete.retention.ms": "0", "min.cleanable.dirty.ratio": "0"}
    ensure_topic(kafka, topic, kafka.partitions, {"cleanup.policy": "compact"} | eager)
    with clients.producer(kafka, transactional_id=topic) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(topic, b"aborted", b"key", partition=0).get(60)
    with clients.producer(kafka, transactional_id=topic) as successor:
        successor.init_transactions()
    with clients.producer(kafka) as producer:

        def overwritten_and_cleaned():
            producer.send(topic, b"new", b"key", partition=0).get(60)
            time.sleep(0.3)
            return the_library_stumbles(kafka.bootstrap_servers, TopicPartition(topic, 0))

        wait_for(overwritten_and_cleaned, "an empty control batch", timeout=90)


def test_every_reader_goes_past_an_empty_control_batch(stack):
    kafka = stack.settings.kafka
    leave_an_empty_control_batch(kafka, kafka.state_topic)
    partition = TopicPartition(kafka.state_topic, 0)
    for plain in (False, True):
        with closing(LogReader(kafka.model_copy(update={"plain_client": plain}), 60)) as reader:
            batches = reader.read(partition, reader.span(partition))
            assert {record.value for batch in batches for record in batch} == {b"new"}
    with clients.consumer(kafka, auto_offset_reset="earliest") as consumer:
        poll_batches(consumer)
        consumer.assign([partition])
        polled = wait_for(lambda: consumer.poll(1000).get(partition), "the batches")
        assert {value for _, _, value in records_of(polled, 0)} == {b"new"}

    worker = stack.worker()
    stack.send(RECORDS)
    assert_as_replayed(stack, replay(RECORDS))
    assert not worker.logged("offset reset")
