"""The URL that says where Redis is: one server, some nodes of a cluster, or the sentinels of a primary."""

import re
from dataclasses import dataclass
from urllib.parse import unquote, urlsplit

FORMS = (
    "redis://[user:password@]host[:port][/db], with more hosts after commas for a cluster; "
    "redis+sentinel://[user:password@]host[:port],…/primary-name[/db]; rediss in place of redis for TLS; "
    "or unix://path; with any / ? # or @ in the password percent-encoded"
)

# The ports that Redis and Sentinel listen on unless told otherwise.
_REDIS_PORT, _SENTINEL_PORT = 6379, 26379


@dataclass(frozen=True, repr=False)
class RedisUrl:
    """It holds the password, so it is never shown; `address` is."""

    plain: str
    """The same credentials, database and options, as redis-py reads them: with one host, and no Sentinel."""
    hosts: tuple[tuple[str, int], ...]
    """For a Unix socket, its path and 0."""
    primary_name: str | None
    """What the sentinels call the primary, if the hosts are sentinels."""

    @property
    def address(self) -> str:
        hosts = ",".join(f"{host}:{port}" if port else host for host, port in self.hosts)
        return hosts if self.primary_name is None else f"{hosts}/{self.primary_name}"


def read_redis_url(url: str) -> RedisUrl:
    """Raises `ValueError`, whose text never quotes the URL."""
    try:
        return _read(url)
    except (ValueError, TypeError, AttributeError):
        raise ValueError(f"write {FORMS}") from None


def _read(url: str) -> RedisUrl:
    found = re.fullmatch(r"(unix|rediss?)(\+sentinel)?://([^/?#]*@)?([^/?#]*)([^?#]*)(\?[^#]*)?", url, re.I)
    if found is None:
        raise ValueError
    scheme, sentinel, login, hosts, path, query = found.groups("")
    # A raw `/` or `?` in a password would turn part of it into the address, which errors show.
    if "@" in path + query:
        raise ValueError
    if scheme.lower() == "unix" and not sentinel:
        return RedisUrl(url, ((unquote(path), 0),), None)
    place = re.fullmatch(r"/([^/]+)(/\d*)?" if sentinel else r"()(/?\d*)/?", path)
    if place is None or scheme.lower() == "unix":
        raise ValueError
    spellings = hosts.split(",")
    nodes = tuple(_host(text, _SENTINEL_PORT if sentinel else _REDIS_PORT) for text in spellings)
    plain = f"{scheme.lower()}://{login}{spellings[0]}{place[2] or ''}{query}"
    return RedisUrl(plain, nodes, unquote(place[1]) or None)


def _host(text: str, usual_port: int) -> tuple[str, int]:
    parts = urlsplit(f"//{text.strip()}")
    if parts.port == 0:
        raise ValueError
    return unquote(parts.hostname or "localhost"), parts.port or usual_port
