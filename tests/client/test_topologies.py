"""Both clients, the commands and the writer on Debian's Redis, behind sentinels and as a cluster."""

import json
import os
import subprocess
import sys
from datetime import timedelta

import pytest
import redis

from essvi import InputError, RedisUnavailableError, SurfaceClient, keys
from essvi.demo.servers import HOST, free_port
from essvi.doctor.store import ACL_RULES, check_redis
from essvi.settings import Settings
from tests.client.store import Publisher
from tests.integration.kafka_server import make_certificate
from tests.integration.redis_servers import Cluster, RedisServer, Sentinels
from tests.integration.stack import wait_for
from tests.pricing.surfaces import AS_OF

pytestmark = pytest.mark.integration

NAMES = [f"N{n:02}" for n in range(12)]
LATER = AS_OF + timedelta(days=1)


@pytest.fixture(params=[Sentinels, Cluster])
def servers(request, tmp_path):
    with request.param(tmp_path) as servers:
        yield servers


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Shared, so its tests leave every node running."""
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


def eventually(action):
    def succeeds():
        try:
            return [action()]
        except (redis.RedisError, RedisUnavailableError):
            return None

    return wait_for(succeeds, "Redis to serve again")[0]


def problems(**redis_settings):
    return [f for f in check_redis(Settings(redis=redis_settings)) if f.level != "ok"]


def test_everything_is_read_and_followed_through_a_failover(connect, servers):
    publisher, client = Publisher(servers.url, **servers.login), connect(servers.url, **servers.login)
    for name in NAMES:
        publisher.publish(name, AS_OF, status="final")
        publisher.restate(name, AS_OF, 2)
    assert client.underlyings() == [entry.surface.underlying for entry in client.overview()] == NAMES
    for name in NAMES:
        assert len(client.revisions(name, AS_OF.date())) == len(client.history(name)) == 2
    updates = client.subscribe(timeout=120)
    assert [next(updates).underlying for _ in NAMES] == NAMES

    servers.fail_over()
    for name in NAMES:
        eventually(lambda name=name: publisher.publish(name, LATER))
    assert {(each.underlying, each.as_of) for each in (next(updates) for _ in NAMES)} == {
        (n, LATER) for n in NAMES
    }
    assert {eventually(lambda name=name: client.latest(name)).as_of for name in NAMES} == {LATER}


def test_the_commands_and_the_doctor(servers):
    Publisher(servers.url, **servers.login).publish("ACME", AS_OF)
    settings = {"url": servers.url} | servers.login
    environment = os.environ | {f"ESSVI_REDIS__{key.upper()}": value for key, value in settings.items()}

    def essvi(*words):
        command = [sys.executable, "-m", "essvi", *words]
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout

    assert essvi("watch").splitlines()[1].split()[:3] == ["ACME", "intraday", "ok"]
    assert json.loads(essvi("price", "ACME", "--expiry", "30d", "--json").splitlines()[0])["price"] > 0
    assert problems(**settings) == []
    full = servers.primary if isinstance(servers, Sentinels) else servers.primaries[1]
    full.client.config_set("maxmemory", "1")
    subject = "Redis" if isinstance(servers, Sentinels) else f"Redis {full.address}"
    assert [(f.subject, f.text) for f in problems(**settings)] == [(subject, "it is full")]


def test_a_mistake_about_the_sentinels_is_named_without_a_password(tmp_path):
    with Sentinels(tmp_path) as servers:
        for url, login, cause in (
            (servers.url, {}, "sentinel_password"),
            (servers.url, {"sentinel_password": servers.PASSWORD}, "sentinel_password"),
            (servers.url.replace(servers.NAME, "other"), servers.login, "knows no primary called 'other'"),
            (f"redis://:{servers.SENTINEL_PASSWORD}@{servers.sentinels[0].address}", {}, "redis+sentinel://"),
        ):
            (finding,) = problems(url=url, **login)
            assert cause in str(finding)
            assert not any(secret in str(finding) for secret in (servers.PASSWORD, servers.SENTINEL_PASSWORD))

        with SurfaceClient(servers.url, **servers.login) as client:
            assert client.underlyings() == []
            for sentinel in servers.sentinels:
                sentinel.stop(grace=0)
            client.close()  # it must now ask again where the primary is
            assert client.underlyings() == []


def test_a_slot_is_followed_while_it_moves_and_after(connect, cluster):
    name = f"MOVING{free_port()}"
    publisher, client = Publisher(cluster.url), connect(f"redis://{cluster.replica.address}")
    publisher.publish(name, AS_OF)
    assert client.status(name).as_of == AS_OF
    slot = cluster.replica("CLUSTER", "KEYSLOT", keys.latest(name))
    source = next(node for node in cluster.primaries if node("CLUSTER", "COUNTKEYSINSLOT", slot))
    target = next(node for node in cluster.primaries if node is not source)
    target("CLUSTER", "SETSLOT", slot, "IMPORTING", source("CLUSTER", "MYID"))
    source("CLUSTER", "SETSLOT", slot, "MIGRATING", target("CLUSTER", "MYID"))
    source("MIGRATE", HOST, target.port, "", 0, 60_000, "KEYS", *source("CLUSTER", "GETKEYSINSLOT", slot, 99))
    assert client.latest(name).as_of == AS_OF  # the source answers ASK
    for node in (target, source):
        node("CLUSTER", "SETSLOT", slot, "NODE", target("CLUSTER", "MYID"))
    publisher.publish(name, LATER)  # the source answers MOVED
    assert client.latest(name).as_of == LATER


def test_a_cluster_user_needs_to_ask_for_the_slots(cluster):
    def allow(rules):
        for node in cluster.nodes:
            node("ACL", "SETUSER", "worker", "reset", "on", ">hunter2", *rules.split())

    url = f"redis://worker:hunter2@{cluster.primaries[0].address}"
    allow(ACL_RULES.replace("+cluster|slots", ""))
    (finding,) = problems(url=url)
    assert ("CLUSTER SLOTS" in finding.text, finding.remedy.endswith(ACL_RULES)) == (True, True)
    allow(ACL_RULES)
    assert problems(url=url) == []


def test_several_servers_that_are_no_cluster_are_refused(connect, store):
    with pytest.raises(RedisUnavailableError, match="several hosts must be a cluster's"):
        connect(f"redis://{store.server.address},{HOST}:{free_port()}").underlyings()


def test_mutual_tls(connect, tmp_path):
    certificate, with_key = make_certificate(tmp_path)
    port = free_port()
    files = [f"tls-cert-file {with_key}", f"tls-key-file {with_key}", f"tls-ca-cert-file {certificate}"]
    with RedisServer(tmp_path, f"tls-port {port}", *files):
        url = f"rediss://{HOST}:{port}"
        eventually(
            lambda: Publisher(url, ssl_cafile=certificate, ssl_certfile=with_key).publish("ACME", AS_OF)
        )
        trust = {"ssl_ca_certs": str(certificate)}
        assert connect(url, **trust, ssl_certfile=str(with_key)).latest("ACME").as_of == AS_OF
        with pytest.raises(RedisUnavailableError):
            connect(url, **trust, retries=0).latest("ACME")


@pytest.mark.parametrize(
    "url", ["redis+sentinel://:hunter2@a,b", "redis+sentinel://:hunter2/x@a/name", "redis://:hunter2@a:1,b:x"]
)
def test_a_bad_url_is_refused_without_being_shown(url):
    with pytest.raises(InputError, match=r"redis\+sentinel://") as caught:
        SurfaceClient(url)
    assert "hunter2" not in str(caught.value)
