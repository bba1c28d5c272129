"""What `essvi bridge` reads, and how."""

from datetime import timedelta
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, available_timezones

from pydantic import BeforeValidator, Field, SecretStr, field_validator, model_validator

from essvi.settings.base import Duration, File, Section, from_json
from essvi.settings.kafka import Topic

Scalar = bool | int | float | str

_MAPPING_KEYS = ("type", "fields", "constants", "scales", "codes", "missing", "where", "each", "zone")


class SourceSettings(Section):
    """`[[sources]]`: one table for each topic and kind of message."""

    topic: Topic
    """The topic to read, on the brokers of `[kafka]`."""
    format: Literal["json", "avro", "protobuf"] = "json"
    """How a record's value is encoded."""
    preset: Literal["deribit", "databento", "polygon"] | None = None
    """A vendor's messages, in place of `type` and `fields`."""
    type: str | None = None
    """The type of event that each message becomes."""
    fields: dict[str, str | Annotated[tuple[str, ...], Field(min_length=1)]] = {}
    """Event field = its path in the message. A list of paths gives the mean of their numbers."""
    constants: dict[str, Scalar] = {}
    """Event field = its value in every event."""
    scales: dict[str, Annotated[float, Field(gt=0)]] = {}
    """Event field = what to multiply the message's number by."""
    codes: dict[str, dict[str, Scalar]] = {}
    """Event field = a table from the message's values to the event's. Other values pass unchanged."""
    missing: tuple[Scalar, ...] = ()
    """The values that stand for no value, such as -1."""
    where: dict[str, Scalar | tuple[Scalar, ...]] = {}
    """Path = the value, or values, that a message must have. In text, `*` matches anything."""
    each: str | None = None
    """The path of a list in the message, each element of which is an event."""
    zone: str | None = None
    """The time zone of times that have no offset, such as "America/New_York". Default: they are refused."""
    schema_file: File | None = None
    """An .avsc file; or a .proto file or a descriptor set. Default: the schema registry."""
    message: str | None = None
    """Which message of a Protobuf `schema_file`, if it has several."""
    framed: bool = False
    """Whether Avro records that are read with a `schema_file` begin with Confluent's five bytes."""
    definitions: tuple[File, ...] = ()
    """For the Databento preset: DBN files of instrument definitions, which options on futures need."""

    @field_validator("zone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None and name not in available_timezones():
            raise ValueError(f'{name!r} is not a time zone, such as "America/New_York" or "UTC"')
        return name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.preset and (own := [key for key in _MAPPING_KEYS if getattr(self, key)]):
            raise ValueError(f"a preset does its own mapping, so remove `{own[0]}`")
        if not self.preset and not (self.type and self.fields):
            raise ValueError("a source needs `type` and `fields`, or a `preset`")
        if self.schema_file and self.format == "json":
            raise ValueError('`schema_file` needs format = "avro" or "protobuf"')
        if self.message and not (self.format == "protobuf" and self.schema_file):
            raise ValueError('`message` needs format = "protobuf" and a `schema_file`')
        if self.definitions and self.preset != "databento":
            raise ValueError('`definitions` needs preset = "databento"')
        return self

    @property
    def time_zone(self) -> ZoneInfo | None:
        return ZoneInfo(self.zone) if self.zone else None


class BridgeSettings(Section):
    """`[bridge]`."""

    group_id: str | None = Field(default=None, min_length=1, max_length=200)
    """The consumer group that bridges share. Default: `kafka.group_id` followed by "-bridge"."""
    start: Literal["earliest", "latest"] = "earliest"
    """Where to begin in a partition that the group has never read."""
    max_wait: Annotated[Duration, Field(le=timedelta(minutes=1))] = timedelta(seconds=1)
    """How long an event waits for a partition that has nothing to read. Keep it below `lateness`."""
    split: Literal["none", "partition"] = "none"
    """How bridges share the work: one reads everything, or each takes partition N of every source."""
    underlyings: Annotated[tuple[str, ...], BeforeValidator(from_json)] = ()
    """The underlyings to pass on. Default: all."""
    registry_url: str | None = None
    """The schema registry, such as "https://registry:8081"."""
    registry_username: str | None = None
    """The user, or API key, for the registry's basic authentication."""
    registry_password: SecretStr | None = None
    """Best given as ESSVI_BRIDGE__REGISTRY_PASSWORD."""
    registry_cafile: File | None = None
    """PEM certificates to trust for the registry. Default: the system's."""

    @field_validator("registry_url")
    @classmethod
    def _http_address(cls, url: str | None) -> str | None:
        if url is None:
            return None
        if "@" in url:
            raise ValueError("give the login as registry_username and registry_password, not in the URL")
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or parts.query:
            raise ValueError("write http://host:port or https://host:port")
        return url.rstrip("/")

    @model_validator(mode="after")
    def _whole_login(self) -> Self:
        if bool(self.registry_username) != bool(self.registry_password):
            raise ValueError("registry_username and registry_password go together")
        return self
