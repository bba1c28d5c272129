"""How to reach Redis, and what to keep there."""

import re
from datetime import timedelta
from typing import Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from essvi.settings.base import File, PositiveDuration, Section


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
