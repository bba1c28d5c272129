"""Writing Redis. One script does each write, so it is atomic and can be repeated or come late."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from enum import IntEnum
from typing import Any
from urllib.parse import urlsplit

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from essvi import keys
from essvi.engine.outcomes import Attempt
from essvi.errors import EssviError, InputError
from essvi.service.state.publication_state import status_text
from essvi.settings.redis import RedisSettings

_PUBLISH = """
local latest, close, history, status = unpack(KEYS)
local channel, surface, final, id, previous, cap, new_status, announce = unpack(ARGV)

-- 1, 0 or -1 as the first document's as_of is after, at or before the second's.
local function order(a, b)
  local function instant(text)
    local whole, fraction = string.match(text or '', '"as_of": ?"([%d%-T:]+)([%.%d]*)')
    return tonumber((string.gsub(whole or '0', '%D', ''))), tonumber('0' .. (fraction or ''))
  end
  local a_whole, a_fraction = instant(a)
  local b_whole, b_fraction = instant(b)
  local lead = a_whole ~= b_whole and a_whole - b_whole or a_fraction - b_fraction
  return lead > 0 and 1 or lead < 0 and -1 or 0
end

local result = 0
if surface ~= '' then
  local taken = final == '1' and not redis.call('SET', close, surface, 'NX')
  local top = redis.call('XREVRANGE', history, '+', '-', 'COUNT', 1)[1]
  top = top and tonumber(string.match(top[1], '%d+')) or 0
  if top < tonumber(previous) then
    result = 1
  elseif top < tonumber(id) then
    redis.call('XADD', history, 'MAXLEN', cap, id .. '-0', 'surface', surface)
  end
  if taken and redis.call('GET', close) ~= surface then return 2 end
  if announce == '1' and order(surface, redis.call('GET', latest)) > 0 then
    redis.call('SET', latest, surface)
    redis.call('PUBLISH', channel, surface)
  end
end
if new_status ~= '' then
  local lead = order(new_status, redis.call('GET', status))
  if lead > 0 or lead == 0 and string.find(new_status, '"reason":null', 1, true) then
    redis.call('SET', status, new_status)
  end
end
return result
"""

_NO_CLOSE = date.min


class Written(IntEnum):
    DONE = 0
    GAP = 1
    """The history lacks the surface before this one, so this one was kept out of it."""
    SECOND_FINAL = 2
    """That day has another final. The close and the latest stay; only the history mirrors the topic."""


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

    @classmethod
    def of(cls, attempt: Attempt, previous: int = 0, reset_at: int = 0) -> "Update":
        close_of = attempt.trade_date if attempt.final else None
        surface, status = attempt.text or "", status_text(attempt, reset_at)
        return cls(attempt.underlying, surface, attempt.as_of, close_of, previous, status)


def redis_address(settings: RedisSettings) -> str:
    """Where Redis is, with no secret."""
    parts = urlsplit(settings.url.get_secret_value())
    return parts.netloc.rpartition("@")[2] or parts.path


def redis_client(settings: RedisSettings) -> redis.Redis:
    """A client that waits `timeout` at most, and tries once more only if its connection had been closed."""
    options: dict[str, Any] = {
        "username": settings.username,
        "password": settings.password.get_secret_value() if settings.password else None,
        "ssl_ca_certs": settings.ssl_cafile,
        "ssl_certfile": settings.ssl_certfile,
        "ssl_keyfile": settings.ssl_keyfile,
    }
    seconds = settings.timeout.total_seconds()
    try:
        return redis.Redis.from_url(
            settings.url.get_secret_value(),
            socket_timeout=seconds,
            socket_connect_timeout=seconds,
            retry=Retry(NoBackoff(), 1, (redis.ConnectionError,)),
            **{name: str(value) for name, value in options.items() if value},
        )
    except ValueError as error:
        raise InputError(f"bad settings: redis.url: {error}") from None


class RedisWriter:
    """Never lets `latest` or the status go back, and never changes a final."""

    def __init__(self, settings: RedisSettings) -> None:
        self.client = redis_client(settings)
        self._settings = settings
        self._publish = self.client.register_script(_PUBLISH)

    def check(self) -> None:
        """Raises `EssviError` with the cause, unless Redis answers and lets this user run the script."""
        where = f"Redis at {redis_address(self._settings)}"
        try:
            self.write([Update("-")])
        except redis.AuthenticationError:
            raise EssviError(f"{where} refused the login: check the Redis user and password") from None
        except redis.ResponseError as error:
            raise EssviError(f"{where} refused the worker's script: {error}") from None
        except (redis.RedisError, OSError) as error:
            raise EssviError(f"cannot reach {where} ({str(error).rstrip('.')}): check redis.url") from None
        except TypeError as error:
            raise InputError(f"bad settings: redis.url has an unknown option: {error}") from None

    def write(self, updates: Iterable[Update]) -> list[Written]:
        """Applies them in order, in one round trip. Raises `redis.RedisError`."""
        pipeline = self.client.pipeline(transaction=False)
        for update in updates:
            name = update.underlying
            close = keys.close(name, update.close_of or _NO_CLOSE)
            arguments = (
                keys.updates(name),
                update.surface,
                int(update.close_of is not None),
                update.as_of // 1000,
                update.previous // 1000,
                self._settings.history,
                update.status,
                int(update.announce),
            )
            touched = [keys.latest(name), close, keys.history(name), keys.status(name)]
            self._publish(touched, arguments, pipeline)
        # Raised by the pipeline itself, an error would quote the whole command.
        results = pipeline.execute(raise_on_error=False)
        for result in results:
            if isinstance(result, Exception):
                raise result
        return [Written(result) for result in results]
