"""The state of a subscription, which outlives its connections.

Each connection subscribes, waits for Redis to confirm, and only then reads the `latest` keys. So a
surface published at any moment is in one or the other, and its `PublicationKey` weeds out a repeat.
"""

import logging
import math
import time
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from redis import exceptions

from essvi import keys
from essvi.client import queries
from essvi.client.endpoint import BACKOFF_BASE, BACKOFF_CAP, Endpoint
from essvi.client.errors import RedisUnavailableError
from essvi.client.queries import Query, Seconds
from essvi.publication_order import PublicationKey
from essvi.surface import Surface

log = logging.getLogger("essvi.client")

_EVERY_CHANNEL = "essvi:*"  # An ACL admits a pattern only if it grants the very same one.
_LONGEST_WAIT = 0.5
"""Seconds that a closed client's subscription may live on. A judgement: too short to hold up an exit."""


class Subscription:
    def __init__(
        self, endpoint: Endpoint, names: Sequence[str], timeout: Seconds | None, past_closes: bool = True
    ) -> None:
        self.names = queries.checked_names(names)
        self.channels = [keys.updates(name) for name in self.names] or [_EVERY_CHANNEL]
        quiet = queries.seconds("timeout", timeout)
        self._timeout = math.inf if quiet is None else quiet
        self._endpoint = endpoint
        self._past_closes = past_closes
        self._newest: dict[str, PublicationKey] = {}
        self._revisions: dict[tuple[str, date], int] = {}
        """The restated finals that have been given."""
        self._ever_live = False
        self._failures = 0
        self.resume()
        self.connecting()

    def resume(self) -> None:
        """Restart the clocks: time spent by the caller is neither a quiet market nor a silent server."""
        self._heard = time.monotonic()
        self._deadline = self._heard + self._timeout

    def connecting(self) -> None:
        self._heard, self._live, self._pinged = time.monotonic(), False, False

    def is_open(self) -> bool:
        return not self._live or time.monotonic() < self._deadline

    def wait(self) -> float:
        left = self._deadline - time.monotonic() if self._live else math.inf
        return max(min(left, _LONGEST_WAIT, self._endpoint.timeout), 0.001)

    def needs_ping(self) -> bool:
        """A dead connection looks like a quiet one, so silence earns a ping, and more silence an error."""
        if time.monotonic() - self._heard < self._endpoint.timeout:
            return False
        if self._pinged or not self._live:
            raise exceptions.TimeoutError("the subscription is not answered")
        self._heard, self._pinged = time.monotonic(), True
        return True

    def receive(self, message: Mapping[str, Any] | None) -> Query[list[Surface]]:
        """The surfaces that a message brings, or that its confirmation allows to be read."""
        if message is None:
            return []
        surfaces: list[Surface] = []
        if message["type"] in ("message", "pmessage"):
            surfaces = yield from queries.announced(message["channel"], message["data"])
        elif message["type"] in ("subscribe", "psubscribe") and message["data"] == len(self.channels):
            surfaces = yield from self._catch_up()
        self._heard, self._pinged = time.monotonic(), False
        given: list[Surface] = []
        for surface in surfaces:
            key, newest = PublicationKey.of(surface.document), self._newest.get(surface.underlying)
            # A past close is followed by the newest surface, for those who keep the last that they got.
            follows_past_close = key == newest and bool(given) and message["type"].endswith("message")
            is_restated = self._note_revision(surface)
            if newest is None or key > newest or follows_past_close:
                self._newest[surface.underlying] = key
                given.append(surface)
            elif is_restated and self._past_closes:
                given.append(surface)
        return given

    def pause_after(self, error: RedisUnavailableError) -> float:
        """Seconds until the next try. Raises if Redis was never reached, refuses, or time is up."""
        left = self._deadline - time.monotonic()
        if not (self._ever_live and error.transient and left > 0.0):
            raise error
        if not self._failures:
            log.warning("%s; the subscription keeps trying", error)
        self._failures += 1
        return min(BACKOFF_BASE * 2.0 ** min(self._failures, 10), BACKOFF_CAP, left)

    def _catch_up(self) -> Query[list[Surface]]:
        entries = yield from queries.overview(self.names)
        for entry in entries:
            if entry.error:
                raise entry.error
        self._live, self._ever_live, self._failures = True, True, 0
        return [entry.surface for entry in entries if entry.surface]

    def _note_revision(self, surface: Surface) -> bool:
        """Whether it is a restated final that has not been met before."""
        document = surface.document
        close = (document.underlying, document.trade_date)
        if document.revision_reason is None or document.revision <= self._revisions.get(close, 0):
            return False
        self._revisions[close] = document.revision
        return True
