"""The demo from start to finish."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path

import redis

from essvi.client import SurfaceClient
from essvi.demo.expected_surfaces import ExpectedSurfaces
from essvi.demo.printing import SurfaceTable, priced, priced_american
from essvi.demo.progress import Stages
from essvi.demo.redis_watch import RedisWatch
from essvi.demo.scripts import SIMULATED, Script
from essvi.demo.servers import embedded_servers
from essvi.demo.worker import DemoWorker
from essvi.errors import EssviError
from essvi.service.kafka.feed import Sendable, send
from essvi.service.redis.writer import redis_client
from essvi.text import counted, printable
from essvi.validation.report.page import write_report

_MOST_OWED = 50
"""Feeding waits for the worker beyond this, which bounds the windows kept."""
_START_SECONDS = 900.0
"""Ten times what compiling the kernels takes on a slow machine."""


def play(script: Script, report: Path, write_line: Callable[[str], None]) -> None:
    """Raises `EssviError` if no surface comes of it. However it ends, no process is left."""
    with Stages(write_line) as stages:
        notes = [SIMULATED] if script.truth else []
        stages.say(*notes)
        stages.show("Starting a Kafka-protocol broker and Valkey")
        with embedded_servers() as servers, DemoWorker(script.settings, servers) as worker:
            _await_readiness(worker, stages)
            stages.say(f"A worker reads Kafka at {servers.bootstrap_servers} and writes {servers.redis_url}.")
            expected = ExpectedSurfaces(worker.settings, script.truth.underlying if script.truth else None)
            watch = _feed(script, worker, expected, stages)
            stages.say("", *_summary(expected, watch))
            stages.show("Drawing the report")
            if (calibration := expected.calibration()) is None:
                raise EssviError("no surface could be made: `essvi replay` with the same arguments says why")
            name = calibration.document.underlying
            with SurfaceClient(servers.redis_url) as client:
                stages.say("", *priced(client, name, script.truth))
                if script.stock:
                    stages.say("", *priced_american(client, script.stock))
        write_report(report, calibration, history=watch.history[name], notes=notes)
        stages.say("", f"The servers have stopped. The report is in {printable(str(report))}.")


def _await_readiness(worker: DemoWorker, stages: Stages) -> None:
    deadline = time.monotonic() + _START_SECONDS
    stages.show("Starting the worker")
    while (state := worker.readiness()) != "ok":
        if state == "compiling":
            stages.show("Loading the kernels (a first run compiles them)")
        if time.monotonic() > deadline:
            raise worker.failure(f"is not ready after {_START_SECONDS:g} s: {state}")
        time.sleep(0.1)


def _feed(script: Script, worker: DemoWorker, expected: ExpectedSurfaces, stages: Stages) -> RedisWatch:
    def records() -> Iterator[Sendable]:
        for record, share in script.records():
            expected.take(record)
            yield record
            stages.show("Feeding the market", share)
            watch.keep_up(_MOST_OWED)
        yield from expected.ending()

    try:
        with redis_client(worker.settings.redis) as client:
            watch = RedisWatch(client, worker, expected, SurfaceTable(script.truth, script.stock), stages)
            send(worker.settings.kafka, records())
            stages.show("Waiting for the last surfaces")
            watch.keep_up(0)
    except redis.RedisError as error:
        raise EssviError(f"the embedded Valkey has failed: {error}") from None
    return watch


def _summary(expected: ExpectedSurfaces, watch: RedisWatch) -> Iterator[str]:
    yield f"{counted(watch.surfaces, 'surface')} reached Redis ({watch.finals:,} final)."
    if (failed := expected.instants - watch.surfaces) > 0:
        yield f"{counted(failed, 'instant')} gave no surface."
    if late := expected.late_events():
        yield f"{counted(late, 'event')} came too late to be used."
    if refused := expected.refused.most_common():
        yield f"Dead letters: {', '.join(f'{count:,} {reason}' for reason, count in refused)}."
