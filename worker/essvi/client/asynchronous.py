"""The asyncio client."""

import asyncio
import random
from collections.abc import AsyncGenerator
from datetime import date
from functools import partial
from typing import Any, Self, cast

from redis.asyncio.client import PubSub
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import ExponentialBackoff

from essvi.client import queries
from essvi.client.endpoint import BACKOFF_BASE, BACKOFF_CAP, DEFAULT_URL, WORTH_RETRYING, Endpoint
from essvi.client.errors import RedisUnavailableError
from essvi.client.queries import Entry, Query, Seconds, T
from essvi.client.servers import AsyncServers
from essvi.client.subscription import Subscription
from essvi.keys import StatusDocument
from essvi.surface import Surface


class AsyncSurfaceClient:
    """`SurfaceClient` for asyncio: the same arguments, methods and errors. Use it in one event loop."""

    def __init__(
        self, url: str = DEFAULT_URL, *, timeout: float = 2.0, retries: int = 2, **options: Any
    ) -> None:
        self._endpoint = Endpoint(url, parse_url, timeout, retries, options)
        self._retry = Retry(ExponentialBackoff(BACKOFF_CAP, BACKOFF_BASE), retries, WORTH_RETRYING)
        self._closed = False
        self._servers = AsyncServers(self._endpoint)

    def __repr__(self) -> str:
        return f"<AsyncSurfaceClient {self._endpoint.address}>"

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        self._closed = True
        await self._servers.disconnect()

    async def latest(self, underlying: str, max_age: Seconds | None = None) -> Surface:
        return await self._run(queries.latest(underlying, max_age))

    async def close_of(self, underlying: str, trade_date: date | str, revision: int | None = None) -> Surface:
        return await self._run(queries.close_of(underlying, trade_date, revision))

    async def revisions(self, underlying: str, trade_date: date | str) -> list[Surface]:
        return await self._run(queries.revisions(underlying, trade_date))

    async def history(self, underlying: str, count: int | None = None) -> list[Surface]:
        return await self._run(queries.history(underlying, count))

    async def status(self, underlying: str) -> StatusDocument | None:
        return await self._run(queries.status(underlying))

    async def underlyings(self) -> list[str]:
        return await self._run(queries.underlyings())

    async def overview(self, *underlyings: str) -> list[Entry]:
        return await self._run(queries.overview(underlyings))

    def subscribe(
        self, *underlyings: str, timeout: Seconds | None = None, past_closes: bool = True
    ) -> AsyncGenerator[Surface, None]:
        return self._follow(Subscription(self._endpoint, underlyings, timeout, past_closes))

    async def _run(self, query: Query[T]) -> T:
        try:
            commands = next(query)
            while True:
                with self._endpoint.translating_errors():
                    replies = await self._retry.call_with_retry(
                        partial(self._servers.send, commands), _ignore
                    )
                commands = query.send(replies)
        except StopIteration as done:
            return cast(T, done.value)

    async def _follow(self, subscription: Subscription) -> AsyncGenerator[Surface, None]:
        # One generator, not two nested: a loop that shuts down closes each of them at the same time.
        subscription.resume()
        while not self._closed:
            try:
                with self._endpoint.translating_errors():
                    node = random.choice((await self._servers.layout()).primaries)
                    async with self._servers.client(node).pubsub() as pubsub:
                        await (pubsub.subscribe if subscription.names else pubsub.psubscribe)(
                            *subscription.channels
                        )
                        subscription.connecting()
                        while subscription.is_open() and not self._closed:
                            for surface in await self._receive(pubsub, subscription):
                                yield surface
                                subscription.resume()
                return
            except RedisUnavailableError as error:
                await self._servers.disconnect()
                await asyncio.sleep(subscription.pause_after(error))

    async def _receive(self, pubsub: PubSub, subscription: Subscription) -> list[Surface]:
        message = await pubsub.get_message(timeout=subscription.wait())
        if message is None and subscription.needs_ping():
            await pubsub.ping()
        return await self._run(subscription.receive(message))


async def _ignore(_: Exception) -> None:
    """The pool replaces a broken connection by itself."""
