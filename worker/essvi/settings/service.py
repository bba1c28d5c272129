"""Where the worker connects and listens, and how long it waits."""

from datetime import timedelta
from typing import Annotated, Literal

from pydantic import Field

from essvi.settings.base import Duration, PositiveDuration, Section
from essvi.settings.kafka import KafkaSettings
from essvi.settings.redis import RedisSettings


class MetricsSettings(Section):
    """`[metrics]`: /metrics, /healthz and /readyz."""

    host: str = "127.0.0.1"
    """The address to listen on."""
    port: int = Field(default=9108, ge=0, le=65535)
    """The port to listen on; 0 takes a free one, and logs it."""


class WorkerSettings(Section):
    """`[worker]`."""

    fit_timeout: Annotated[PositiveDuration, Field(le=timedelta(minutes=2))] = timedelta(seconds=5)
    """An intraday fit that takes longer is given up, so that the other underlyings go on."""
    final_fit_timeout: Annotated[PositiveDuration, Field(le=timedelta(minutes=2))] = timedelta(seconds=30)
    """The same for the close."""
    snapshot_every: PositiveDuration = timedelta(seconds=30)
    """How long an event may wait to be covered by a snapshot: what a recovery reads again."""
    outage_grace: Duration = timedelta(seconds=10)
    """After an outage of the broker, producers get this long to reconnect before silence fires anything."""


class LogSettings(Section):
    """`[log]`: the worker's log, on standard error."""

    level: Literal["debug", "info", "warning", "error"] = "info"
    """`debug` adds a line for each intraday surface."""
    format: Literal["auto", "json", "text"] = "auto"
    """`auto` is text in a terminal, else one JSON object a line."""


class ServiceSettings(Section):
    """The sections that only the service reads."""

    kafka: KafkaSettings = KafkaSettings()
    redis: RedisSettings = RedisSettings()
    metrics: MetricsSettings = MetricsSettings()
    worker: WorkerSettings = WorkerSettings()
    log: LogSettings = LogSettings()
