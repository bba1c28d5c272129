"""Everything that leans on kafka-python's private names. No other module may.

Each change is a subclass given to one client, so other users of the library in the process see none of
it. `kafka.plain_client` does without this module's classes. When the library changes a name used here,
tests/service/kafka/test_internals.py says which.
"""

import socket
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from kafka import errors
from kafka.consumer.fetcher import Fetcher
from kafka.net.compat import KafkaNetClient
from kafka.net.inet import create_connection
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector
from kafka.net.transport import KafkaSSLTransport, KafkaTCPTransport
from kafka.record.default_records import DefaultRecord, DefaultRecordBatch
from kafka.structs import MemberState

_READ_BYTES = 2**18
"""One read of a socket. The library's 4 KiB waits for the interpreter's lock 2,000 times in a full fetch."""
_NOTHING_YET = (BlockingIOError, InterruptedError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
_LOGIN_REFUSALS = (errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError)


class _Transport(KafkaTCPTransport):  # type: ignore[misc]
    def _sock_recv(self) -> tuple[bytes, Exception | None]:
        """What has arrived, or else the error. A closed socket stays readable, so the next read reports it.

        The library drops what it has read if the peer has also hung up, which is how a login is refused.
        """
        parts = []
        try:
            while part := self._sock.recv(_READ_BYTES):
                parts.append(part)
            fault = errors.KafkaConnectionError("socket disconnected")
        except _NOTHING_YET:
            fault = None
        except OSError as error:
            fault = errors.KafkaConnectionError(error)
        return b"".join(parts), None if parts else fault

    def abort(self, error: Exception | None = None) -> None:
        """A timeout counts as a lost connection, which a transaction survives by finding its coordinator."""
        timed_out = isinstance(error, errors.RequestTimedOutError)
        super().abort(errors.KafkaConnectionError(str(error)) if timed_out else error)

    def hang_up(self) -> None:
        """Wakes whatever waits on the socket, with an error."""
        with suppress(OSError):
            self._sock.shutdown(socket.SHUT_RDWR)


class _TlsTransport(_Transport, KafkaSSLTransport):  # type: ignore[misc]
    pass


class _Connections(KafkaConnectionManager):  # type: ignore[misc]
    """A client's connections, none of which waits long for a broker that has stopped answering."""

    def __init__(self, net: Any, login_refused: Callable[[Exception], None], **config: Any) -> None:
        setup = ("socket_connection_setup_timeout_ms", "socket_connection_setup_timeout_max_ms")
        super().__init__(net, **config | dict.fromkeys(setup, config["request_timeout_ms"]))
        self._login_refused = login_refused
        self.cluster.add_listener(self._drop_departed_brokers)

    async def _build_transport(self, node: Any, timeout_at: float) -> _Transport:
        """As the library's, whose TLS handshake has no deadline."""
        options = self.config["socket_options"]
        sock = await create_connection(self._net, node.host, node.port, options, timeout_at=timeout_at)
        transport = (
            _TlsTransport(self._net, sock, host=node.host, ssl_context=self.config["ssl_context"])
            if self.ssl_enabled
            else _Transport(self._net, sock, host=node.host)
        )
        deadline = self._net.call_at(timeout_at, transport.hang_up)
        try:
            await transport.handshake()
        except OSError as error:
            transport.close()
            cause = "no answer" if time.monotonic() >= timeout_at else error
            raise errors.KafkaConnectionError(f"TLS handshake failed: {cause}") from None
        finally:
            self._net.cancel(deadline)
        return transport

    async def _connect(self, node: Any, conn: Any, **options: Any) -> None:
        """The library counts a broker as reached once its socket connects, whatever follows."""
        await super()._connect(node, conn, **options)
        if not conn.init_future.failed():
            return
        self.update_backoff(node.node_id)
        if isinstance(conn.init_future.exception, _LOGIN_REFUSALS):
            self._login_refused(conn.init_future.exception)
            if not self.bootstrapped:
                self.close()  # or it would try the same login until its timeout

    def least_loaded_node(self) -> Any:
        """The broker heard from last. To the library, one that never answers looks the least loaded."""
        brokers = self.cluster.brokers()
        ready = [
            conn
            for broker in brokers
            if (conn := self._conns.get(broker.node_id)) and conn.connected and not conn.paused
        ]
        if ready:
            return max(ready, key=lambda conn: conn.transport.last_read).node_id
        answered = [(broker.host, broker.port) for broker in self.cluster.bootstrap_brokers()]
        for broker in brokers:
            if (broker.host, broker.port) in answered and broker.node_id not in self._backoff:
                return broker.node_id
        return super().least_loaded_node()

    def _drop_departed_brokers(self, cluster: Any) -> None:
        """A request to join the group would wait five minutes for a coordinator that has been replaced."""
        listed = {str(broker.node_id) for broker in cluster.brokers()}
        for node_id, conn in list(self._conns.items()):
            if not cluster.is_bootstrap(node_id) and str(node_id).removeprefix("coordinator-") not in listed:
                conn.close(errors.KafkaConnectionError("the broker has left the cluster"))


def network_client(login_refused: Callable[[Exception], None], **config: Any) -> Any:
    """For the `kafka_client` option of a consumer, a producer or an admin client."""
    net = NetworkSelector(**config)
    return KafkaNetClient(net, _Connections(net, login_refused, **config))


class _CompactedRecords(Fetcher.PartitionRecords):  # type: ignore[misc]
    def _contains_abort_marker(self, batch: Any) -> bool:
        """Compaction can take the marker out of a control batch and keep the batch (KAFKA-7467)."""
        return bool(batch.is_control_batch and batch.records_count and super()._contains_abort_marker(batch))


def read_past_empty_control_batches(consumer: Any) -> None:
    consumer._fetcher.PartitionRecords = _CompactedRecords


class WholeBatch(DefaultRecordBatch):  # type: ignore[misc]
    """Iterates as a single record, at the last offset, whose value is the batch itself."""

    __slots__ = ()
    _buffer: Any

    def __len__(self) -> int:
        return int(self.size_in_bytes)

    def __iter__(self) -> Iterator[Any]:
        stamp = (self.max_timestamp, self.timestamp_type)
        return iter([DefaultRecord(len(self), self.last_offset, *stamp, None, self, [])])

    def take_records(self) -> bytes:
        """The records, decompressed. The batch lets go of them, so a whole fetch is never held that way."""
        self._maybe_uncompress()
        data = bytes(memoryview(self._buffer)[self._pos :])
        del self._buffer
        return data


class _WholeBatches:
    def __init__(self, fetched: Any) -> None:
        self._fetched = fetched

    def next_batch(self) -> Any:
        batch = self._fetched.next_batch()
        if type(batch) is DefaultRecordBatch and not batch.is_control_batch:
            batch.__class__ = WholeBatch
        return batch


class _BatchRecords(_CompactedRecords):
    def _unpack_records(self, partition: Any, fetched: Any, *deserializers: Any) -> Any:
        return super()._unpack_records(partition, _WholeBatches(fetched), *deserializers)


def deliver_whole_batches(consumer: Any) -> None:
    consumer._fetcher.PartitionRecords = _BatchRecords


def resume_joining(consumer: Any) -> None:
    """Call it before each poll of a consumer that is joining its group.

    A join that ends between two polls is thrown away. If it was new partitions that set it off, the library
    does not try again, and the consumer stays outside the group for good.
    """
    if consumer.group_metadata().state is not MemberState.STABLE:
        consumer._coordinator.request_rejoin()


def abandon(producer: Any) -> None:
    """Stops a producer whose `close` has raised, and which would otherwise go on sending."""
    producer._sender.force_close()
    producer._closed = True
