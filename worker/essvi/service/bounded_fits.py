"""Recalibration as the service runs it: timed, and with a deadline."""

import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

from essvi.engine.fit.job import Job
from essvi.engine.outcomes import Attempt
from essvi.service.deadline import Overdue, Runner
from essvi.service.state.publication_state import TOO_LARGE
from essvi.service.telemetry.metrics import Metrics
from essvi.settings import Settings

Recalibrate = Callable[[Job], Attempt]


def no_surface(job: Job, reason: str, detail: str) -> Attempt:
    return Attempt(job.underlying, job.as_of, job.trade_date, job.final, reason=reason, detail=detail)


class BoundedFits:
    """While an underlying's overdue fit still runs, its intraday instants fail at once; not its close."""

    def __init__(self, recalibrate: Recalibrate, settings: Settings, metrics: Metrics) -> None:
        self._recalibrate = recalibrate
        self._settings = settings
        self._metrics = metrics
        self._runner = Runner("fit")
        self._overdue: dict[tuple[str, bool], Future[Any]] = {}

    def __call__(self, job: Job) -> Attempt:
        attempt = self._bounded(job)
        if job.refines and attempt.reason in ("timeout", TOO_LARGE):  # the layer must not cost the surface
            return self._bounded(replace(job, refine_skipped=f"{attempt.reason}: {attempt.detail}"))
        return attempt

    def _bounded(self, job: Job) -> Attempt:
        self._overdue = {kind: fit for kind, fit in self._overdue.items() if not fit.done()}
        kind = (job.underlying, job.refines)
        if kind in self._overdue and not job.final:
            return no_surface(job, "timeout", "an earlier fit, which was given up, is still running")
        setting = "final_fit_timeout" if job.final else "fit_timeout"
        seconds = getattr(self._settings.worker, setting).total_seconds()
        start = time.perf_counter()
        try:
            attempt = self._runner.call(lambda: self._recalibrate(job), seconds)
        except Overdue as overdue:
            self._overdue[kind] = overdue.future
            return no_surface(job, "timeout", f"the fit took longer than worker.{setting}, {seconds:g} s")
        finally:
            self._metrics.fit_seconds.observe(time.perf_counter() - start)
        if (size := len((attempt.text or "").encode())) > self._settings.kafka.max_surface_bytes:
            return no_surface(job, TOO_LARGE, f"{size:,} bytes is more than kafka.max_surface_bytes")
        return attempt
