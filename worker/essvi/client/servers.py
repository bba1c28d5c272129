"""Connections to the servers behind one URL, blocking and for asyncio. `topology` decides who gets what."""

import threading
from collections.abc import Sequence
from typing import Any, Self, cast

import redis
from redis import asyncio as aioredis
from redis.commands.core import BasicKeyCommands, HashCommands

from essvi.client.endpoint import Endpoint
from essvi.client.topology import Command, Layout, Node, Steps, T, Topology


def checked(replies: list[Any]) -> list[Any]:
    """Raises the first error among them. A redis-py pipeline would quote the whole command in it."""
    for reply in replies:
        if isinstance(reply, Exception):
            raise reply
    return replies


def _steps(topology: Topology, commands: Sequence[Command]) -> Steps[list[Any]]:
    is_scan = len(commands) == 1 and commands[0][0] == "SCAN"
    return topology.scan(commands[0]) if is_scan else topology.send(commands)


class Servers:
    """It connects on first use, and threads may share it. Raises `InputError` for a bad option."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint, self._topology = endpoint, Topology(endpoint.url)
        self._clients: dict[Node, redis.Redis] = {}
        self._lock = threading.Lock()
        with endpoint.checking_options():
            pool = self.client(Node(*endpoint.url.hosts[0])).connection_pool
            pool.connection_class(**pool.connection_kwargs)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.disconnect()

    def client(self, node: Node) -> redis.Redis:
        with self._lock:
            if node not in self._clients:
                options = self._endpoint.options_for(node)
                pool = redis.BlockingConnectionPool(**options)  # type: ignore[no-untyped-call]
                self._clients[node] = redis.Redis.from_pool(pool)
            return self._clients[node]

    def layout(self) -> Layout:
        return self._run(self._topology.layout())

    def replies(self, commands: Sequence[Command]) -> list[Any]:
        """One round trip for each server concerned. A command that fails has its error for a reply."""
        return self._run(_steps(self._topology, commands))

    def send(self, commands: Sequence[Command]) -> list[Any]:
        """The same, but it raises the first error."""
        return checked(self.replies(commands))

    def pipeline(self, transaction: bool = False) -> "Batch":
        return Batch(self)  # type: ignore[abstract]  # these commands dispatch no event

    def disconnect(self) -> None:
        """Closes the idle connections. The next command resolves the names and finds the primaries afresh."""
        self._topology.distrust()
        for client in list(self._clients.values()):
            client.connection_pool.disconnect(inuse_connections=False)

    def _run(self, steps: Steps[T]) -> T:
        try:
            request = next(steps)
            while True:
                request = steps.send(self._exchange(*request))
        except StopIteration as done:
            return cast(T, done.value)

    def _exchange(self, node: Node, commands: list[Command]) -> list[Any]:
        with self.client(node).pipeline(transaction=False) as pipeline:
            for command in commands:
                pipeline.pipeline_execute_command(*command)
            try:
                return pipeline.execute(raise_on_error=False)
            except redis.RedisError as error:
                return [error] * len(commands)


class Batch(BasicKeyCommands, HashCommands):
    """Commands on keys and hashes, spelled as redis-py's methods, held until `execute`."""

    def __init__(self, servers: Servers) -> None:
        self._servers, self._commands = servers, list[Command]()

    def execute_command(self, *command: Any, **_: Any) -> None:
        self._commands.append(command)

    def execute(self) -> list[Any]:
        return self._servers.send(self._commands)


class AsyncServers:
    """`Servers` for one event loop."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint, self._topology = endpoint, Topology(endpoint.url)
        self._clients: dict[Node, aioredis.Redis] = {}
        with endpoint.checking_options():
            pool = self.client(Node(*endpoint.url.hosts[0])).connection_pool
            pool.connection_class(**pool.connection_kwargs)

    def client(self, node: Node) -> aioredis.Redis:
        if node not in self._clients:
            pool = aioredis.BlockingConnectionPool(**self._endpoint.options_for(node))
            self._clients[node] = aioredis.Redis.from_pool(pool)
        return self._clients[node]

    async def layout(self) -> Layout:
        return await self._run(self._topology.layout())

    async def send(self, commands: Sequence[Command]) -> list[Any]:
        return checked(await self._run(_steps(self._topology, commands)))

    async def disconnect(self) -> None:
        self._topology.distrust()
        for client in list(self._clients.values()):
            await client.connection_pool.disconnect(inuse_connections=False)

    async def _run(self, steps: Steps[T]) -> T:
        try:
            request = next(steps)
            while True:
                request = steps.send(await self._exchange(*request))
        except StopIteration as done:
            return cast(T, done.value)

    async def _exchange(self, node: Node, commands: list[Command]) -> list[Any]:
        async with self.client(node).pipeline(transaction=False) as pipeline:
            for command in commands:
                pipeline.execute_command(*command)
            try:
                return await pipeline.execute(raise_on_error=False)
            except redis.RedisError as error:
                return [error] * len(commands)
