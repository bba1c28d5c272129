"""How to reach Kafka, and which topics to use."""

import json
import re
from datetime import timedelta
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, field_validator, model_validator

from essvi.settings.base import Duration, File, Section


def _topic(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise ValueError("a topic's name is 1 to 249 letters, digits, dots, dashes and underscores")
    return name


def _token_url(url: str) -> str:
    parts = urlsplit(url)
    local = parts.scheme == "http" and parts.hostname in ("localhost", "127.0.0.1", "::1")
    if not (local or (parts.scheme == "https" and parts.hostname)) or "@" in parts.netloc:
        raise ValueError("write an https:// address with no user or password; http:// serves only localhost")
    return url


def _table(value: object) -> object:
    """An environment variable spells a table as a JSON object."""
    return json.loads(value) if isinstance(value, str) else value


Table = Annotated[dict[str, str], BeforeValidator(_table)]
Topic = Annotated[str, AfterValidator(_topic)]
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
    request_timeout: Annotated[Timeout, Field(le=timedelta(minutes=5))] = timedelta(seconds=5)
    """How long a broker may leave a request unanswered. Raise it if 8 MiB take longer to reach you."""
    session_timeout: Timeout = timedelta(seconds=10)
    """How long a dead worker keeps its partitions."""
    transaction_timeout: Timeout = timedelta(seconds=10)
    """How long a dead worker's open transaction holds up its successor and the results' readers."""
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    """Whether to use TLS, SASL or both."""
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] = "SCRAM-SHA-512"
    """How to log in."""
    sasl_username: str | None = None
    """The SASL user."""
    sasl_password: SecretStr | None = None
    """Best given as ESSVI_KAFKA__SASL_PASSWORD."""
    oauth_token_url: Annotated[str, AfterValidator(_token_url)] | None = None
    """For OAUTHBEARER: the endpoint that gives tokens for client credentials."""
    oauth_client_id: str | None = None
    """The client that asks for them."""
    oauth_client_secret: SecretStr | None = None
    """Best given as ESSVI_KAFKA__OAUTH_CLIENT_SECRET."""
    oauth_scope: str | None = None
    """The scope to ask for."""
    oauth_token_provider: str | None = None
    """In place of those four: a `module:function` that returns a token, or one and its expiry in epoch ms."""
    oauth_provider_arguments: Table | None = None
    """The keywords to call it with, such as `{ region = "eu-west-1" }`."""
    oauth_extensions: Table | None = None
    """SASL extensions to send with the token, such as Confluent Cloud's `logicalCluster`."""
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
    plain_client: bool = False
    """Use kafka-python as it comes. Slower, and slow to get past a broker that stops answering."""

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
        self._check_login()
        if not self.security_protocol.endswith("SSL") and (self.ssl_cafile or self.ssl_certfile):
            raise ValueError("a certificate is set, so security_protocol must be SSL or SASL_SSL")
        if self.ssl_keyfile and not self.ssl_certfile:
            raise ValueError("ssl_keyfile needs ssl_certfile")
        return self

    def _check_login(self) -> None:
        sasl, oauth = self.security_protocol.startswith("SASL"), self.sasl_mechanism == "OAUTHBEARER"
        user = (self.sasl_username, self.sasl_password)
        if not sasl and (oauth or any(user)):
            raise ValueError("a SASL login is set, so security_protocol must be SASL_SSL or SASL_PLAINTEXT")
        if not oauth:
            if any(value for key, value in self if key.startswith("oauth_")):
                raise ValueError("an oauth_ key is set, so sasl_mechanism must be OAUTHBEARER")
            if sasl and not all(user):
                raise ValueError(f"{self.security_protocol} needs sasl_username and sasl_password")
            return
        client = (self.oauth_token_url, self.oauth_client_id, self.oauth_client_secret)
        if any(user) or (any(client) if self.oauth_token_provider else not all(client)):
            raise ValueError(
                "OAUTHBEARER takes oauth_token_url, oauth_client_id and oauth_client_secret, "
                "or else oauth_token_provider; and no sasl_username or sasl_password"
            )
