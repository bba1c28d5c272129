"""How to reach Redis, and how to speak of it without giving the password away."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from redis import exceptions

from essvi.client.errors import RedisUnavailableError
from essvi.client.topology import Node
from essvi.errors import InputError
from essvi.redis_url import FORMS, read_redis_url

DEFAULT_URL = "redis://127.0.0.1:6379/0"
BACKOFF_BASE, BACKOFF_CAP = 0.05, 1.0
"""Seconds between tries, doubling from the first to the second. A judgement: a dropped connection costs a
pricer a tenth of a second, and a long outage costs the server one try a second from each subscriber."""
WORTH_RETRYING = (exceptions.ConnectionError, exceptions.TimeoutError, exceptions.TryAgainError)

_MOST_CONNECTIONS = 100
"""To each server; callers beyond that queue. A judgement: 1% of the 10,000 that Redis admits by default."""
_REFUSALS = (exceptions.AuthenticationError, exceptions.AuthorizationError, exceptions.ResponseError)
_PASSING_REFUSALS = (exceptions.ClusterDownError, exceptions.TryAgainError, exceptions.AskError)


class Endpoint:
    """`options` are the arguments of a redis-py pool, of the kind whose `parse_url` is given.

    Among them may be `sentinel_username` and `sentinel_password`, for sentinels that ask for a login.
    """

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
        try:
            self.url = read_redis_url(url)
            in_url = parse_url(self.url.plain)
        except ValueError:
            raise InputError(f"the Redis URL is not valid; write {FORMS}") from None
        timeouts = {"socket_timeout": timeout, "socket_connect_timeout": timeout}
        pool = {"max_connections": _MOST_CONNECTIONS, "timeout": timeout}
        replies = {"protocol": 2, "decode_responses": False}
        self.options = {**timeouts, **pool, **options, **in_url, **replies}
        self._sentinel_login = {
            key: self.options.pop(f"sentinel_{key}", None) for key in ("username", "password")
        }
        self.timeout = timeout
        self.address = self.url.address

    def options_for(self, node: Node) -> dict[str, Any]:
        """A sentinel has the primary's TLS settings, its own login and no database."""
        options = self.options | ({"host": node.host, "port": node.port} if node.port else {})
        if node.is_sentinel:
            options |= self._sentinel_login | {"db": 0, "credential_provider": None}
        return options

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
            transient = isinstance(error, _PASSING_REFUSALS) or str(error).startswith("BUSY")
            message = f"Redis at {self.address} refused: {self._scrub(error)}"
            raise RedisUnavailableError(message, transient) from None
        except (exceptions.RedisError, OSError) as error:
            raise RedisUnavailableError(
                f"cannot reach Redis at {self.address}: {self._scrub(error)}"
            ) from None

    def _scrub(self, error: Exception) -> str:
        text = str(error) or type(error).__name__
        for password in filter(None, (self.options.get("password"), self._sentinel_login["password"])):
            text = text.replace(str(password), "***")
        return text
