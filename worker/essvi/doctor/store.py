"""Redis: the connection, the user's permissions, and whether it can keep a close. Nothing is written."""

import json
from collections.abc import Iterator
from datetime import date
from typing import Any

import redis

from essvi import keys
from essvi.client.topology import Layout
from essvi.doctor.findings import Finding, fault, from_error, ok, warning
from essvi.errors import EssviError
from essvi.service.redis.memory import read_memory
from essvi.service.redis.writer import RedisWriter, harmless_write, redis_address
from essvi.settings import Settings

ACL_RULES = "~essvi:* &essvi:* +@read +@write +@scripting +publish +@connection +info +cluster|slots"

_NEARLY_FULL = 0.8
"""The share of `maxmemory` at which the alert EssviRedisNearlyFull warns too."""

_ALLOWED = """
if not redis.acl_check_cmd then return false end
local answers = {}
for i, command in ipairs(cjson.decode(ARGV[1])) do
  answers[i] = redis.acl_check_cmd(unpack(command)) and 1 or 0
end
return answers
"""

_MAKE_ROOM = "raise its maxmemory, lower redis.history, or set redis.close_retention"
_REFUSALS = {
    redis.exceptions.ReadOnlyError: (
        "it is a read-only replica",
        "point redis.url at the primary or its sentinels",
    ),
    redis.exceptions.OutOfMemoryError: ("it is full", _MAKE_ROOM),
}


def check_redis(settings: Settings) -> Iterator[Finding]:
    allow = f"ACL SETUSER NAME {ACL_RULES}"
    try:
        writer = RedisWriter(settings.redis)
        with writer.servers as servers:
            writer.check()
            layout = servers.layout()
            yield ok("Redis", f"connected to {_describe(redis_address(settings.redis), layout)}")
            # Each server of a cluster has its own users, memory and role.
            for node, tag in zip(layout.primaries, layout.tags, strict=True):
                subject, client = f"Redis {node}" if layout.is_cluster else "Redis", servers.client(node)
                permissions = _check_permissions(client, settings, f"{subject} permissions", allow)
                yield permissions
                if permissions.level != "fault":
                    yield from _check_writes(client, subject, tag) or _check_memory(client, subject, settings)
    except (EssviError, redis.RedisError, OSError) as error:
        is_denial = "permission" in str(error).lower() or "may not run" in str(error)
        yield from_error("Redis", error, allow if is_denial else "check redis.url, and that server's log")


def _describe(address: str, layout: Layout) -> str:
    primaries = ", ".join(map(str, layout.primaries))
    if layout.is_cluster:
        return f"{address}, a cluster whose primaries are {primaries}"
    return address if primaries == address else f"{address}, whose sentinels name the primary {primaries}"


def _commands(settings: Settings) -> Iterator[tuple[str, ...]]:
    """What a worker sends."""
    cursor = keys.cursor(settings.kafka.group_id, settings.kafka.results_topic, 0, 0)
    yield from (("EVALSHA", "", "0"), ("GET", cursor), ("SET", cursor, ""))
    for name in settings.underlyings or ["ANY"]:
        for key in (keys.latest(name), keys.close(name, date.min), keys.status(name)):
            yield from (("GET", key), ("SET", key, ""))
        revisions = keys.revisions(name, date.min)
        yield from (("HSETNX", revisions, "", ""), ("PEXPIRE", revisions, "1"))
        history, sources = keys.history(name), keys.sources(name)
        yield from (("XADD", history, "*", "", ""), ("XREVRANGE", history, "+", "-"))
        yield from (("HSET", sources, "", ""), ("HVALS", sources), ("EXPIRE", sources, "1"))
        yield "PUBLISH", keys.updates(name), ""


def _check_permissions(client: redis.Redis, settings: Settings, subject: str, allow: str) -> Finding:
    commands = list(_commands(settings))
    answers: Any = client.eval(_ALLOWED, 0, json.dumps(commands, ensure_ascii=False))
    if not answers:
        return warning(subject, "a server older than Redis 7 cannot be asked", f"make sure of {allow}")
    denied = {command[0]: command for command, yes in zip(commands, answers, strict=True) if not yes}
    if denied:
        examples = ", ".join(" ".join(command[:2]) for command in denied.values())
        return fault(subject, f"this user may not run {examples}", allow)
    return ok(subject, "this user may do all that a worker does")


def _check_writes(client: redis.Redis, subject: str, tag: str) -> list[Finding]:
    try:
        client.execute_command(*harmless_write(tag))  # type: ignore[no-untyped-call]
    except redis.ResponseError as error:
        other = (f"it refuses writes ({error})", "look in its log for the cause")
        return [fault(subject, *_REFUSALS.get(type(error), other))]
    return []


def _check_memory(client: redis.Redis, subject: str, settings: Settings) -> Iterator[Finding]:
    if (memory := read_memory(client)) is None:
        text = "this user may not run INFO, so nobody is warned before Redis is full"
        yield warning(subject, text, "ACL SETUSER NAME +info")
        return
    # The volatile policies evict only keys that expire, as closes do once they have a retention.
    evicting = ("allkeys", "volatile") if settings.redis.close_retention else ("allkeys",)
    if memory.policy.startswith(evicting):
        text = f"when full it evicts keys, closes included ({memory.policy})"
        yield warning(subject, text, "CONFIG SET maxmemory-policy noeviction")
    if memory.used_share >= _NEARLY_FULL:
        yield warning(subject, f"it uses {memory.used_share:.0%} of its maxmemory", _MAKE_ROOM)
