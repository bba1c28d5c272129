"""The blocking client."""

import threading
from collections.abc import Generator
from datetime import date
from functools import partial
from typing import Any, Self, cast

import redis
from redis.backoff import ExponentialBackoff
from redis.client import PubSub
from redis.connection import parse_url
from redis.retry import Retry

from essvi.client import queries
from essvi.client.endpoint import BACKOFF_BASE, BACKOFF_CAP, DEFAULT_URL, Endpoint
from essvi.client.errors import RedisUnavailableError
from essvi.client.queries import Entry, Query, Seconds, T
from essvi.client.subscription import Subscription
from essvi.keys import StatusDocument
from essvi.surface import Surface


class SurfaceClient:
    """Reads surfaces from Redis. It connects on first use, and threads may share it.

    Each connect or read waits at most `timeout` seconds and is tried `retries` more times; then
    `RedisUnavailableError` is raised. Other options, such as `ssl_ca_certs`, go to redis-py.
    """

    def __init__(
        self, url: str = DEFAULT_URL, *, timeout: float = 2.0, retries: int = 2, **options: Any
    ) -> None:
        self._endpoint = Endpoint(url, parse_url, timeout, retries, options)
        self._retry = Retry(ExponentialBackoff(BACKOFF_CAP, BACKOFF_BASE), retries)
        self._closed = threading.Event()
        with self._endpoint.checking_options():
            pool = redis.BlockingConnectionPool(**self._endpoint.options)  # type: ignore[no-untyped-call]
            pool.connection_class(**pool.connection_kwargs)
        self._redis = redis.Redis.from_pool(pool)

    def __repr__(self) -> str:
        return f"<SurfaceClient {self._endpoint.address}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the connections, and end every subscription."""
        self._closed.set()
        self._redis.connection_pool.disconnect(inuse_connections=False)

    def latest(self, underlying: str, max_age: Seconds | None = None) -> Surface:
        """The newest surface, at most `max_age` seconds old by its `as_of`.

        Raises `MissingSurfaceError`, `StaleSurfaceError`, `NewerSchemaError`, or `WithheldSurfaceError`
        if a later surface was withheld and no `max_age` admits the last good one.
        """
        return self._run(queries.latest(underlying, max_age))

    def close_of(self, underlying: str, trade_date: date | str) -> Surface:
        """That day's final surface, and never an intraday one in its place."""
        return self._run(queries.close_of(underlying, trade_date))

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

    def subscribe(self, *underlyings: str, timeout: Seconds | None = None) -> Generator[Surface, None, None]:
        """The newest surface of these underlyings, or of all, and then each later one.

        It reconnects by itself and then catches up with the newest. It ends when the client is closed, or
        after `timeout` seconds with no surface; if Redis is down by then, it raises.
        """
        return self._follow(Subscription(self._endpoint, underlyings, timeout))

    def _run(self, query: Query[T]) -> T:
        try:
            commands = next(query)
            while True:
                with self._endpoint.translating_errors():
                    replies = self._retry.call_with_retry(partial(self._send, commands), lambda _: None)
                commands = query.send(replies)
        except StopIteration as done:
            return cast(T, done.value)

    def _send(self, commands: list[tuple[Any, ...]]) -> list[Any]:
        with self._redis.pipeline(transaction=False) as pipeline:
            for command in commands:
                pipeline.pipeline_execute_command(*command)
            return pipeline.execute()

    def _follow(self, subscription: Subscription) -> Generator[Surface, None, None]:
        subscription.resume()
        while not self._closed.is_set():
            try:
                yield from self._listen(subscription)
                return
            except RedisUnavailableError as error:
                self._closed.wait(subscription.pause_after(error))

    def _listen(self, subscription: Subscription) -> Generator[Surface, None, None]:
        with self._endpoint.translating_errors(), PubSub(self._redis.connection_pool) as pubsub:
            (pubsub.subscribe if subscription.names else pubsub.psubscribe)(*subscription.channels)
            subscription.connecting()
            while subscription.is_open() and not self._closed.is_set():
                message = pubsub.get_message(timeout=subscription.wait())
                for surface in self._run(subscription.receive(message)):
                    yield surface
                    subscription.resume()
                if subscription.needs_ping():
                    pubsub.ping()
