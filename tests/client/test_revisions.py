"""Reading and following restated closes."""

from datetime import timedelta

import pytest

from essvi import InputError, MissingSurfaceError
from tests.pricing.surfaces import AS_OF

pytestmark = pytest.mark.integration

DAY, TOMORROW = AS_OF.date(), AS_OF + timedelta(days=1)


def which(surface):
    return surface.as_of, surface.document.revision


def test_every_revision_stays_readable(client, store):
    assert client.revisions("ACME", DAY) == []
    store.publish("ACME", AS_OF, status="final")
    for revision in (2, 3):
        store.restate("ACME", AS_OF, revision, spot=100.0 + revision)
    assert [each.spot for each in client.revisions("ACME", DAY)] == [100, 102, 103]
    assert [client.close_of("ACME", DAY, revision).spot for revision in (1, 3, None)] == [100, 103, 103]
    assert client.latest("ACME").spot == 103
    assert [each.spot for each in client.history("ACME")] == [100, 102, 103]
    with pytest.raises(MissingSurfaceError, match=r"no revision 4 .* it holds 1, 2, 3"):
        client.close_of("ACME", DAY, revision=4)
    with pytest.raises(InputError, match="revision"):
        client.close_of("ACME", DAY, revision=0)


def test_latest_is_the_restated_final_even_if_its_close_is_earlier(client, store):
    store.publish("ACME", AS_OF, status="final")
    store.restate("ACME", AS_OF - timedelta(hours=3), 2)
    assert which(client.latest("ACME")) == (AS_OF - timedelta(hours=3), 2)


def test_a_subscriber_is_told_and_ends_on_the_newest(client, store):
    store.publish("ACME", AS_OF, status="final")
    updates = client.subscribe("ACME", timeout=60)
    forward_only = client.subscribe("ACME", timeout=60, past_closes=False)
    assert which(next(updates)) == which(next(forward_only)) == (AS_OF, 1)
    store.restate("ACME", AS_OF, 2)
    assert which(next(updates)) == which(next(forward_only)) == (AS_OF, 2)
    store.publish("ACME", TOMORROW)
    assert which(next(updates)) == which(next(forward_only)) == (TOMORROW, 1)

    store.restate("ACME", AS_OF, 3)
    assert [which(next(updates)) for _ in range(2)] == [(AS_OF, 3), (TOMORROW, 1)]
    later = store.publish("ACME", TOMORROW + timedelta(seconds=1))
    assert which(next(updates)) == which(next(forward_only)) == (later, 1)
