"""The Redis keys, and the document in the status key."""

from datetime import date
from typing import Literal

from pydantic import AwareDatetime

from essvi.document import Part


def _key(underlying: str, suffix: str) -> str:
    return f"essvi:{{{underlying}}}:{suffix}"


def latest(underlying: str) -> str:
    return _key(underlying, "latest")


def close(underlying: str, trade_date: date) -> str:
    return _key(underlying, f"close:{trade_date.isoformat()}")


def history(underlying: str) -> str:
    return _key(underlying, "history")


def status(underlying: str) -> str:
    return _key(underlying, "status")


def updates(underlying: str) -> str:
    return _key(underlying, "updates")


class StatusDocument(Part):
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
