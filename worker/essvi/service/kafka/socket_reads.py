"""A replacement for kafka-python's socket read, which has two faults.

It takes 4 KiB at a time, and waits for the interpreter's lock after each. And it throws
away what it has read if the peer has also hung up, which is how a broker refuses a password.
"""

import ssl
from typing import Any

from kafka.errors import KafkaConnectionError
from kafka.net.transport import KafkaSSLTransport, KafkaTCPTransport

_READ_BYTES = 2**18
_NOTHING_YET = (BlockingIOError, InterruptedError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


def _read(transport: Any) -> tuple[bytes, Exception | None]:
    """What has arrived, or else the error. A closed socket stays readable, so the next read reports it."""
    parts = []
    try:
        while part := transport._sock.recv(_READ_BYTES):
            parts.append(part)
        fault = KafkaConnectionError("socket disconnected")
    except _NOTHING_YET:
        fault = None
    except OSError as error:
        fault = KafkaConnectionError(error)
    return b"".join(parts), None if parts else fault


def install() -> None:
    KafkaTCPTransport._sock_recv = KafkaSSLTransport._sock_recv = _read
