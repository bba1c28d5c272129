"""Kafka clients made from the settings. Making one blocks until it has connected, or `connect_timeout`."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import KafkaError

from essvi.errors import EssviError, InputError
from essvi.service.kafka import internals
from essvi.service.kafka.bootstrap import Unreachable, answering_address
from essvi.service.kafka.tokens import tokens_for
from essvi.settings.kafka import KafkaSettings

MAX_RECORD_BYTES = 8 * 2**20
"""What the input topic and the producers accept: enough for an oversized record to become a dead letter,
and the most that Confluent Cloud allows on every kind of cluster."""
_METADATA_AGE_MS = 2000
"""A silent broker sends no error, so only fresh metadata shows that its partitions have moved. Next to
the 9 s in which a cluster notices, this adds little."""


def millis(duration: timedelta) -> int:
    return duration // timedelta(milliseconds=1)


def _tls_context(kafka: KafkaSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=kafka.ssl_cafile)
        context.check_hostname = kafka.ssl_check_hostname
        if kafka.ssl_certfile:
            password = kafka.ssl_password.get_secret_value() if kafka.ssl_password else ""
            context.load_cert_chain(kafka.ssl_certfile, kafka.ssl_keyfile, password)
    except OSError as error:
        raise InputError(f"bad settings: cannot load the TLS files of [kafka]: {error}") from None
    return context


def connection_options(kafka: KafkaSettings) -> dict[str, Any]:
    """The keywords that every kafka-python client takes."""
    options: dict[str, Any] = {
        "bootstrap_servers": kafka.bootstrap_servers.split(","),
        "client_id": "essvi",
        "security_protocol": kafka.security_protocol,
        "bootstrap_timeout_ms": millis(kafka.connect_timeout),
        "request_timeout_ms": millis(kafka.request_timeout),
        "reconnect_backoff_max_ms": 1000,  # as Apache Kafka's own client; the library's is 30 s
    }
    if kafka.security_protocol.endswith("SSL"):
        options |= {"ssl_context": _tls_context(kafka), "ssl_check_hostname": kafka.ssl_check_hostname}
    if kafka.security_protocol.startswith("SASL"):
        options["sasl_mechanism"] = kafka.sasl_mechanism
        if kafka.sasl_password:
            options["sasl_plain_username"] = kafka.sasl_username
            options["sasl_plain_password"] = kafka.sasl_password.get_secret_value()
        else:
            options["sasl_oauth_token_provider"] = tokens_for(kafka)
    return options


def _connect(kind: type, kafka: KafkaSettings, overrides: dict[str, Any]) -> Any:
    """A client of that class. Raises `Unreachable`, which is a `KafkaError`, with the cause."""
    options = connection_options(kafka) | overrides
    if tokens := options.get("sasl_oauth_token_provider"):
        tokens.token()  # here its failure can be reported; the library would only try again
    options["bootstrap_servers"] = [answering_address(kafka, options.get("ssl_context"))]
    networks: list[Any] = []
    refusal: Exception | None = None

    def login_refused(error: Exception) -> None:
        nonlocal refusal
        refusal = error
        if tokens:
            tokens.refused()

    def network(**config: Any) -> Any:
        networks.append(internals.network_client(login_refused, **config))
        return networks[-1]

    try:
        return kind(**options if kafka.plain_client else options | {"kafka_client": network})
    except KafkaError as error:
        for opened in networks:
            opened.close()  # a client that fails to connect leaves its I/O thread running
        raise Unreachable(_explain(kafka, refusal, error)) from None


def _explain(kafka: KafkaSettings, refusal: Exception | None, error: Exception) -> str:
    """Why a broker that answers gave no connection."""
    where = f"Kafka at {kafka.bootstrap_servers}"
    who = f"of {kafka.sasl_username!r} " if kafka.sasl_username else ""
    keys = "sasl_username, sasl_password" if kafka.sasl_password else "oauth_*"
    if refusal:
        words = str(refusal).rpartition("Error: ")[2]
        return (
            f"{where} refused the login {who}by {kafka.sasl_mechanism} ({words}): "
            f"check kafka.{keys} and sasl_mechanism"
        )
    return (
        f"{where} answers, but gave no connection ({error}), so it may want another login: "
        "check kafka.security_protocol and sasl_*"
    )


def consumer(kafka: KafkaSettings, **overrides: Any) -> Any:
    """Reads committed records, and never commits, resets an offset or creates a topic by itself."""
    options = {
        "enable_auto_commit": False,
        "auto_offset_reset": "none",
        "isolation_level": "read_committed",
        "allow_auto_create_topics": False,
        "metrics_enabled": False,
        "metadata_max_age_ms": _METADATA_AGE_MS,
        # These bound the memory of a fetch, and let at least two partitions share one.
        "fetch_max_bytes": MAX_RECORD_BYTES,
        "max_partition_fetch_bytes": MAX_RECORD_BYTES // 2,
        "fetch_max_wait_ms": 100,  # a reader that moves to another partition waits out its last fetch
        "max_poll_records": 2000,  # four times the default, to spread the fixed cost of a poll
    }
    client = _connect(KafkaConsumer, kafka, options | overrides)
    if not kafka.plain_client:
        internals.read_past_empty_control_batches(client)
    return client


def producer(kafka: KafkaSettings, **overrides: Any) -> Any:
    """Idempotent. It buffers without bound, so the caller must wait for what it has sent."""
    options = {
        "enable_idempotence": True,
        "allow_auto_create_topics": False,
        "metrics_enabled": False,
        "metadata_max_age_ms": _METADATA_AGE_MS,
        # One batch of a partition is in flight at a time, so the default 16 KiB would cap the rate.
        "batch_size": 2**18,
        "linger_ms": 20,  # time to fill one; a flush does not wait for it
        "max_request_size": MAX_RECORD_BYTES,
        "delivery_timeout_ms": max(120_000, 2 * millis(kafka.request_timeout)),  # the default, or one retry
    }
    return _connect(KafkaProducer, kafka, options | overrides)


def close_producer(client: Any, timeout: float) -> None:
    """`close` alone raises, and leaves the producer sending, if its records cannot be delivered."""
    try:
        client.close(timeout=timeout)
    except KafkaError:
        internals.abandon(client)


@contextmanager
def admin(kafka: KafkaSettings) -> Iterator[Any]:
    """A connected admin client. Raises `EssviError` with the cause."""
    try:
        client = _connect(KafkaAdminClient, kafka, {})
    except Unreachable as error:
        raise EssviError(str(error)) from None
    with client:
        yield client
