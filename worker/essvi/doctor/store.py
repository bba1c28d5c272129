"""Redis: the connection, the user's permissions, and whether it can keep a close. Nothing is written."""

import json
import uuid
from collections.abc import Iterator
from datetime import date
from typing import Any

import redis

from essvi import keys
from essvi.doctor.findings import Finding, fault, from_error, ok, warning
from essvi.errors import EssviError
from essvi.service.redis.writer import RedisWriter, redis_address
from essvi.settings import Settings

ACL_RULES = "~essvi:* &essvi:* +@read +@write +@scripting +publish +@connection"

_ALLOWED = """
if not redis.acl_check_cmd then return false end
local answers = {}
for i, command in ipairs(cjson.decode(ARGV[1])) do
  answers[i] = redis.acl_check_cmd(unpack(command)) and 1 or 0
end
return answers
"""

_REFUSALS = {
    redis.exceptions.ReadOnlyError: ("it is a read-only replica", "point redis.url at the primary"),
    redis.exceptions.OutOfMemoryError: ("it is full", "raise its maxmemory, or lower redis.history"),
}


def check_redis(settings: Settings) -> Iterator[Finding]:
    allow = f"ACL SETUSER NAME {ACL_RULES}"
    try:
        writer = RedisWriter(settings.redis)
        with writer.client as client:
            writer.check()
            yield ok("Redis", f"connected to {redis_address(settings.redis)}")
            permissions = _check_permissions(client, settings, allow)
            yield permissions
            if permissions.level != "fault":
                yield from _check_writes(client)
            yield from _check_server(client)
    except (EssviError, redis.RedisError, OSError) as error:
        is_denial = "permission" in str(error).lower()
        remedy = allow if is_denial else "point redis.url at the primary of a Redis that is not a cluster"
        yield from_error("Redis", error, remedy)


def _commands(settings: Settings) -> Iterator[tuple[str, ...]]:
    """What a worker sends."""
    cursor = keys.cursor(settings.kafka.group_id, settings.kafka.results_topic, 0, 0)
    yield from (("PING",), ("SCRIPT", "LOAD", ""), ("GET", cursor), ("SET", cursor, ""))
    for name in settings.underlyings or ["ANY"]:
        for key in (keys.latest(name), keys.close(name, date.min), keys.status(name)):
            yield from (("GET", key), ("SET", key, ""))
        history, sources = keys.history(name), keys.sources(name)
        yield from (("XADD", history, "*", "", ""), ("XREVRANGE", history, "+", "-"))
        yield from (("HSET", sources, "", ""), ("HVALS", sources), ("EXPIRE", sources, "1"))
        yield "PUBLISH", keys.updates(name), ""


def _check_permissions(client: redis.Redis, settings: Settings, allow: str) -> Finding:
    subject, commands = "Redis permissions", list(_commands(settings))
    answers: Any = client.eval(_ALLOWED, 0, json.dumps(commands, ensure_ascii=False))
    if not answers:
        return warning(subject, "a server older than Redis 7 cannot be asked", f"make sure of {allow}")
    denied = {command[0]: command for command, yes in zip(commands, answers, strict=True) if not yes}
    if denied:
        examples = ", ".join(" ".join(command[:2]) for command in denied.values())
        return fault(subject, f"this user may not run {examples}", allow)
    return ok(subject, "this user may do all that a worker does")


def _check_writes(client: redis.Redis) -> Iterator[Finding]:
    try:
        client.set(keys.status(uuid.uuid4().hex), "", xx=True)  # only if it exists, which it does not
    except redis.ResponseError as error:
        other = (f"it refuses writes ({error})", "look in its log for the cause")
        yield fault("Redis", *_REFUSALS.get(type(error), other))


def _check_server(client: redis.Redis) -> Iterator[Finding]:
    try:
        info: Any = client.info()
    except redis.ResponseError:
        return  # a worker has no need of INFO
    if info.get("cluster_enabled"):
        yield fault("Redis", "it is one node of a cluster", "point redis.url at a single primary, or a proxy")
    if info.get("maxmemory") and str(info.get("maxmemory_policy")).startswith("allkeys"):
        text = f"when full it evicts any key, a close included ({info['maxmemory_policy']})"
        yield warning("Redis", text, "CONFIG SET maxmemory-policy noeviction")
