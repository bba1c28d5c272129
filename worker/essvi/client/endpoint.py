"""How to reach Redis, and how to speak of it without giving the password away."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

from redis import exceptions

from essvi.client.errors import RedisUnavailableError
from essvi.errors import InputError

DEFAULT_URL = "redis://127.0.0.1:6379/0"
BACKOFF_BASE, BACKOFF_CAP = 0.05, 1.0

_REFUSALS = (exceptions.AuthenticationError, exceptions.AuthorizationError, exceptions.ResponseError)
_FORM = "redis://[user:password@]host[:port][/db], rediss://… or unix://…, with the password percent-encoded"


class Endpoint:
    """`options` are the arguments of a redis-py pool, of the kind whose `parse_url` is given."""

    def __init__(
        self,
        url: str,
        parse_url: Callable[[str], Mapping[str, Any]],
        timeout: float,
        retries: int,
        options: Mapping[str, Any],
    ) -> None:
        if not (isinstance(timeout, int | float) and 0.0 < timeout < math.inf):
            raise InputError(f"timeout must be a positive number of seconds, not {timeout!r}")
        if not (isinstance(retries, int) and retries >= 0):
            raise InputError(f"retries must be a whole number, 0 or more, not {retries!r}")
        timeouts = {"socket_timeout": timeout, "socket_connect_timeout": timeout}
        pool = {"max_connections": 100, "timeout": timeout}  # Callers beyond that queue for a connection.
        replies = {"protocol": 2, "decode_responses": False}
        self.options = known = {**timeouts, **pool, **options, **_parse(url, parse_url), **replies}
        self.timeout = timeout
        self.address = known.get("path") or f"{known.get('host', 'localhost')}:{known.get('port', 6379)}"

    @contextmanager
    def checking_options(self) -> Iterator[None]:
        try:
            yield
        except (TypeError, ValueError, exceptions.RedisError) as error:
            raise InputError(f"bad option for Redis: {self._scrub(error)}") from None

    @contextmanager
    def translating_errors(self) -> Iterator[None]:
        try:
            yield
        except _REFUSALS as error:
            transient = isinstance(error, exceptions.ClusterDownError) or str(error).startswith("BUSY")
            message = f"Redis at {self.address} refused: {self._scrub(error)}"
            raise RedisUnavailableError(message, transient) from None
        except (exceptions.RedisError, OSError) as error:
            raise RedisUnavailableError(
                f"cannot reach Redis at {self.address}: {self._scrub(error)}"
            ) from None

    def _scrub(self, error: Exception) -> str:
        password = self.options.get("password")
        text = str(error) or type(error).__name__
        return text.replace(str(password), "***") if password else text


def _parse(url: str, parse_url: Callable[[str], Mapping[str, Any]]) -> Mapping[str, Any]:
    """A raw `/`, `?` or `#` in a password would turn part of it into the address, which errors show."""
    try:
        parts = urlsplit(url)
        sound_path = parts.scheme == "unix" or re.fullmatch(r"/?\d*/?", parts.path)
        if sound_path and "@" not in parts.path + parts.query + parts.fragment:
            return parse_url(url)
    except (ValueError, TypeError, AttributeError):
        pass
    raise InputError(f"the Redis URL is not valid; write {_FORM}")
