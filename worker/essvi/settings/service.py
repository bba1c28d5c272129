"""Where the worker connects and listens, and how long it waits."""

import re
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from essvi.settings.base import Duration, PositiveDuration, Section


def _topic(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise ValueError("a topic's name is 1 to 249 letters, digits, dots, dashes and underscores")
    return name


def _file(path: Path) -> Path:
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    return path


Topic = Annotated[str, AfterValidator(_topic)]
File = Annotated[Path, AfterValidator(_file)]
Timeout = Annotated[Duration, Field(ge=timedelta(seconds=1), le=timedelta(minutes=10))]


class KafkaSettings(Section):
    """`[kafka]`."""

    bootstrap_servers: str = "127.0.0.1:9092"
    """Brokers, as host:port separated by commas."""
    group_id: str = Field(default="essvi", min_length=1, max_length=200)
    """The consumer group that workers share. Transactional ids start with it."""
    input_topic: Topic = "market-events"
    """Events, keyed by underlying."""
    results_topic: Topic = "essvi-surfaces"
    """Surfaces, keyed by underlying."""
    dead_letter_topic: Topic = "essvi-dead-letters"
    """Refused records."""
    state_topic: Topic = "essvi-state"
    """What a new owner of a partition recovers from. Compacted; as many partitions as the input."""
    partitions: int = Field(default=12, ge=1, le=10_000)
    """Partitions of the input topic, if it has to be created."""
    replication_factor: int | None = Field(default=None, ge=1, le=32)
    """Of the topics that have to be created. Default: the broker's."""
    max_surface_bytes: int = Field(default=1_000_000, ge=1000)
    """A larger surface is not published. Keep it below the results topic's `max.message.bytes`."""
    connect_timeout: Timeout = timedelta(seconds=10)
    """How long to try to reach a broker."""
    session_timeout: Timeout = timedelta(seconds=10)
    """How long a dead worker keeps its partitions."""
    transaction_timeout: Timeout = timedelta(seconds=10)
    """How long a dead worker's open transaction holds up its successor and the results' readers."""
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    """Whether to use TLS, SASL or both."""
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "SCRAM-SHA-512"
    """How to log in."""
    sasl_username: str | None = None
    """The SASL user."""
    sasl_password: SecretStr | None = None
    """Best given as ESSVI_KAFKA__SASL_PASSWORD."""
    ssl_cafile: File | None = None
    """PEM certificates to trust. Default: the system's."""
    ssl_certfile: File | None = None
    """A PEM client certificate, for mutual TLS."""
    ssl_keyfile: File | None = None
    """Its private key, unless the certificate's file holds it."""
    ssl_password: SecretStr | None = None
    """The password of that key."""
    ssl_check_hostname: bool = True
    """Whether the broker's certificate must name its host."""

    @field_validator("bootstrap_servers")
    @classmethod
    def _addresses(cls, text: str) -> str:
        addresses = [address.strip() for address in text.split(",")]
        for address in addresses:
            found = re.fullmatch(r"(?:[\w.-]+|\[[\w:.%]+\])(?::(\d{1,5}))?", address)
            if not found or int(found[1] or 0) > 65535:
                raise ValueError("write host:port, or several separated by commas, with no scheme")
        return ",".join(addresses)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len({self.input_topic, self.results_topic, self.dead_letter_topic, self.state_topic}) < 4:
            raise ValueError("the input, results, dead letter and state topics must all differ")
        sasl = self.security_protocol.startswith("SASL")
        if sasl and not (self.sasl_username and self.sasl_password):
            raise ValueError(f"{self.security_protocol} needs sasl_username and sasl_password")
        if not sasl and (self.sasl_username or self.sasl_password):
            raise ValueError("a SASL user is set, so security_protocol must be SASL_SSL or SASL_PLAINTEXT")
        if not self.security_protocol.endswith("SSL") and (self.ssl_cafile or self.ssl_certfile):
            raise ValueError("a certificate is set, so security_protocol must be SSL or SASL_SSL")
        if self.ssl_keyfile and not self.ssl_certfile:
            raise ValueError("ssl_keyfile needs ssl_certfile")
        return self


class RedisSettings(Section):
    """`[redis]`."""

    url: SecretStr = SecretStr("redis://127.0.0.1:6379/0")
    """`rediss://` for TLS; may hold an ACL user and password."""
    username: str | None = None
    """The ACL user, if the URL has none."""
    password: SecretStr | None = None
    """The password, if the URL has none. Best given as ESSVI_REDIS__PASSWORD."""
    ssl_cafile: File | None = None
    """PEM certificates to trust. Default: the system's."""
    ssl_certfile: File | None = None
    """A PEM client certificate, for mutual TLS."""
    ssl_keyfile: File | None = None
    """Its private key, unless the certificate's file holds it."""
    timeout: PositiveDuration = timedelta(seconds=5)
    """How long to wait for an answer."""
    history: int = Field(default=1000, ge=1)
    """Surfaces kept in each underlying's history."""
    required_at_start: bool = True
    """If false, a worker starts while Redis is down, and fills it later."""

    @field_validator("url")
    @classmethod
    def _valid_url(cls, url: SecretStr) -> SecretStr:
        try:
            parts = urlsplit(url.get_secret_value())
            over_tcp = parts.scheme in ("redis", "rediss") and parts.hostname and parts.port != 0
            valid = parts.scheme == "unix" or (over_tcp and re.fullmatch(r"/?\d*", parts.path))
        except ValueError:
            valid = False
        if not valid or parts.fragment or "@" in parts.query:
            raise ValueError(
                "write redis://[user:password@]host:port/db, or rediss:// for TLS, "
                "with any / ? # or @ in the password percent-encoded"
            )
        return url

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        has_certificate = self.ssl_cafile or self.ssl_certfile or self.ssl_keyfile
        if has_certificate and not self.url.get_secret_value().startswith("rediss://"):
            raise ValueError("a certificate is set, so the URL must start with rediss://")
        return self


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
    outage_grace: Duration = timedelta(seconds=15)
    """After the broker was out of reach, producers get this long to reconnect before silence counts."""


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
