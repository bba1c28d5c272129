"""Both clients against a real server."""

import asyncio
import pickle
from datetime import timedelta

import pytest

from essvi import (
    AsyncSurfaceClient,
    InputError,
    MalformedSurfaceError,
    MissingSurfaceError,
    NewerSchemaError,
    StaleSurfaceError,
    WithheldSurfaceError,
    keys,
)
from tests.client.store import ago
from tests.pricing.surfaces import AS_OF, surface

pytestmark = pytest.mark.integration

MINUTE = timedelta(minutes=1)


def test_latest_is_the_newest_surface_whatever_fields_were_added(client, store):
    store.publish("ACME", ago(20))
    newest = store.publish("ACME", ago(10), novelty=[1])
    assert client.latest("ACME", max_age=600).document == surface(as_of=newest).document
    assert client.status("ACME").as_of == newest


def test_missing_says_why_if_the_worker_tried(client, store):
    with pytest.raises(MissingSurfaceError, match=r"no surface for 'ACME'$"):
        client.latest("ACME")
    assert client.status("ACME") is None
    store.refuse("ACME", AS_OF, "failed")
    with pytest.raises(MissingSurfaceError, match=r"failed.*too_few_options: only 3 options"):
        client.latest("ACME")


def test_stale_carries_the_surface_also_between_processes(client, store):
    as_of = store.publish("ACME", ago(1000))
    for max_age in (60, MINUTE, 0):
        with pytest.raises(StaleSurfaceError, match=r"1,0\d\d s old") as caught:
            client.latest("ACME", max_age=max_age)
    assert pickle.loads(pickle.dumps(caught.value)).last_good.as_of == client.latest("ACME").as_of == as_of


def test_withheld_unless_max_age_admits_the_last_good_surface(client, store):
    store.refuse("ACME", ago(2000))
    with pytest.raises(WithheldSurfaceError, match="only 3 options"):
        client.latest("ACME", max_age=1e6)
    good = store.publish("ACME", ago(1000))
    store.refuse("ACME", ago(10))
    for max_age in (None, 60):
        with pytest.raises(WithheldSurfaceError) as caught:
            client.latest("ACME", max_age=max_age)
        assert (caught.value.last_good.as_of, caught.value.status.reason) == (good, "too_few_options")
    assert client.latest("ACME", max_age=5000).as_of == good
    assert store.publish("ACME", ago(0)) == client.latest("ACME").as_of


def test_unreadable_documents_name_their_key_and_cost_only_themselves(client, store):
    store.publish("NEW", AS_OF, schema=3)
    store.redis.set(keys.latest("BAD"), "{")
    store.publish("ACME", AS_OF)
    store.redis.set(keys.status("ACME"), '{"state": "novel"}')
    with pytest.raises(NewerSchemaError, match=r"essvi:\{NEW\}:latest: .*upgrade"):
        client.latest("NEW")
    with pytest.raises(MalformedSurfaceError, match=r"essvi:\{BAD\}:latest"):
        client.latest("BAD")
    with pytest.raises(MalformedSurfaceError, match="not a valid status"):
        client.status("ACME")
    assert client.latest("ACME").as_of == AS_OF
    seen = [(entry.underlying, bool(entry.surface), bool(entry.error)) for entry in client.overview()]
    assert seen == [("ACME", True, False), ("BAD", False, True), ("NEW", False, True)]


def test_a_close_is_that_days_final_and_nothing_else(client, store):
    next_close = AS_OF + timedelta(days=1)
    store.publish("ACME", AS_OF, status="final")
    store.publish("ACME", next_close - MINUTE)
    assert client.close_of("ACME", AS_OF.date()).as_of == client.close_of("ACME", "2026-03-02").as_of == AS_OF
    with pytest.raises(MissingSurfaceError, match="no close of 2026-03-03"):
        client.close_of("ACME", "2026-03-03")
    store.refuse("ACME", next_close, final=True)
    with pytest.raises(WithheldSurfaceError, match="no close of 2026-03-03"):
        client.close_of("ACME", "2026-03-03")
    with pytest.raises(MissingSurfaceError):
        client.close_of("ACME", "2026-03-01")


def test_history_is_oldest_first_across_pages(client, store):
    assert client.history("ACME") == []
    published = [store.publish("ACME", AS_OF + n * MINUTE) for n in range(200)]
    for count, expected in ((None, published), (101, published[-101:]), (999, published), (0, [])):
        assert [each.as_of for each in client.history("ACME", count)] == expected


def test_underlyings_are_found_whatever_their_names_among_other_keys(client, store):
    names = ["BRK.B", "BTC/USD", "a*[b]?", "x:latest", "日経225"]
    for name in names[1:]:
        store.publish(name, AS_OF, status="final")
    store.refuse(names[0], AS_OF)
    store.redis.mset({f"other:{n}": 1 for n in range(9000)} | {"essvi:{GHOST}:lock": 1, b"essvi:{\xff}:s": 1})
    assert client.underlyings() == names
    assert client.latest("a*[b]?").underlying == "a*[b]?"


def test_bad_arguments_are_refused(client):
    calls = [
        lambda: client.latest("A}B"),
        lambda: client.latest(None),
        lambda: client.latest("ACME", max_age=-1),
        lambda: client.latest("ACME", max_age=float("nan")),
        lambda: client.latest("ACME", max_age="60s"),
        lambda: client.close_of("ACME", AS_OF),
        lambda: client.close_of("ACME", "03/02/2026"),
        lambda: client.history("ACME", -1),
        lambda: client.subscribe(["ACME"]),
    ]
    for call in calls:
        with pytest.raises(InputError):
            call()


def test_more_concurrent_calls_than_connections(store):
    store.publish("ACME", AS_OF)

    async def read():
        async with AsyncSurfaceClient(store.url, timeout=60) as client:
            return await asyncio.gather(*(client.latest("ACME") for _ in range(300)))

    assert [each.as_of for each in asyncio.run(read())] == [AS_OF] * 300
