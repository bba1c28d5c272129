"""Other producers, logins, and what the worker says when it cannot start."""

import itertools
import socket

import confluent_kafka
import pytest

from essvi.demo.servers import HOST, free_port
from essvi.service.kafka.topics import ensure_topics
from tests.integration.kafka_server import SCRAM_PASSWORD, SCRAM_USER, make_certificate
from tests.integration.scenario import MARKET, assert_as_replayed, cut, replay, trading, wait_for_progress
from tests.integration.tls_proxy import tls_proxy

pytestmark = pytest.mark.integration

RECORDS = trading()
REDIS_PASSWORD = "p@ss/word#1"
REDIS_RULES = "~essvi:* &essvi:* +@read +@write +@scripting +publish +@connection"


def one_message(worker, code=1):
    assert worker.process.wait(180) == code
    (line,) = worker.output().splitlines()
    assert line.startswith("essvi: ")
    return line


@pytest.mark.usefixtures("apache_kafka")
def test_records_from_librdkafka_under_every_codec_and_in_transactions(stack, broker):
    stack.configure(defaults=MARKET)
    ensure_topics(stack.settings.kafka)
    codecs = ["none", "gzip", "snappy", "lz4", "zstd"]
    size = len(RECORDS) // len(codecs) + 1
    topic, records = stack.settings.kafka.input_topic, iter(RECORDS)
    for codec in codecs:
        options = {"compression.type": codec, "transactional.id": topic, "linger.ms": 100}
        producer = confluent_kafka.Producer({"bootstrap.servers": broker.address} | options)
        producer.init_transactions(120)
        producer.begin_transaction()
        producer.produce(topic, b"aborted, so never read", b"AAA")
        producer.flush(120)
        producer.abort_transaction(120)
        producer.begin_transaction()
        for record in itertools.islice(records, size):
            producer.produce(topic, record.value, record.key, headers=[(b"\xff not UTF-8", codec)])
        producer.commit_transaction(120)
    worker = stack.worker()
    assert_as_replayed(stack, replay(RECORDS))
    assert worker.metric("essvi_dead_letters_total") == 0


@pytest.fixture
def secured(stack, apache_kafka, tmp_path):
    """The stack, with the worker on SASL/SCRAM over TLS, and a Redis ACL user over TLS."""
    certificate, pem = make_certificate(tmp_path)
    stack.redis.execute_command("ACL", "SETUSER", "worker", "on", f">{REDIS_PASSWORD}", *REDIS_RULES.split())
    login = {"security_protocol": "SASL_SSL", "sasl_username": SCRAM_USER, "sasl_password": SCRAM_PASSWORD}
    with tls_proxy(pem, stack.redis_server.port) as port:
        stack.configure(
            defaults=MARKET,
            log={"level": "debug"},
            kafka={
                "bootstrap_servers": apache_kafka.secure_address,
                "ssl_cafile": str(apache_kafka.certificate),
            }
            | login,
            redis={"url": f"rediss://worker@{HOST}:{port}", "password": REDIS_PASSWORD}
            | {"ssl_cafile": str(certificate)},
        )
        yield stack


def test_scram_over_tls_and_a_redis_acl_user_over_tls(secured):
    worker = secured.worker()
    secured.send(RECORDS)
    assert_as_replayed(secured, replay(RECORDS))
    assert "worker" in [client["user"] for client in secured.redis.client_list()]
    assert worker.metric("essvi_redis_errors_total") == 0
    worker.stop()
    assert SCRAM_PASSWORD not in worker.output()
    assert REDIS_PASSWORD not in worker.output()


@pytest.mark.parametrize("variable", ["ESSVI_KAFKA__SASL_PASSWORD", "ESSVI_REDIS__PASSWORD"])
def test_a_wrong_password_gives_one_message_that_does_not_hold_it(secured, variable):
    line = one_message(secured.worker(env={variable: "wrong-secret"}))
    assert "refused the login" in line
    assert "secret" not in line


def test_an_untrusted_certificate_is_named(secured, tmp_path):
    line = one_message(secured.worker(env={"ESSVI_KAFKA__SSL_CAFILE": str(tmp_path / "certificate.pem")}))
    assert "is not trusted" in line


def test_the_plain_client_gives_the_same_surfaces(stack):
    stack.configure(defaults=MARKET, kafka={"plain_client": True})
    first, rest = cut(RECORDS, 4)
    stack.send(first)
    worker = stack.worker()
    wait_for_progress(worker)
    worker.stop()
    stack.send(rest)
    stack.worker()
    assert_as_replayed(stack, replay(RECORDS))


def test_kafka_out_of_reach_gives_one_message(stack):
    address = f"{HOST}:{free_port()}"
    stack.configure(kafka={"bootstrap_servers": address, "connect_timeout": "1s"})
    assert f"cannot reach Kafka at {address}" in one_message(stack.worker())


def test_redis_out_of_reach_gives_one_message(stack):
    address = f"{HOST}:{free_port()}"
    stack.configure(redis={"url": f"redis://user:hidden@{address}"})
    line = one_message(stack.worker())
    assert f"cannot reach Redis at {address}" in line
    assert "hidden" not in line


def test_a_metrics_port_in_use_gives_one_message(stack):
    with socket.create_server((HOST, 0)) as taken:
        worker = stack.worker(env={"ESSVI_METRICS__PORT": str(taken.getsockname()[1])})
        assert "cannot listen" in one_message(worker)


def test_bad_settings_give_one_message(stack):
    assert "unknown key kafka.grop_id" in one_message(stack.worker(env={"ESSVI_KAFKA__GROP_ID": "x"}), code=2)
