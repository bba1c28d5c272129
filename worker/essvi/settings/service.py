"""Where the worker connects and listens."""

from pydantic import Field, SecretStr

from essvi.settings.base import Section


class KafkaSettings(Section):
    """`[kafka]`."""

    bootstrap_servers: str = "127.0.0.1:9092"
    """Brokers, as host:port separated by commas."""
    group_id: str = "essvi"
    """The consumer group that workers share."""
    input_topic: str = "market-events"
    """Events, keyed by underlying."""
    results_topic: str = "essvi-surfaces"
    """Surfaces, keyed by underlying."""
    dead_letter_topic: str = "essvi-dead-letters"
    """Refused records."""


class RedisSettings(Section):
    """`[redis]`."""

    url: SecretStr = SecretStr("redis://127.0.0.1:6379/0")
    """`rediss://` for TLS; may hold an ACL user and password."""


class MetricsSettings(Section):
    """`[metrics]`: /metrics, /healthz and /readyz."""

    host: str = "127.0.0.1"
    """The address to listen on."""
    port: int = Field(default=9108, ge=0, le=65535)
    """The port to listen on."""


class ServiceSettings(Section):
    """The sections that only the service reads."""

    kafka: KafkaSettings = KafkaSettings()
    redis: RedisSettings = RedisSettings()
    metrics: MetricsSettings = MetricsSettings()
