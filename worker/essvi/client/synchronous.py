"""The blocking client."""

import random
import threading
from collections.abc import Generator
from datetime import date
from functools import partial
from typing import Any, Self, cast

from redis.backoff import ExponentialBackoff
from redis.client import PubSub
from redis.connection import parse_url
from redis.retry import Retry

from essvi.client import queries
from essvi.client.endpoint import BACKOFF_BASE, BACKOFF_CAP, DEFAULT_URL, WORTH_RETRYING, Endpoint
from essvi.client.errors import RedisUnavailableError
from essvi.client.queries import Entry, Query, Seconds, T
from essvi.client.servers import Servers
from essvi.client.subscription import Subscription
from essvi.keys import StatusDocument
from essvi.surface import Surface


class SurfaceClient:
    """Reads surfaces from Redis. It connects on first use, and threads may share it.

    The URL is that of one server, of one or more nodes of a cluster, or
    `redis+sentinel://host:port,host:port/primary-name`. Each connect or read waits at most `timeout` seconds
    and is tried `retries` more times; then `RedisUnavailableError` is raised. `sentinel_username` and
    `sentinel_password` log in to the sentinels. Other options, such as `ssl_ca_certs`, go to redis-py.
    """

    def __init__(
        self, url: str = DEFAULT_URL, *, timeout: float = 2.0, retries: int = 2, **options: Any
    ) -> None:
        self._endpoint = Endpoint(url, parse_url, timeout, retries, options)
        self._retry = Retry(ExponentialBackoff(BACKOFF_CAP, BACKOFF_BASE), retries, WORTH_RETRYING)
        self._closed = threading.Event()
        self._servers = Servers(self._endpoint)

    def __repr__(self) -> str:
        return f"<SurfaceClient {self._endpoint.address}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the connections, and end every subscription."""
        self._closed.set()
        self._servers.disconnect()

    def latest(self, underlying: str, max_age: Seconds | None = None) -> Surface:
        """The newest surface, at most `max_age` seconds old by its `as_of`.

        Raises `MissingSurfaceError`, `StaleSurfaceError`, `NewerSchemaError`, or `WithheldSurfaceError`
        if a later surface was withheld and no `max_age` admits the last good one.
        """
        return self._run(queries.latest(underlying, max_age))

    def close_of(self, underlying: str, trade_date: date | str, revision: int | None = None) -> Surface:
        """That day's final surface, and never an intraday one in its place.

        It is the newest revision, unless `revision` names another.
        """
        return self._run(queries.close_of(underlying, trade_date, revision))

    def revisions(self, underlying: str, trade_date: date | str) -> list[Surface]:
        """Every revision of that day's final, oldest first; none if the close is missing."""
        return self._run(queries.revisions(underlying, trade_date))

    def history(self, underlying: str, count: int | None = None) -> list[Surface]:
        """The last `count` surfaces, or all that Redis keeps, oldest first."""
        return self._run(queries.history(underlying, count))

    def status(self, underlying: str) -> StatusDocument | None:
        """The worker's last attempt, if any."""
        return self._run(queries.status(underlying))

    def underlyings(self) -> list[str]:
        """Every name with a surface or a status, sorted."""
        return self._run(queries.underlyings())

    def overview(self, *underlyings: str) -> list[Entry]:
        """The newest surface and the status of these underlyings, or of all, whatever their state."""
        return self._run(queries.overview(underlyings))

    def subscribe(
        self, *underlyings: str, timeout: Seconds | None = None, past_closes: bool = True
    ) -> Generator[Surface, None, None]:
        """The newest surface of these underlyings, or of all, and then each later one.

        A restated close of an earlier day comes too, followed by the newest surface again, so the last one
        given is always the newest. With `past_closes=False` it is left out, and `as_of` never goes back.

        It reconnects by itself and then catches up with the newest. It ends when the client is closed, or
        after `timeout` seconds with no surface; if Redis is down by then, it raises.
        """
        return self._follow(Subscription(self._endpoint, underlyings, timeout, past_closes))

    def _run(self, query: Query[T]) -> T:
        try:
            commands = next(query)
            while True:
                with self._endpoint.translating_errors():
                    replies = self._retry.call_with_retry(
                        partial(self._servers.send, commands), lambda _: None
                    )
                commands = query.send(replies)
        except StopIteration as done:
            return cast(T, done.value)

    def _follow(self, subscription: Subscription) -> Generator[Surface, None, None]:
        subscription.resume()
        while not self._closed.is_set():
            try:
                yield from self._listen(subscription)
                return
            except RedisUnavailableError as error:
                self._servers.disconnect()
                self._closed.wait(subscription.pause_after(error))

    def _pubsub(self) -> PubSub:
        """In a cluster, every node hears every channel."""
        return PubSub(self._servers.client(random.choice(self._servers.layout().primaries)).connection_pool)

    def _listen(self, subscription: Subscription) -> Generator[Surface, None, None]:
        with self._endpoint.translating_errors(), self._pubsub() as pubsub:
            (pubsub.subscribe if subscription.names else pubsub.psubscribe)(*subscription.channels)
            subscription.connecting()
            while subscription.is_open() and not self._closed.is_set():
                message = pubsub.get_message(timeout=subscription.wait())
                for surface in self._run(subscription.receive(message)):
                    yield surface
                    subscription.resume()
                if subscription.needs_ping():
                    pubsub.ping()
