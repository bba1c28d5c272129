"""The bridge process: start-up checks, reconnecting and shutdown."""

import gc
import logging
import time
import uuid
from contextlib import closing, suppress

from kafka.errors import (
    AuthorizationError,
    InconsistentGroupProtocolError,
    InvalidSessionTimeoutError,
    KafkaError,
)

from essvi.bridge.formats.registry import RegistryUnavailable
from essvi.bridge.kafka.reader import Reader
from essvi.bridge.kafka.topics import source_widths
from essvi.bridge.kafka.writer import Writer
from essvi.bridge.loop import Loop
from essvi.bridge.metrics import BridgeMetrics
from essvi.bridge.translation import bridge_group, registry_of, translators
from essvi.errors import EssviError
from essvi.service.deadline import Overdue, Runner
from essvi.service.kafka import batches
from essvi.service.kafka.topics import DEAD_LETTER_CONFIG, ensure_input_topic, ensure_topic
from essvi.service.telemetry import logs
from essvi.service.telemetry.health import Health, serve
from essvi.settings import Settings

log = logs.Log(__name__)

DEFAULT_METRICS_PORT = 9109
"""Beside the worker's, so that the two can share a host and a settings file."""

_RETRY_SECONDS = 1.0
"""The pause before reconnecting, as the worker's."""
_SETTLED_REFUSALS = {
    AuthorizationError: "its user's ACLs",
    InconsistentGroupProtocolError: "that only bridges use bridge.group_id, all with one bridge.split",
    InvalidSessionTimeoutError: "that kafka.session_timeout is in the range that the broker allows",
}
"""What trying again cannot cure, and what to check."""


class Bridge:
    """`run` works until `stop`. Once it has started, no server's failure ends it.

    Making one raises `InputError` if the sources are at fault.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._translators = translators(settings, registry_of(settings))
        self.metrics, self.health = BridgeMetrics(self._translators), Health()
        self.metrics.ready.set_function(lambda: self.health.why_not_ready() is None)
        self._transactional_id = f"{bridge_group(settings)}-{uuid.uuid4().hex}"
        self._transactions = Runner("transaction")
        self._widths: dict[str, int] = {}
        self._reader: Reader | None = None

    def run(self) -> None:
        """Raises `EssviError` if it cannot start."""
        self._start()
        while not self.health.stopping:
            try:
                self._work()
            except (KafkaError, Overdue, EssviError) as error:
                self._after_failure(error)
        self._leave()
        log.info("stopped")

    def stop(self) -> None:
        self.health.stopping = True

    def _start(self) -> None:
        settings, kafka, listening = self._settings, self._settings.kafka, self._settings.metrics
        # Until the checks pass, a failure is one message, and not a trail of the libraries' retries.
        logging.getLogger().addHandler(logging.NullHandler())
        if "port" not in listening.model_fields_set:
            listening = listening.model_copy(update={"port": DEFAULT_METRICS_PORT})
        server = serve(listening, self.metrics.registry, self.health)
        self._widths = source_widths(settings)
        ensure_input_topic(kafka)
        ensure_topic(kafka, kafka.dead_letter_topic, 1, DEAD_LETTER_CONFIG)
        logs.configure(settings.log)
        log.info(
            "starting",
            kafka=kafka.bootstrap_servers,
            group=bridge_group(settings),
            sources=self._widths,
            metrics_port=server.server_port,
        )
        batches.warm_up()
        gc.freeze()
        gc.set_threshold(50_000)  # as in the worker: messages come by the thousand and hold no cycles

    def _work(self) -> None:
        settings = self._settings
        self._reader = self._reader or Reader(settings, self._widths)
        self._reader.membership = None
        with closing(Writer(settings.kafka, self._transactional_id, self._transactions)) as writer:
            writer.open()
            loop = Loop(settings, self._translators, self._reader, writer, self.metrics, self.health)
            while not self.health.stopping:
                loop.step()
            loop.finish()

    def _after_failure(self, error: Exception) -> None:
        for kind, advice in _SETTLED_REFUSALS.items():
            if isinstance(error, kind) and not self.health.has_worked:
                raise EssviError(f"Kafka refused the bridge ({error}): check {advice}")
        if isinstance(error, RegistryUnavailable):
            self.health.waiting("the schema registry does not answer")
            self.metrics.errors.add("registry")
        else:
            self.health.lost_kafka()
            self.metrics.errors.add("kafka")
        log.warning("failed; what was not committed will be read again", error=str(error))
        # A consumer that still answers is kept: a new one would be a new member, and cost a rebalance.
        if self._reader and self._reader.ends(()) is None:
            self._leave()
        self.health.beat()
        if not self.health.stopping:
            time.sleep(_RETRY_SECONDS)

    def _leave(self) -> None:
        reader, self._reader = self._reader, None
        if reader:
            with suppress(KafkaError):
                reader.close()
