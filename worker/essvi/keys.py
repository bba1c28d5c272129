"""The Redis keys, and the document in the status key."""

from datetime import date
from typing import Literal

from pydantic import AwareDatetime, Field

from essvi.document_base import DocumentPart, absent


def _key(underlying: str, suffix: str) -> str:
    return f"essvi:{{{underlying}}}:{suffix}"


def latest(underlying: str) -> str:
    return _key(underlying, "latest")


def close(underlying: str, trade_date: date) -> str:
    return _key(underlying, f"close:{trade_date.isoformat()}")


def revisions(underlying: str, trade_date: date) -> str:
    """A hash of the finals that `essvi restate` has replaced, by revision."""
    return _key(underlying, f"revisions:{trade_date.isoformat()}")


def history(underlying: str) -> str:
    return _key(underlying, "history")


def status(underlying: str) -> str:
    return _key(underlying, "status")


def updates(underlying: str) -> str:
    return _key(underlying, "updates")


def sources(underlying: str) -> str:
    """The workers' own: which partitions carry this underlying."""
    return _key(underlying, "sources")


def cursor(group: str, results_topic: str, results_partition: int, input_partition: int) -> str:
    """The workers' own: the offset below which Redis has all of an input partition's results."""
    return f"essvi:cursor:{group}:{results_topic}:{results_partition}:{input_partition}"


def in_shard(cursor_key: str, tag: str) -> str:
    """The copy of a cursor that one shard of a cluster keeps. An empty tag gives the cursor itself."""
    return cursor_key.replace("essvi:cursor:", f"essvi:cursor:{{{tag}}}:", 1) if tag else cursor_key


class StatusDocument(DocumentPart):
    """The last attempt at a surface."""

    underlying: str
    as_of: AwareDatetime
    trade_date: date
    final: bool
    """Whether `as_of` is the close."""
    state: Literal["ok", "degraded", "withheld", "failed"]
    """A surface was published if `ok` or `degraded`; otherwise the last good one stays."""
    reason: str | None = None
    """A code for why nothing was published."""
    detail: str = ""
    breaches: list[str] = []
    """Codes of the quality limits that were broken."""
    revision: int | None = Field(default=None, exclude_if=absent)
    """The revision of the final, if `essvi restate` made it."""
    reset_at: AwareDatetime | None = Field(default=None, exclude_if=absent)
    """When `essvi reset` last cleared the underlying's clock. `as_of` goes back at no other time."""
