"""The worker process: start-up checks, reconnecting, and shutdown under one deadline."""

import gc
import logging
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Protocol

from kafka.errors import (
    AuthorizationError,
    InvalidSessionTimeoutError,
    KafkaError,
    LogTruncationError,
    OffsetOutOfRangeError,
)

from essvi.engine.fit import recalibrate
from essvi.errors import EssviError, InputError
from essvi.service.bounded_fits import BoundedFits
from essvi.service.connection import Connection
from essvi.service.deadline import Overdue
from essvi.service.kafka import batches
from essvi.service.kafka.backend import KafkaBackend
from essvi.service.owned_partitions import OwnedPartitions
from essvi.service.redis.view import RedisView
from essvi.service.redis.writer import RedisWriter, redis_address
from essvi.service.state.split_detection import SplitDetection
from essvi.service.telemetry import logs
from essvi.service.telemetry.gauges import Gauges
from essvi.service.telemetry.health import Health, serve
from essvi.service.telemetry.metrics import Metrics
from essvi.settings import Settings

log = logs.Log(__name__)

_STOP_SECONDS = 8.0
"""A shutdown's whole time: within the 10 s that Docker gives before it kills."""
_SNAPSHOT_SECONDS = _STOP_SECONDS / 2
"""The part of it for snapshots, which only spare the next owner some reading."""
_RETRY_SECONDS = 1.0
"""The pause before reconnecting, as the clients' own longest."""


class Worker:
    """`run` works until `stop`. Once it has started, no server's failure ends it."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.metrics, self.health = Metrics(), Health()
        self.metrics.ready.set_function(lambda: self.health.why_not_ready() is None)
        self._writer = RedisWriter(settings.redis)
        sources = SplitDetection(settings)
        self._view = RedisView(settings.kafka, self._writer, sources, self.metrics)
        fits = BoundedFits(recalibrate.attempt, settings, self.metrics)
        self._backend = KafkaBackend(settings.kafka)
        self._owned = OwnedPartitions(settings, fits, self._view, sources, self.metrics, self._backend)
        self._connection = Connection(settings, self._backend, self._owned, self.metrics, self.health)
        self._stopped_at = 0.0

    def run(self) -> None:
        """Raises `EssviError` if it cannot start."""
        self._start()
        while not self.health.stopping:
            self._survive(self._connection.step)
        self._survive(lambda: self._connection.finish(self._stopped_at + _SNAPSHOT_SECONDS))
        self._view.flush(_STOP_SECONDS)
        log.info("stopped")

    def stop(self) -> None:
        self._stopped_at = time.monotonic()
        self.health.stopping = True

    def _start(self) -> None:
        settings = self._settings
        # Until the checks pass, a failure is one message, and not a trail of the libraries' retries.
        logging.getLogger().addHandler(logging.NullHandler())
        server = serve(settings.metrics, self.metrics.registry, self.health)
        if settings.redis.required_at_start:
            self._writer.check()
        self._backend.topics()
        logs.configure(settings.log)
        log.info(
            "starting",
            kafka=settings.kafka.bootstrap_servers,
            group=settings.kafka.group_id,
            redis=redis_address(settings.redis),
            metrics_port=server.server_port,
        )
        self.health.waiting("compiling")
        recalibrate.warm_up(settings)
        batches.warm_up()
        self.metrics.registry.register(Gauges(settings, self._owned.readings, self._owned.lags))
        self._view.start()
        # Records come by the thousand and hold no cycles: spare the collector them, and the libraries.
        gc.freeze()
        gc.set_threshold(50_000)  # allocations between collections; a fetch holds about as many records
        # Once it has freed a block this large, glibc reuses smaller ones, and a fetch needs no new pages.
        bytes(16 * 2**20)

    def _survive(self, work: Callable[[], None]) -> None:
        try:
            work()
        except (KafkaError, Overdue, EssviError) as error:
            self._after_failure(error)

    def _after_failure(self, error: Exception) -> None:
        text = str(error) if isinstance(error, EssviError | KafkaError) else f"a transaction had {error}"
        if isinstance(error, InvalidSessionTimeoutError):
            raise InputError(
                "bad settings: kafka.session_timeout is outside the range that the broker allows"
            )
        if isinstance(error, AuthorizationError) and not self.health.has_worked:
            raise EssviError(f"Kafka refused the worker ({text}): check its user's ACLs")
        if isinstance(error, OffsetOutOfRangeError | LogTruncationError):
            self._owned.distrust()
        self.health.beat()
        self.metrics.kafka_errors.inc()
        log.warning("Kafka failed; reconnecting", error=text)
        if not self.health.stopping:
            time.sleep(_RETRY_SECONDS)


class Service(Protocol):
    health: Health

    def run(self) -> None: ...
    def stop(self) -> None: ...


def run_until_signalled(worker: Service) -> None:
    """Runs it until SIGTERM or SIGINT, and then ends the process within ten seconds, whatever it is doing.

    Leaving early is safe, as a kill is: what was not committed is done again.
    """
    outcome: Future[None] = Future()

    def work() -> None:
        try:
            worker.run()
            outcome.set_result(None)
        except BaseException as error:
            outcome.set_exception(error)

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: worker.stop())
    thread = threading.Thread(target=work, name="worker", daemon=True)
    thread.start()
    while thread.is_alive() and not worker.health.stopping:
        thread.join(0.2)
    thread.join(_STOP_SECONDS if worker.health.has_worked else 1)
    if outcome.done():
        outcome.result()
    else:
        log.warning("stopped without finishing; whatever was not committed will be done again")
    logging.shutdown()
    # An overdue fit, or a Kafka client waiting for a dead broker, would hold up the interpreter's exit.
    os._exit(0)
