"""Watching Redis for what the worker owes, and showing it as it arrives."""

import time
from collections import deque
from typing import Any

import redis

from essvi import keys
from essvi.demo.expected_surfaces import ExpectedSurfaces
from essvi.demo.printing import SurfaceTable
from essvi.demo.progress import Stages
from essvi.demo.worker import DemoWorker
from essvi.document import SurfaceDocument
from essvi.surface import Surface
from essvi.times import micros

_LOOK_EVERY = 0.05
"""Seconds between reads of Redis, which the eye takes for live."""
_PATIENCE = 300.0
"""Seconds with nothing published before the worker is given up: ten times its deadline for a final."""
_PATH_LENGTH = 200
"""Surfaces kept for the report's path to the close; more would not show in its figure."""


class RedisWatch:
    def __init__(
        self,
        client: redis.Redis,
        worker: DemoWorker,
        rehearsal: ExpectedSurfaces,
        table: SurfaceTable,
        stages: Stages,
    ) -> None:
        self._client, self._worker, self._expected = client, worker, rehearsal
        self._table, self._stages = table, stages
        self._read: dict[str, bytes] = {}
        self._looked = self._advanced = time.monotonic()
        self._has_header = False
        self.surfaces = self.finals = 0
        self.history: dict[str, deque[SurfaceDocument]] = {}

    def keep_up(self, most_owed: int) -> None:
        """Shows what is new, and waits while the worker owes more attempts than that. Raises `EssviError`."""
        self._advanced = time.monotonic()
        if self._advanced - self._looked < _LOOK_EVERY and most_owed:
            return
        while self._look() > most_owed:
            if time.monotonic() - self._advanced > _PATIENCE:
                raise self._worker.failure(f"has published nothing for {_PATIENCE:g} s")
            time.sleep(_LOOK_EVERY)

    def _look(self) -> int:
        if not self._worker.running:
            raise self._worker.failure("has stopped")
        names, pipeline = list(self._expected.owed), self._client.pipeline()
        for name in names:
            pipeline.xrange(keys.history(name), b"(" + self._read.get(name, b"0-0"))
            pipeline.get(keys.status(name))
        answers = pipeline.execute()
        for name, entries, status in zip(names, answers[::2], answers[1::2], strict=True):
            self._show_surfaces(name, entries)
            if status:
                self._show_failure(keys.StatusDocument.model_validate_json(status))
        self._looked = time.monotonic()
        return sum(map(len, self._expected.owed.values()))

    def _show_surfaces(self, name: str, entries: Any) -> None:
        for entry, fields in entries:
            self._read[name], surface = entry, Surface.from_json(fields[b"surface"])
            document = surface.document
            self._expected.arrived(document)
            self._settle(name, micros(document.as_of))
            self.history.setdefault(name, deque(maxlen=_PATH_LENGTH)).append(document)
            self.surfaces += 1
            self.finals += document.status == "final"
            self._say(self._table.surface(surface))

    def _show_failure(self, status: keys.StatusDocument) -> None:
        name, as_of = status.underlying, micros(status.as_of)
        if status.reason and self._settle(name, as_of):
            self._say(self._table.failure(name, as_of, status.final, status.detail or status.reason))

    def _settle(self, name: str, as_of: int) -> bool:
        """Whether anything up to `as_of` was still owed."""
        settled = self._expected.settle(name, as_of)
        for job in settled:
            # The status holds only the last attempt, so it may have passed over a close that failed.
            if job.final and job.as_of < as_of:
                self._say(self._table.failure(name, job.as_of, True, "the worker published no surface"))
            self._advanced = time.monotonic()
        return bool(settled)

    def _say(self, row: str) -> None:
        if not self._has_header:
            self._stages.say("", *self._table.header())
            self._has_header = True
        self._stages.say(row)
