"""Finding a bootstrap address that answers.

kafka-python spends its whole timeout on one address chosen at random, and then reports only a timeout.
So all the addresses are asked at once, and the library is given the first that answers.
"""

import socket
import ssl
import struct
import threading
import time
from contextlib import ExitStack
from queue import Empty, SimpleQueue
from urllib.parse import urlsplit

from kafka.errors import KafkaConnectionError

from essvi.settings.kafka import KafkaSettings

_DEFAULT_PORT = 9092
_RETRY_SECONDS = 0.2
"""Between tries of an address that refuses: little delay after a broker's start, and no busy loop."""

_CORRELATION = b"essv"
# ApiVersions version 0, with no client id: the one request that a broker answers before a login.
_QUESTION = struct.pack(">ihh4sh", 10, 18, 0, _CORRELATION, -1)
_TLS_ALERT = b"\x15\x03"


class Unreachable(KafkaConnectionError):  # type: ignore[misc]
    """No connection could be made. The message names the cause and what to check."""

    def __str__(self) -> str:
        return str(self.args[0])


def _ask(address: str, tls: ssl.SSLContext | None, seconds: float) -> None:
    """Raises `OSError` unless a broker answers there."""
    parts = urlsplit(f"//{address}")
    host = parts.hostname or ""
    with ExitStack() as stack:
        peer = stack.enter_context(socket.create_connection((host, parts.port or _DEFAULT_PORT), seconds))
        if tls:
            peer = stack.enter_context(tls.wrap_socket(peer, server_hostname=host.rstrip(".")))
        peer.sendall(_QUESTION)
        answer = stack.enter_context(peer.makefile("rb"))
        head = answer.read(8)
        if head.startswith(_TLS_ALERT):
            raise OSError("it expects TLS")
        if head[4:] != _CORRELATION:
            raise OSError("it does not answer as Kafka does" if head else "it hung up")
        answer.read(int.from_bytes(head[:4]) - len(_CORRELATION))  # or the broker would see a reset


def answering_address(kafka: KafkaSettings, tls: ssl.SSLContext | None) -> str:
    """Raises `Unreachable` after `connect_timeout`, or at once if TLS is refused at every address."""
    addresses = list(dict.fromkeys(kafka.bootstrap_servers.split(",")))
    deadline = time.monotonic() + kafka.connect_timeout.total_seconds()
    faults: dict[str, Exception] = {}
    answers: SimpleQueue[str | None] = SimpleQueue()
    over = threading.Event()

    def keep_asking(address: str) -> None:
        while not over.is_set() and (left := deadline - time.monotonic()) > 0:
            try:
                _ask(address, tls, min(left, kafka.request_timeout.total_seconds()))
                return answers.put(address)
            except TimeoutError:
                continue
            except (OSError, ValueError) as error:  # the latter for a name that cannot be encoded
                faults[address] = error
                if _is_tls_refusal(error):
                    return answers.put(None)
            over.wait(_RETRY_SECONDS)
        return None

    for address in addresses:
        threading.Thread(target=keep_asking, args=(address,), name="bootstrap", daemon=True).start()
    try:
        for _ in addresses:
            if found := answers.get(timeout=max(deadline - time.monotonic(), 0)):
                return found
    except Empty:
        pass
    finally:
        over.set()
    raise Unreachable(_explain(kafka, [faults.get(address) for address in addresses]))


def _is_tls_refusal(error: Exception | None) -> bool:
    return isinstance(error, ssl.SSLCertVerificationError) or "_ALERT_" in str(getattr(error, "reason", ""))


def _explain(kafka: KafkaSettings, faults: list[Exception | None]) -> str:
    where = f"Kafka at {kafka.bootstrap_servers}"
    for fault in faults:
        if isinstance(fault, ssl.SSLCertVerificationError):
            return (
                f"the certificate of {where} is not trusted ({fault.verify_message}): check kafka.ssl_cafile"
            )
        if isinstance(fault, ssl.SSLError) and _is_tls_refusal(fault):
            return f"{where} refused the TLS handshake ({fault.reason}): check kafka.ssl_certfile"
    causes = "; ".join(dict.fromkeys(str(fault or "no answer") for fault in faults))
    return f"cannot reach {where} ({causes}): check kafka.bootstrap_servers and security_protocol"
