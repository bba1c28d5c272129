"""Subscriptions through restarts, dead connections and races."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from essvi import AsyncSurfaceClient, NewerSchemaError, RedisUnavailableError, keys
from essvi.client import queries
from essvi.service.redis.writer import RedisWriter, Update
from essvi.settings.redis import RedisSettings
from essvi.times import micros
from tests.client.relay import Relay
from tests.integration.stack import wait_for
from tests.pricing.surfaces import AS_OF, text

pytestmark = pytest.mark.integration

PATIENCE = 60


def at(n):
    return AS_OF + timedelta(seconds=n)


def test_the_newest_comes_first_and_then_each_later_one_once(client, store):
    for name, n in (("ACME", 0), ("ACME", 1), ("OTHER", 1)):
        store.publish(name, at(n))
    updates = client.subscribe("ACME", "QUIET", "ACME", timeout=PATIENCE)
    assert next(updates).as_of == at(1)
    store.redis.publish(keys.updates("ACME"), text(as_of=at(1)))
    store.redis.publish(keys.updates("ACME"), text(as_of=at(0)))
    for name, n in (("OTHER", 2), ("ACME", 3), ("QUIET", 2), ("ACME", 4)):
        store.publish(name, at(n))
    assert [next(updates).as_of for _ in range(3)] == [at(3), at(2), at(4)]


def test_with_no_names_new_underlyings_are_followed_too(client, store):
    store.publish("ACME", at(1))
    updates = client.subscribe(timeout=PATIENCE)
    assert next(updates).underlying == "ACME"
    store.redis.publish("essvi:chatter", "not a surface")
    store.publish("NEW", at(0))
    assert next(updates).underlying == "NEW"


def test_another_database_on_the_same_server_is_not_heard(client, store):
    store.publish("ACME", at(0))
    updates = client.subscribe("ACME", timeout=PATIENCE)
    next(updates)
    staging = RedisWriter(RedisSettings(url=f"redis://{store.server.address}/1"))
    with staging.client:
        staging.write([Update("ACME", text(as_of=at(n), spot=1.0), micros(at(n))) for n in (1, 2)])
    store.redis.publish(keys.updates("ACME"), "not a surface")
    store.publish("ACME", at(1))
    received = next(updates)
    assert (received.as_of, received.spot) == (at(1), 100.0)


def test_a_surface_published_just_after_the_catch_up_is_not_missed(client, store, monkeypatch):
    overview = queries.overview

    def racing(names):
        entries = yield from overview(names)
        store.publish("ACME", at(1))
        return entries

    monkeypatch.setattr(queries, "overview", racing)
    assert next(client.subscribe("ACME", timeout=PATIENCE)).as_of == at(1)


def test_it_waits_through_an_outage_and_catches_up(client, store, caplog):
    store.publish("ACME", at(0))
    updates = client.subscribe("ACME", timeout=PATIENCE)
    next(updates)
    store.server.stop(grace=0)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(next, updates)
        wait_for(lambda: "keeps trying" in caplog.text, "the outage to be logged", PATIENCE)
        store.server.start()
        store.redis.set(keys.latest("ACME"), text(as_of=at(0)))  # Redis fills again from the past.
        store.publish("ACME", at(1))
        assert waiting.result().as_of == at(1)
    store.server.start()
    store.publish("ACME", at(2))  # Announced before the subscription is back.
    assert next(updates).as_of == at(2)
    store.publish("ACME", at(3))
    assert next(updates).as_of == at(3)


def test_a_connection_that_dies_in_silence_is_replaced(connect, store, request):
    relay = Relay(store.server.port)
    request.addfinalizer(relay.close)
    store.publish("ACME", at(0))
    updates = connect(f"redis://{relay.address}", timeout=0.5).subscribe("ACME", timeout=PATIENCE)
    next(updates)
    relay.cut()
    store.publish("ACME", at(1))
    assert next(updates).as_of == at(1)


def test_a_quiet_subscription_keeps_its_connection_and_ends_at_its_timeout(connect, store):
    assert list(connect(store.url, timeout=0.5).subscribe("ACME", timeout=1.7)) == []
    calls = store.redis.info("commandstats")
    assert calls["cmdstat_ping"]["calls"] >= 1
    assert calls["cmdstat_subscribe"]["calls"] == 1


def test_an_outage_is_not_mistaken_for_a_quiet_market(client, store):
    store.publish("ACME", at(0))
    updates = client.subscribe("ACME", timeout=0.3)
    next(updates)
    store.server.stop(grace=0)
    with pytest.raises(RedisUnavailableError):
        next(updates)


def test_closing_the_client_ends_it(client, store):
    store.publish("ACME", at(0))
    updates = client.subscribe("ACME")
    next(updates)
    client.close()
    assert list(updates) == []


def test_a_newer_schema_is_not_skipped_in_silence(client, store):
    store.publish("ACME", at(0))
    updates = client.subscribe("ACME", timeout=PATIENCE)
    next(updates)
    store.publish("ACME", at(1), schema=3)
    for subscription in (updates, client.subscribe("ACME", timeout=PATIENCE)):
        with pytest.raises(NewerSchemaError):
            next(subscription)


def test_cancelling_or_abandoning_it_leaves_no_connection_and_no_complaint(store, caplog):
    store.publish("ACME", at(0))

    async def follow():
        async with AsyncSurfaceClient(store.url) as client:
            cancelled, abandoned = client.subscribe("ACME"), client.subscribe("ACME")
            assert (await anext(cancelled)).as_of == (await anext(abandoned)).as_of
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(anext(cancelled), 0.05)
        return abandoned

    asyncio.run(follow())
    wait_for(lambda: len(store.redis.client_list()) == 1, "the connections to close", PATIENCE)
    assert not caplog.text
