"""How to reach Redis, and what to keep there."""

from datetime import timedelta
from typing import Self

from pydantic import Field, SecretStr, field_validator, model_validator

from essvi.redis_url import read_redis_url
from essvi.settings.base import File, PositiveDuration, Section


class RedisSettings(Section):
    """`[redis]`."""

    url: SecretStr = SecretStr("redis://127.0.0.1:6379/0")
    """One server, nodes of a cluster, or `redis+sentinel://host:port,…/primary-name`. `rediss` for TLS."""
    username: str | None = None
    """The ACL user, if the URL has none."""
    password: SecretStr | None = None
    """The password, if the URL has none. Best given as ESSVI_REDIS__PASSWORD."""
    sentinel_username: str | None = None
    """The ACL user of the sentinels, if they ask for one."""
    sentinel_password: SecretStr | None = None
    """The password of the sentinels, if they ask for one. Best given as ESSVI_REDIS__SENTINEL_PASSWORD."""
    ssl_cafile: File | None = None
    """PEM certificates to trust. Default: the system's."""
    ssl_certfile: File | None = None
    """A PEM client certificate, for mutual TLS."""
    ssl_keyfile: File | None = None
    """Its private key, unless the certificate's file holds it."""
    timeout: PositiveDuration = timedelta(seconds=5)
    """How long to wait for an answer."""
    history: int = Field(default=1000, ge=1)
    """How many surfaces each underlying's history keeps."""
    close_retention: PositiveDuration | None = None
    """How long Redis keeps a close and its revisions after writing it, up to "366d". Default: for ever."""
    required_at_start: bool = True
    """If false, a worker starts while Redis is down, and fills it later."""

    @field_validator("url")
    @classmethod
    def _valid_url(cls, url: SecretStr) -> SecretStr:
        read_redis_url(url.get_secret_value())
        return url

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        has_certificate = self.ssl_cafile or self.ssl_certfile or self.ssl_keyfile
        if has_certificate and not self.url.get_secret_value().startswith("rediss"):
            raise ValueError(
                "a certificate is set, so the URL must start with rediss:// or rediss+sentinel://"
            )
        has_sentinels = read_redis_url(self.url.get_secret_value()).primary_name is not None
        if (self.sentinel_username or self.sentinel_password) and not has_sentinels:
            raise ValueError("a login for sentinels is set, so the URL must start with redis+sentinel://")
        return self

    def login_options(self) -> dict[str, str]:
        """The users, passwords and certificates, as the keywords that `SurfaceClient` takes."""
        given = {
            "username": self.username,
            "password": self.password and self.password.get_secret_value(),
            "sentinel_username": self.sentinel_username,
            "sentinel_password": self.sentinel_password and self.sentinel_password.get_secret_value(),
            "ssl_ca_certs": self.ssl_cafile,
            "ssl_certfile": self.ssl_certfile,
            "ssl_keyfile": self.ssl_keyfile,
        }
        return {name: str(value) for name, value in given.items() if value}
