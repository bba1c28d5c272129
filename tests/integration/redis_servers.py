"""Debian's redis-server and redis-sentinel on loopback: a primary with a replica, sentinels, a cluster."""

from contextlib import ExitStack
from itertools import combinations

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from essvi.demo.servers import HOST, Server, free_port
from tests.deploy.tools import tool
from tests.integration.stack import wait_for

SLOTS = 16384


class RedisServer(Server):
    """Its settings are lines of redis.conf. `client` speaks to this server alone."""

    def __init__(self, directory, *lines, program="redis-server", password=None):
        port = free_port()
        folder = directory / str(port)
        folder.mkdir()
        usual = [
            f"bind {HOST}",
            f"port {port}",
            f"dir {folder}",
            *[f"requirepass {password}"] * bool(password),
        ]
        if program == "redis-server":
            usual += ['save ""', "repl-diskless-sync-delay 0", *[f"masterauth {password}"] * bool(password)]
        (folder / "redis.conf").write_text("\n".join([*usual, *lines, ""]))
        super().__init__(program, [tool(program), folder / "redis.conf"], port, folder)
        self.password = password
        again = Retry(NoBackoff(), 3)  # a sentinel closes every connection of a server that it promotes
        self.client = redis.Redis(HOST, port, password=password, protocol=2, retry=again)

    def __call__(self, *command):
        return self.client.execute_command(*command)

    @property
    def is_primary(self):
        return self.running and self.client.info("replication")["role"] == "master"

    def wait_until_replicating(self):
        wait_for(lambda: self.client.info("replication").get("master_link_status") == "up", "a replica")


class Sentinels(ExitStack):
    """A primary, a replica and two sentinels. The servers and the sentinels have different passwords."""

    NAME, PASSWORD, SENTINEL_PASSWORD = "closes", "hunter2", "swordfish"

    def __init__(self, directory):
        super().__init__()
        self.primary = self.enter_context(RedisServer(directory, password=self.PASSWORD))
        follow = f"replicaof {HOST} {self.primary.port}"
        self.replica = self.enter_context(RedisServer(directory, follow, password=self.PASSWORD))
        self.replica.wait_until_replicating()
        lines = [
            f"sentinel monitor {self.NAME} {HOST} {self.primary.port} 1",
            f"sentinel auth-pass {self.NAME} {self.PASSWORD}",
        ]
        self.sentinels = [
            self.enter_context(
                RedisServer(directory, *lines, program="redis-sentinel", password=self.SENTINEL_PASSWORD)
            )
            for _ in range(2)
        ]
        hosts = ",".join(sentinel.address for sentinel in self.sentinels)
        self.url = f"redis+sentinel://:{self.PASSWORD}@{hosts}/{self.NAME}/3"
        self.login = {"sentinel_password": self.SENTINEL_PASSWORD}

    def fail_over(self):
        """The first sentinel and the primary die, and the other sentinel promotes the replica."""
        first, survivor = self.sentinels

        def promoted():
            try:
                survivor("SENTINEL", "FAILOVER", self.NAME)
            except redis.ResponseError:  # it is under way, or the sentinel has yet to hear from the replica
                return False
            return True

        first.stop(grace=0)
        wait_for(promoted, "the sentinel to begin")
        wait_for(lambda: self.replica.is_primary, "the replica's promotion")
        self.primary.stop(grace=0)


class Cluster(ExitStack):
    """Three primaries, and a replica of the last."""

    login = {}

    def __init__(self, directory):
        super().__init__()
        bus_ports = [free_port() for _ in range(4)]
        self.nodes = [
            self.enter_context(RedisServer(directory, "cluster-enabled yes", f"cluster-port {port}"))
            for port in bus_ports
        ]
        *self.primaries, self.replica = self.nodes
        for n, node in enumerate(self.primaries):
            node("CLUSTER", "SET-CONFIG-EPOCH", n + 1)
            node("CLUSTER", "ADDSLOTSRANGE", n * SLOTS // 3, (n + 1) * SLOTS // 3 - 1)
        for (one, _), (other, bus_port) in combinations(zip(self.nodes, bus_ports, strict=True), 2):
            one("CLUSTER", "MEET", HOST, other.port, bus_port)
        wait_for(lambda: all(map(self._is_whole, self.nodes)), "the cluster to form")
        self.replica("CLUSTER", "REPLICATE", self.primaries[-1]("CLUSTER", "MYID"))
        self.replica.wait_until_replicating()
        self.url = f"redis://{self.primaries[-1].address},{self.primaries[0].address}"

    def _is_whole(self, node):
        return b"cluster_state:ok" in node("CLUSTER", "INFO") and b"handshake" not in node("CLUSTER", "NODES")

    def fail_over(self):
        """The last primary, which the URL names first, dies, and its replica takes over."""
        self.primaries[-1].stop(grace=0)
        self.replica("CLUSTER", "FAILOVER", "TAKEOVER")
        self.primaries[-1] = self.replica
