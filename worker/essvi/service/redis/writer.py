"""Writing Redis. One script does each write, so it is atomic and can be repeated or come late."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from enum import IntEnum
from hashlib import sha1
from importlib.resources import files

import redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.retry import Retry

from essvi import keys
from essvi.client.endpoint import Endpoint
from essvi.client.servers import Servers, checked
from essvi.client.topology import Command, Node
from essvi.engine.outcomes import Attempt
from essvi.errors import EssviError, InputError
from essvi.publication_order import PublicationKey
from essvi.redis_url import read_redis_url
from essvi.service.state.publication_state import status_text
from essvi.settings.redis import RedisSettings
from essvi.times import micros

_PUBLISH = files(__package__).joinpath("publish.lua").read_bytes()
_PUBLISH_DIGEST = sha1(_PUBLISH, usedforsecurity=False).hexdigest()


class Written(IntEnum):
    DONE = 0
    GAP = 1
    """The history lacks the surface before this one, so this one was kept out of it."""
    SECOND_FINAL = 2
    """That day has another final of this revision. The close and the latest stay as they are."""


@dataclass(frozen=True, slots=True)
class Update:
    """A surface, a status document, or both."""

    underlying: str
    surface: str | bytes = ""
    as_of: int = 0
    close_of: date | None = None
    """The trade date, if the surface is a final."""
    previous: int = 0
    """The `as_of` of the surface before, if the history must have it."""
    status: str = ""
    announce: bool = True
    """Whether the surface may become the latest, or only fills the history and the close."""
    revision: int = 1
    restated_for: int | None = None
    """If `essvi restate` made the surface: the input partition that carries its underlying."""

    @property
    def key(self) -> PublicationKey:
        return PublicationKey(self.as_of, self.close_of is not None, self.revision)

    @classmethod
    def of(cls, attempt: Attempt, previous: int = 0, reset_at: int = 0) -> "Update":
        close_of = attempt.trade_date if attempt.final else None
        surface, status = attempt.text or "", status_text(attempt, reset_at)
        revision = attempt.document.revision if attempt.document else 1
        return cls(attempt.underlying, surface, attempt.as_of, close_of, previous, status, revision=revision)


def redis_address(settings: RedisSettings) -> str:
    """Where Redis is, with no secret."""
    return read_redis_url(settings.url.get_secret_value()).address


def harmless_write(tag: str) -> Command:
    """A command for the shard of a hash tag that changes nothing, yet is refused wherever writes are."""
    no_such_key = keys.in_shard(keys.cursor("", "", 0, 0), tag)  # no group has an empty name
    return "SET", no_such_key, "", "XX"


def _servers(settings: RedisSettings) -> Servers:
    """They are given `timeout` at most, and one more try only if a connection had been closed."""
    options = settings.login_options() | {"retry": Retry(NoBackoff(), 1, (redis.ConnectionError,))}
    url, seconds = settings.url.get_secret_value(), settings.timeout.total_seconds()
    try:
        return Servers(Endpoint(url, parse_url, seconds, 0, options))
    except InputError as error:
        raise InputError(f"bad settings: redis.url: {error}") from None


def redis_client(settings: RedisSettings) -> redis.Redis:
    """A plain client; see `RedisWriter.client`."""
    return RedisWriter(settings).client


class RedisWriter:
    """Never lets `latest` go back, and replaces a final only with a higher revision."""

    def __init__(self, settings: RedisSettings) -> None:
        self.servers = _servers(settings)
        self._settings = settings
        self._retention_ms = micros(settings.close_retention) // 1000 if settings.close_retention else 0

    @property
    def client(self) -> redis.Redis:
        """A plain client of the server in the URL, or of the primary that the sentinels name now."""
        url = read_redis_url(self._settings.url.get_secret_value())
        node = Node(*url.hosts[0]) if url.primary_name is None else self.servers.layout().primaries[0]
        return self.servers.client(node)

    def check(self) -> None:
        """Raises `EssviError` with the cause, unless Redis answers and lets this user run the script."""
        where = f"Redis at {redis_address(self._settings)}"
        try:
            self.write([Update("-")])
        except redis.AuthenticationError as error:
            whose = "redis.sentinel_username and sentinel_password" if "as a sentinel" in str(error) else ""
            raise EssviError(
                f"{where} refused the login: check {whose or 'the Redis user and password'}"
            ) from None
        except redis.ResponseError as error:
            raise EssviError(f"{where} refused to run the worker's script: {error}") from None
        except (redis.RedisError, OSError) as error:
            raise EssviError(f"cannot reach {where} ({str(error).rstrip('.')}): check redis.url") from None

    def write(self, updates: Iterable[Update]) -> list[Written]:
        """Applies each underlying's in order, in one round trip a server. Raises `redis.RedisError`."""
        calls = [self._call(update) for update in updates]
        results = self.servers.replies([("EVALSHA", _PUBLISH_DIGEST, *call) for call in calls])
        unknown = [
            n for n, result in enumerate(results) if isinstance(result, redis.exceptions.NoScriptError)
        ]
        resent = self.servers.send([("EVAL", _PUBLISH, *calls[n]) for n in unknown]) if unknown else []
        for n, result in zip(unknown, resent, strict=True):
            results[n] = result
        return [Written(result) for result in checked(results)]

    def _call(self, update: Update) -> Command:
        name, day = update.underlying, update.close_of
        touched = [keys.latest(name), keys.history(name), keys.status(name)]
        touched += [keys.close(name, day), keys.revisions(name, day)] if day else []
        return (
            len(touched),
            *touched,
            keys.updates(name),
            update.surface,
            update.key.history_id,
            update.previous // 1000,
            self._settings.history,
            self._retention_ms,
            update.status,
            int(update.announce),
        )
