"""Which server gets each command: the only one, the primary that the sentinels name, or a cluster's shard.

Like a query, each step here is a generator with no input or output of its own, so the blocking and the
asyncio code share it. It yields a server and commands, and is sent one reply for each. A reply may be an
exception; a server that cannot be reached gives its error for every command.
"""

import math
import time
from bisect import bisect_right
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple, TypeAlias, TypeVar

from redis import exceptions
from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot

from essvi.redis_url import RedisUrl

_LOOK_AGAIN_SECONDS = 5.0
"""How long a primary that was replaced, and still answers, may be used. A judgement: half the default
`every`, at the cost of one question to a sentinel or a node."""
_MOST_REDIRECTIONS = 3
"""A moving slot needs two, MOVED and then ASK; more means that the nodes disagree."""


class Node(NamedTuple):
    host: str
    port: int
    is_sentinel: bool = False

    def __str__(self) -> str:
        return f"{self.host}:{self.port}" if self.port else self.host


T = TypeVar("T")
Command: TypeAlias = tuple[Any, ...]
Steps: TypeAlias = Generator[tuple[Node, list[Command]], list[Any], T]


@dataclass(frozen=True)
class Layout:
    """The primaries. From each of `first_slots` on, the slots belong to the owner in the same place."""

    owners: tuple[Node, ...]
    first_slots: tuple[int, ...] = (0,)
    is_cluster: bool = False

    @cached_property
    def primaries(self) -> list[Node]:
        return list(dict.fromkeys(self.owners))

    @cached_property
    def tags(self) -> list[str]:
        """For each primary, a hash tag whose keys it holds. Outside a cluster, one empty tag."""
        if not self.is_cluster:
            return [""]
        found: dict[Node, str] = {}
        for tag in map(str, count()):  # the whole numbers below 110,000 reach every slot
            found.setdefault(self._owner_of_key(tag), tag)
            if len(found) == len(self.primaries):
                break
        return [found[node] for node in self.primaries]

    def owner(self, command: Command) -> Node:
        """The command's first argument is taken for its key, or the first key of a script."""
        place = 3 if command[0] in ("EVAL", "EVALSHA") else 1
        has_key = self.is_cluster and len(command) > place
        return self._owner_of_key(command[place]) if has_key else self.owners[0]

    def _owner_of_key(self, key: object) -> Node:
        slot = key_slot(key if isinstance(key, bytes) else str(key).encode())
        return self.owners[bisect_right(self.first_slots, slot) - 1]


class Topology:
    """A cluster is recognised by its answer, so its URL is that of any of its nodes. Threads may share it."""

    def __init__(self, url: RedisUrl) -> None:
        self._name = url.primary_name
        self._seeds = [Node(host, port, self._name is not None) for host, port in url.hosts]
        self._layout: Layout | None = None
        self._trusted_until = 0.0

    def distrust(self) -> None:
        """Has the next command ask where the primaries are."""
        self._trusted_until = 0.0

    def layout(self) -> Steps[Layout]:
        """Raises `RedisError` if no server tells, and none has before."""
        if self._layout is not None and time.monotonic() < self._trusted_until:
            return self._layout
        try:
            self._layout = yield from self._discover()
        except exceptions.RedisError:
            # The sentinels may be down while the primary is not.
            if self._layout is None or self._name is None:
                raise
        can_move = self._layout.is_cluster or self._name is not None
        self._trusted_until = time.monotonic() + _LOOK_AGAIN_SECONDS if can_move else math.inf
        return self._layout

    def send(self, commands: Sequence[Command]) -> Steps[list[Any]]:
        """The replies in order. Commands on one key keep their order."""
        replies: list[Any] = [None] * len(commands)
        waiting = list(range(len(commands)))
        for _ in range(1 + _MOST_REDIRECTIONS):
            layout = yield from self.layout()
            batches: dict[tuple[Node, bool], list[int]] = {}
            for place in waiting:
                batches.setdefault(_target(layout, commands[place], replies[place]), []).append(place)
            for (node, asking), places in batches.items():
                answers = yield from _exchange(node, [commands[place] for place in places], asking)
                for place, answer in zip(places, answers, strict=True):
                    replies[place] = answer
            if any(isinstance(replies[place], _SIGNS_OF_A_MOVE) for place in waiting):
                self.distrust()
            waiting = [place for place in waiting if isinstance(replies[place], exceptions.AskError)]
            if not waiting:
                break
            if not layout.is_cluster and not (yield from self.layout()).is_cluster:
                raise exceptions.NoPermissionError("it is a cluster, and this user may not run CLUSTER SLOTS")
        return replies

    def scan(self, command: Command) -> Steps[list[Any]]:
        """One SCAN, over every primary in turn. The cursor's low part says whose turn it is."""
        primaries = (yield from self.layout()).primaries
        cursor, turn = divmod(command[1], REDIS_CLUSTER_HASH_SLOTS)
        [reply] = yield primaries[turn % len(primaries)], [("SCAN", cursor, *command[2:])]
        if isinstance(reply, Exception):
            self.distrust()
            return [reply]
        cursor, found = reply
        following = cursor * REDIS_CLUSTER_HASH_SLOTS + turn if cursor else (turn + 1) % len(primaries)
        return [(following, found)]

    def _discover(self) -> Steps[Layout]:
        known = self._layout.primaries if self._layout and self._layout.is_cluster else []
        failure: Exception = exceptions.ConnectionError("no server was asked")
        for node in dict.fromkeys([*self._seeds, *known]):
            found = yield from (self._ask_sentinel(node) if node.is_sentinel else self._ask_node(node))
            if isinstance(found, Layout):
                # Whoever answered is asked first next time, so that a silent one costs its timeout once.
                self._seeds = list(dict.fromkeys([node, *self._seeds]))
                return found
            # A refusal says more than silence does.
            if not isinstance(failure, exceptions.ResponseError | exceptions.AuthenticationError):
                failure = found
        raise failure

    def _ask_sentinel(self, node: Node) -> Steps[Layout | Exception]:
        [reply] = yield node, [("SENTINEL", "GET-MASTER-ADDR-BY-NAME", self._name)]
        if reply is None:
            return exceptions.ResponseError(f"the sentinel {node} knows no primary called {self._name!r}")
        if isinstance(reply, Exception):
            return type(reply)(f"as a sentinel, {node} gave: {reply}")
        return Layout((Node(reply[0].decode(), int(reply[1])),))

    def _ask_node(self, node: Node) -> Steps[Layout | Exception]:
        [reply] = yield node, [("CLUSTER", "SLOTS")]
        if isinstance(reply, exceptions.ResponseError) and str(reply).startswith("unknown command"):
            [role] = yield node, [("ROLE",)]  # a proxy may not know the command either
            if isinstance(role, list) and role[0] == b"sentinel":
                return exceptions.ResponseError(
                    "it is a sentinel; write redis+sentinel://host:port/primary-name"
                )
        if isinstance(reply, exceptions.ResponseError) and not str(reply).startswith("BUSY"):
            if len(self._seeds) > 1:
                return exceptions.ResponseError(
                    f"several hosts must be a cluster's, but {node} gave: {reply}"
                )
            return Layout((node,))
        if isinstance(reply, Exception):
            return reply
        if not reply:
            return exceptions.ClusterDownError("its cluster has no slots assigned")
        ranges = sorted(reply, key=lambda entry: entry[0])
        # A node that does not know its own address gives none, and means the one that reached it.
        owners = (Node((entry[2][0] or b"").decode() or node.host, entry[2][1]) for entry in ranges)
        return Layout(tuple(owners), tuple(entry[0] for entry in ranges), is_cluster=True)


_SIGNS_OF_A_MOVE = (
    exceptions.MovedError,
    exceptions.ReadOnlyError,
    exceptions.ClusterDownError,
    exceptions.ConnectionError,
    exceptions.TimeoutError,
)


def _target(layout: Layout, command: Command, last_reply: object) -> tuple[Node, bool]:
    """Where a command goes, and whether that node is still importing its slot."""
    owner = layout.owner(command)
    if isinstance(last_reply, exceptions.AskError):  # MOVED is one too
        node = Node(last_reply.host or owner.host, last_reply.port)
        return node, not isinstance(last_reply, exceptions.MovedError)
    return owner, False


def _exchange(node: Node, commands: list[Command], asking: bool) -> Steps[list[Any]]:
    if not asking:
        return (yield node, commands)
    return (yield node, [each for command in commands for each in (("ASKING",), command)])[1::2]
