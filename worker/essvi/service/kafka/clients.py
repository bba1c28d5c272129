"""Kafka clients made from the settings, and what to say when a broker cannot be reached."""

import logging
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import KafkaError

from essvi.errors import EssviError, InputError
from essvi.service.kafka import socket_reads
from essvi.settings.kafka import KafkaSettings

MAX_RECORD_BYTES = 8 * 2**20
"""What the input topic and the producers accept: enough for an oversized record to become a dead letter."""

_BAD_LOGIN, _UNTRUSTED = "SaslAuthenticationFailed", "CERTIFICATE_VERIFY_FAILED"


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
    socket_reads.install()
    options: dict[str, Any] = {
        "bootstrap_servers": kafka.bootstrap_servers.split(","),
        "client_id": "essvi",
        "security_protocol": kafka.security_protocol,
        "bootstrap_timeout_ms": millis(kafka.connect_timeout),
        "reconnect_backoff_max_ms": 1000,
    }
    if kafka.security_protocol.endswith("SSL"):
        options |= {"ssl_context": _tls_context(kafka), "ssl_check_hostname": kafka.ssl_check_hostname}
    if kafka.sasl_password:
        options |= {
            "sasl_mechanism": kafka.sasl_mechanism,
            "sasl_plain_username": kafka.sasl_username,
            "sasl_plain_password": kafka.sasl_password.get_secret_value(),
        }
    return options


def consumer(kafka: KafkaSettings, **overrides: Any) -> Any:
    """Reads committed records, and never commits, resets an offset or creates a topic by itself."""
    options = {
        "enable_auto_commit": False,
        "auto_offset_reset": "none",
        "isolation_level": "read_committed",
        "allow_auto_create_topics": False,
        "metrics_enabled": False,
        "fetch_max_bytes": 8 * 2**20,
        "max_partition_fetch_bytes": 4 * 2**20,
        "fetch_max_wait_ms": 100,
        "max_poll_records": 2000,
    }
    return KafkaConsumer(**connection_options(kafka) | options | overrides)


def producer(kafka: KafkaSettings, **overrides: Any) -> Any:
    """Idempotent. It buffers without bound, so the caller must wait for what it has sent."""
    options = {
        "enable_idempotence": True,
        "allow_auto_create_topics": False,
        "metrics_enabled": False,
        "batch_size": 2**18,
        "linger_ms": 20,
        "max_request_size": MAX_RECORD_BYTES,
    }
    return KafkaProducer(**connection_options(kafka) | options | overrides)


def close_producer(client: Any, timeout: float) -> None:
    """`close` alone raises, and leaves the producer sending, if its records cannot be delivered."""
    try:
        client.close(timeout=timeout)
    except KafkaError:
        client._sender.force_close()
        client._closed = True


class _Complaints(logging.Handler):
    """kafka-python raises only a timeout when it cannot connect; the cause is in its log."""

    cause = "no answer"

    def __init__(self, give_up: Callable[[], object]) -> None:
        super().__init__()
        self._give_up = give_up

    def emit(self, record: logging.LogRecord) -> None:
        if str(record.msg).startswith("Bootstrap connection to") and isinstance(record.args, tuple):
            cause = str(record.args[1]).removeprefix("KafkaConnectionError").lstrip(": ")
            # The last try is cut short by the deadline, and says less than the others.
            if cause and not ("Time" in cause and self.cause != _Complaints.cause):
                self.cause = cause
            if _BAD_LOGIN in self.cause or _UNTRUSTED in self.cause:
                self._give_up()


def _explain(kafka: KafkaSettings, cause: str) -> str:
    where = f"Kafka at {kafka.bootstrap_servers}"
    if _BAD_LOGIN in cause:
        return (
            f"{where} refused the login of {kafka.sasl_username!r} by {kafka.sasl_mechanism}: "
            "check kafka.sasl_username, sasl_password and sasl_mechanism"
        )
    if _UNTRUSTED in cause:
        return f"the certificate of {where} is not trusted ({cause}): check kafka.ssl_cafile"
    if kafka.sasl_password and "disconnected" in cause:
        return f"{where} hung up, so it may have refused the login: check kafka.sasl_* and security_protocol"
    return f"cannot reach {where} ({cause}): check kafka.bootstrap_servers and security_protocol"


@contextmanager
def admin(kafka: KafkaSettings) -> Iterator[Any]:
    """A connected admin client. Raises `EssviError` with the cause, within `connect_timeout`."""
    # A client that fails to connect leaves its I/O thread running, unless we hold it to close it.
    client = KafkaAdminClient.__new__(KafkaAdminClient)
    complaints, library = _Complaints(lambda: client._manager.close()), logging.getLogger("kafka")
    library.addHandler(complaints)
    try:
        client.__init__(**connection_options(kafka))
    except KafkaError:
        client._client.close()
        raise EssviError(_explain(kafka, complaints.cause)) from None
    finally:
        library.removeHandler(complaints)
    with client:
        yield client
