"""What managed clusters ask of a client: tokens, client certificates, and plain topic settings."""

import pytest

from essvi.doctor.broker import check_kafka
from essvi.errors import EssviError
from essvi.service.kafka import topics
from essvi.service.kafka.clients import admin
from tests.integration.kafka_server import make_certificate
from tests.integration.scenario import MARKET, assert_as_replayed, replay, trading
from tests.integration.stack import wait_for
from tests.integration.token_server import CLIENT_SECRET, token_server

pytestmark = pytest.mark.integration

RECORDS = trading()


def use_tls(stack, broker, address, **kafka):
    stack.configure(kafka={"bootstrap_servers": address, "ssl_cafile": str(broker.certificate)} | kafka)


def refusal(stack):
    with pytest.raises(EssviError) as caught, admin(stack.settings.kafka):
        pass
    return str(caught.value)


def test_a_worker_logs_in_by_client_credentials_and_outlives_its_tokens(stack, apache_kafka):
    with token_server(life=5) as tokens:
        use_tls(stack, apache_kafka, apache_kafka.secure_address, **tokens.settings)
        stack.configure(defaults=MARKET, log={"level": "debug"})
        worker = stack.worker().wait_ready()
        before = len(tokens.issued)
        wait_for(lambda: len(tokens.issued) >= before + 2, "the worker's token to expire")
        stack.send(RECORDS)
        assert_as_replayed(stack, replay(RECORDS))
        worker.stop()
    assert [secret for secret in (CLIENT_SECRET, *tokens.issued) if secret in worker.output()] == []


def test_a_token_that_the_broker_refuses_is_reported_in_its_words(stack, apache_kafka):
    with token_server() as tokens:
        use_tls(stack, apache_kafka, apache_kafka.secure_address, **tokens.settings | {"oauth_scope": "mail"})
        assert "refused the login by OAUTHBEARER" in (text := refusal(stack))
        assert "insufficient_scope" in text
        refusal(stack)
        assert len(tokens.issued) == 2  # a refused token is not offered again


def test_a_token_provider_like_that_of_msk(stack, apache_kafka):
    login = {
        "security_protocol": "SASL_SSL",
        "sasl_mechanism": "OAUTHBEARER",
        "oauth_token_provider": "tests.integration.token_server:like_the_msk_signer",
        "oauth_provider_arguments": {"region": "eu-west-1"},
        "oauth_extensions": {"logicalCluster": "lkc-1"},
    }
    use_tls(stack, apache_kafka, apache_kafka.secure_address, **login)
    assert stack.send(RECORDS[:10]) == 10
    assert [f for f in check_kafka(stack.settings.kafka) if f.level == "fault"] == []


def test_mutual_tls(stack, apache_kafka, tmp_path):
    use_tls(stack, apache_kafka, apache_kafka.mutual_address, security_protocol="SSL")
    assert "check kafka.ssl_certfile" in refusal(stack)
    stack.configure(kafka={"ssl_certfile": str(make_certificate(tmp_path)[1])})
    assert "check kafka.ssl_certfile" in refusal(stack)

    stack.configure(kafka={"ssl_certfile": str(apache_kafka.client_pem)}, defaults=MARKET)
    stack.worker()
    stack.send(RECORDS)
    assert_as_replayed(stack, replay(RECORDS))


def test_plain_text_to_a_tls_port_is_named(stack, apache_kafka):
    stack.configure(kafka={"bootstrap_servers": apache_kafka.secure_address, "connect_timeout": "3s"})
    assert "it expects TLS" in refusal(stack)


@pytest.mark.usefixtures("apache_kafka")
def test_a_topic_that_the_broker_refuses_is_reported_in_its_words(stack):
    kafka = stack.settings.kafka
    with pytest.raises(EssviError, match="only 1 broker"):
        topics.ensure_topics(kafka.model_copy(update={"replication_factor": 3}))
    with pytest.raises(EssviError, match=r"segment\.bytes: Value must be at least"):
        topics.ensure_topic(kafka, kafka.state_topic, 1, {"segment.bytes": "1"})
