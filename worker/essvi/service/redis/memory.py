"""How full Redis is. A server that evicts keys refuses no write, so only its own figures tell."""

from dataclasses import dataclass
from typing import Any

import redis

from essvi.client.servers import Servers
from essvi.client.topology import Node
from essvi.service.telemetry.logs import Log
from essvi.service.telemetry.metrics import Metrics

log = Log(__name__)


@dataclass(frozen=True)
class Memory:
    """One server's."""

    used_share: float
    """Of `maxmemory`; 0 if there is no limit."""
    evicted: int
    """Keys that it has dropped to make room, since it started."""
    policy: str
    """What it does when full; empty if there is no limit."""


def read_memory(client: redis.Redis) -> Memory | None:
    """None if this user may not ask."""
    try:
        info: Any = client.info()
    except redis.ResponseError:
        return None
    limit = info.get("maxmemory", 0)
    # Redis leaves the buffers for replicas and for its log out of the figure that it holds against the limit.
    used = info.get("used_memory", 0) - info.get("mem_not_counted_for_evict", 0)
    policy = str(info.get("maxmemory_policy", "")) if limit else ""
    return Memory(used / limit if limit else 0.0, info.get("evicted_keys", 0), policy)


def is_full(error: Exception) -> bool:
    """Redis 6 wraps the refusal in the error of the script that met it."""
    return isinstance(error, redis.exceptions.OutOfMemoryError) or "OOM command not allowed" in str(error)


class MemoryWatch:
    """Keeps the metrics of memory and eviction current."""

    def __init__(self, servers: Servers, metrics: Metrics) -> None:
        self._servers, self._metrics = servers, metrics
        self._evicted: dict[Node, int] = {}

    def look(self) -> None:
        """Raises `redis.RedisError`."""
        shares = [0.0]
        for node in self._servers.layout().primaries:
            if (memory := read_memory(self._servers.client(node))) is None:
                continue
            shares.append(memory.used_share)
            if (evicted := memory.evicted - self._evicted.get(node, memory.evicted)) > 0:
                self._metrics.redis_evicted.inc(evicted)
                log.error(
                    "Redis is full and evicts keys, which may be closes", server=str(node), keys=evicted
                )
            self._evicted[node] = memory.evicted
        self._metrics.redis_memory.set(max(shares))
