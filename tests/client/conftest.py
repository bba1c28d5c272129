"""A real Valkey server, filled by the worker's own writer, and both clients behind one interface."""

import asyncio
import inspect

import pytest

from essvi import AsyncSurfaceClient, SurfaceClient
from tests.client.store import Store


class Blocking:
    """Runs an `AsyncSurfaceClient` as if it were a `SurfaceClient`."""

    def __init__(self, loop, *args, **options):
        self._loop, self._client = loop, AsyncSurfaceClient(*args, **options)

    def __getattr__(self, name):
        method = getattr(self._client, "aclose" if name == "close" else name)

        def call(*args, **options):
            outcome = method(*args, **options)
            return (
                self._drain(outcome)
                if inspect.isasyncgen(outcome)
                else self._loop.run_until_complete(outcome)
            )

        return call

    def _drain(self, surfaces):
        async def step():
            return await anext(surfaces, None)

        while surface := self._loop.run_until_complete(step()):
            yield surface


@pytest.fixture(params=["blocking", "asyncio"])
def connect(request):
    """Makes clients of one kind, and closes them."""
    loop, clients = asyncio.new_event_loop(), []

    def make(*args, **options):
        kind = SurfaceClient if request.param == "blocking" else lambda *a, **o: Blocking(loop, *a, **o)
        clients.append(kind(*args, **options))
        return clients[-1]

    yield make
    loop.run_until_complete(loop.shutdown_asyncgens())
    for client in clients:
        client.close()
    loop.close()


@pytest.fixture
def client(connect, store):
    return connect(store.url)


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path) as store:
        yield store
