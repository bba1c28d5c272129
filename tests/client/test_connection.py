"""Servers that are absent, silent or guarded, and what the errors give away."""

import signal
import subprocess
import sys
import traceback

import pytest

from essvi import InputError, RedisUnavailableError
from essvi.demo import servers
from tests.client.relay import Relay
from tests.integration.kafka_server import make_certificate
from tests.pricing.pages import code_blocks
from tests.pricing.surfaces import AS_OF

pytestmark = pytest.mark.integration

SECRET = "hunter2"
[READER_ACL] = code_blocks("pricing.md", "text")


def shown(caught):
    return "".join(traceback.format_exception(caught.value))


def test_a_server_out_of_reach_is_named_without_the_password(connect):
    address = f"{servers.HOST}:{servers.free_port()}"
    client = connect(f"redis://pricer:{SECRET}@{address}", retries=0)
    for call in (client.underlyings, lambda: next(client.subscribe("ACME"))):
        with pytest.raises(RedisUnavailableError, match=f"cannot reach Redis at {address}") as caught:
            call()
        assert SECRET not in shown(caught) + client.__repr__()


@pytest.mark.parametrize(
    "url",
    [
        f"http://:{SECRET}@127.0.0.1:1",
        f"redis://user:{SECRET}/x@127.0.0.1:1",
        f"redis://127.0.0.1:1#{SECRET}@127.0.0.1:1",
        f"redis://127.0.0.1:{SECRET}",
        f"redis://:{SECRET}@127.0.0.1:1/first",
        f"redis://:{SECRET}@127.0.0.1:1?novelty=1",
    ],
)
def test_a_bad_url_is_refused_without_being_shown(connect, url):
    with pytest.raises(InputError, match="Redis") as caught:
        connect(url)
    assert SECRET not in shown(caught)


def test_a_frozen_server_times_out_and_a_restarted_one_is_picked_up(connect, store):
    client = connect(store.url, timeout=0.2, retries=1)
    store.server.process.send_signal(signal.SIGSTOP)
    with pytest.raises(RedisUnavailableError, match="Timeout"):
        client.latest("ACME")
    client = connect(store.url)
    for name in ("BEFORE", "AFTER"):
        store.server.start()
        store.publish(name, AS_OF)
        assert client.underlyings() == [name]


def test_a_read_only_user_can_do_everything_and_a_wrong_password_nothing(connect, store):
    store.publish("ACME", AS_OF, status="final")
    store.redis.execute_command("ACL", "SETUSER", "pricer", f">{SECRET}/", "on", *READER_ACL.split())
    client = connect(f"redis://pricer:{SECRET}%2F@{store.server.address}")
    read = [client.latest("ACME"), client.close_of("ACME", AS_OF.date()), client.status("ACME")]
    read += [*client.history("ACME"), next(client.subscribe()), next(client.subscribe("ACME"))]
    assert [each.as_of for each in read] == [AS_OF] * 6
    with pytest.raises(RedisUnavailableError, match="refused: invalid username-password") as caught:
        connect(store.url, username="pricer", password=SECRET).latest("ACME")
    assert SECRET not in shown(caught)
    assert not caught.value.transient


def test_tls_needs_a_trusted_certificate(connect, store, tmp_path, request):
    certificate, with_key = make_certificate(tmp_path)
    relay = Relay(store.server.port, with_key)
    request.addfinalizer(relay.close)
    store.publish("ACME", AS_OF)
    assert connect(f"rediss://{relay.address}", ssl_ca_certs=str(certificate)).latest("ACME").as_of == AS_OF
    with pytest.raises(RedisUnavailableError, match="CERTIFICATE_VERIFY_FAILED"):
        connect(f"rediss://{relay.address}", retries=0).latest("ACME")


def test_a_pricer_imports_nothing_heavy():
    code = "from essvi import Surface, SurfaceClient; import sys; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    heavy = {"kafka", "numba", "pandas", "matplotlib", "QuantLib", "rich", "typer", "scipy.optimize"}
    assert "essvi.client" in loaded.split()
    assert not heavy & set(loaded.split())
