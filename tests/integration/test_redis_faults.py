"""A worker on Debian's Redis, as it fails over, loses a shard's data and fills up."""

from contextlib import suppress

import pytest
import redis

from essvi.demo.servers import HOST
from tests.client.relay import Relay
from tests.integration.redis_servers import Cluster, RedisServer, Sentinels
from tests.integration.scenario import Audit, audit_redis, cut, trading
from tests.integration.stack import wait_for

pytestmark = [pytest.mark.integration, pytest.mark.usefixtures("small_market")]

NAMES = ("AAA", "BBB", "CCC", "DDD", "EEE", "FFF")
FIRST_DAY, SECOND_DAY = cut(trading(NAMES, days=2), 6, day=1)


class Reader:
    """Reads each key from the server that has it, with none of the worker's routing."""

    def __init__(self, servers, db=0):
        self._clients = [redis.Redis(HOST, s.port, db, s.password, decode_responses=True) for s in servers]

    def __getattr__(self, command):
        def read(key):
            for client in self._clients:
                with suppress(redis.exceptions.MovedError, redis.exceptions.ClusterDownError):
                    return getattr(client, command)(key)
            return []

        return read


def wait_until_whole(stack, reader, finals):
    wait_for(lambda: sum(s["status"] == "final" for s in stack.results()) == finals, "the finals")
    wait_for(lambda: audit_redis(Audit(), reader, stack.results()) == Audit(), "Redis to match the topic")


def test_behind_sentinels_a_failover_loses_nothing(stack, tmp_path):
    with Sentinels(tmp_path) as servers:
        stack.configure(redis={"url": servers.url} | servers.login)
        worker = stack.worker()
        stack.send(FIRST_DAY)
        wait_until_whole(stack, Reader([servers.primary], db=3), len(NAMES))
        servers.fail_over()
        stack.send(SECOND_DAY)
        wait_until_whole(stack, Reader([servers.replica], db=3), 2 * len(NAMES))
        assert not any(secret in worker.output() for secret in (servers.PASSWORD, servers.SENTINEL_PASSWORD))


def test_in_a_cluster_any_shard_may_be_emptied_or_fail_over(stack, tmp_path):
    with Cluster(tmp_path) as cluster:
        stack.configure(redis={"url": cluster.url})
        stack.worker()
        stack.send(FIRST_DAY)
        wait_until_whole(stack, Reader(cluster.primaries), len(NAMES))
        for node in cluster.primaries:
            assert node.client.keys("*:close:*")
            node.client.flushall()  # with no new surface to give it away
            wait_until_whole(stack, Reader(cluster.primaries), len(NAMES))
        cluster.fail_over()
        stack.send(SECOND_DAY)
        wait_until_whole(stack, Reader(cluster.primaries), 2 * len(NAMES))


def test_a_server_that_turns_read_only_is_left_and_a_full_one_is_loud(stack, tmp_path, request):
    with RedisServer(tmp_path) as old, RedisServer(tmp_path) as new:
        # As with a managed Redis, one address leads to the primary, and open connections stay where they are.
        address = Relay(old.port)
        request.addfinalizer(address.close)
        stack.configure(redis={"url": f"redis://{address.address}"})
        worker = stack.worker()
        stack.send(FIRST_DAY)
        wait_until_whole(stack, Reader([old]), len(NAMES))
        address.port = new.port
        old("REPLICAOF", HOST, new.port)
        wait_until_whole(stack, Reader([new]), len(NAMES))
        wait_for(lambda: worker.metric("essvi_redis_up"), "Redis to count as up")

        new.client.config_set("maxmemory", "1")
        stack.send(SECOND_DAY)
        wait_for(lambda: worker.metric("essvi_redis_full"), "Redis to count as full")
        wait_for(lambda: worker.metric("essvi_redis_memory_ratio") > 1, "its memory to be read")
        assert worker.metric("essvi_redis_behind_since_timestamp_seconds")
        assert worker.logged("Redis is full; results still go to Kafka")[0]["level"] == "error"

        new.client.config_set("maxmemory-policy", "allkeys-random")
        wait_for(lambda: worker.metric("essvi_redis_evicted_keys_total"), "evictions to be counted")
        new.client.config_set("maxmemory", "0")
        wait_until_whole(stack, Reader([new]), 2 * len(NAMES))
        wait_for(lambda: not worker.metric("essvi_redis_full"), "the alarm to end")
