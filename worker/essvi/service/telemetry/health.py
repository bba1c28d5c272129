"""/metrics, /healthz and /readyz."""

import gzip
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from essvi.errors import EssviError
from essvi.settings.service import MetricsSettings

_STUCK_SECONDS = 300
"""A judgement: a restart is costly, so this is well above the longest fit that the settings allow."""
_UNANSWERED_SECONDS = 10
"""Twice the longest that the loop works without asking the broker anything."""


class Health:
    """What the loop tells the probes. Redis plays no part: results reach Kafka without it."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._beat = self._answer = clock()
        self._waiting: str | None = "starting"
        self._outage = float("-inf")
        self.has_worked = False
        self.stopping = False

    def beat(self) -> None:
        self._beat = self._clock()

    def heard_kafka(self) -> None:
        """The broker has just answered, which ends any outage."""
        self._answer = self._clock()
        if self._outage == float("inf"):
            self._outage = self._answer

    def working(self) -> None:
        """The broker has just answered, and the worker is a member of its group."""
        self.heard_kafka()
        self._waiting, self.has_worked = None, True

    def lost_kafka(self) -> None:
        self._waiting, self._outage = "Kafka does not answer", float("inf")

    def seconds_since_outage(self) -> float:
        return self._clock() - self._outage

    def waiting(self, reason: str) -> None:
        self._waiting = reason

    def why_not_alive(self) -> str | None:
        return "the loop is stuck" if self._clock() - self._beat > _STUCK_SECONDS else None

    def why_not_ready(self) -> str | None:
        if self.stopping:
            return "stopping"
        unanswered = self._clock() - self._answer > _UNANSWERED_SECONDS
        return self._waiting or ("no recent answer from Kafka" if unanswered else None)


def serve(settings: MetricsSettings, registry: CollectorRegistry, health: Health) -> ThreadingHTTPServer:
    """Starts answering on a background thread. Raises `EssviError` if it cannot listen."""
    probes = {"/healthz": health.why_not_alive, "/readyz": health.why_not_ready}
    one_scrape = threading.Lock()

    class Handler(BaseHTTPRequestHandler):
        timeout = 30  # frees the thread of a client that stalls; three times Prometheus's own timeout

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                with one_scrape:
                    body = generate_latest(registry)
                self._answer(200, body, CONTENT_TYPE_LATEST)
            elif path in probes:
                fault = probes[path]()
                self._answer(503 if fault else 200, f"{fault or 'ok'}\n".encode())
            else:
                self._answer(404, b"try /metrics, /healthz or /readyz\n")

        def _answer(self, code: int, body: bytes, kind: str = "text/plain") -> None:
            self.send_response(code)
            self.send_header("Content-Type", kind)
            if kind == CONTENT_TYPE_LATEST and "gzip" in self.headers.get("Accept-Encoding", ""):
                body = gzip.compress(body, compresslevel=1)  # the cheapest, as the fits need the core
                self.send_header("Content-Encoding", "gzip")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def handle(self) -> None:
            with suppress(ConnectionError):
                super().handle()

        def log_message(self, format: str, *args: object) -> None:
            """Requests are not worth a log line."""

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET

    try:
        server = Server((settings.host, settings.port), Handler)
    except OSError as error:
        raise EssviError(
            f"cannot listen on {settings.host}:{settings.port} ({error.strerror}): "
            "choose another metrics.host or metrics.port"
        ) from None
    threading.Thread(target=server.serve_forever, name="http", daemon=True).start()
    return server
