"""The published surface: one JSON document for Redis, the results topic and standard output.

Readers ignore fields they do not know, so fields may be added without a new `schema`.
"""

from datetime import date
from typing import Literal

from pydantic import AwareDatetime, Field

from essvi.part import Part
from essvi.refined.block import OptionalBlock

SCHEMA = 1


class SliceDocument(Part):
    """One expiry."""

    expiry: AwareDatetime
    t: float = Field(gt=0)
    """Years from `as_of`, ACT/365F."""
    forward: float = Field(gt=0)
    """Stated at the surface's `spot`."""
    discount: float = Field(gt=0)
    theta: float = Field(gt=0)
    """Total variance at the money."""
    rho: float = Field(gt=-1, lt=1)
    psi: float = Field(gt=0)
    a: float
    """Global coordinate, above 0."""
    c: float
    """Global coordinate, between 0 and 1."""
    options: int
    """Options fitted."""
    atm_vol: float | None = None
    atm_vol_error: float | None = None
    """Standard error of `atm_vol`: how well the quotes determine it."""
    mean_error_bp: float | None = None
    inside_spread: float | None = None
    forward_source: str | None = None
    """`event`, `parity`, `neighbours` (the carry of other expiries) or `spot` (no dividends assumed)."""
    flags: list[str] = []
    """Reasons for caution about this expiry."""


class DroppedExpiry(Part):
    """An expiry that had prices in the window but has no slice."""

    expiry: AwareDatetime
    reason: str


class FitDocument(Part):
    """How the surface was made, and how well it fits."""

    options: int
    mean_error_bp: float
    """Mean |model − market| over discount × forward, in basis points."""
    inside_spread: float | None
    """Share of the two-sided quotes whose model price lies in [bid, ask]; null if there are none."""
    warm_start: bool
    evaluations: int
    """Passes of the solver over the basket."""
    weights: str | None = None
    discount_source: str | None = None
    """`event`, `parity`, `rate` or `assumed`."""
    dropped: dict[str, int] = {}
    """Options in the window that were left out, by reason."""
    dropped_expiries: list[DroppedExpiry] = []
    refine_skipped: str | None = None
    """Why there is no `refined` block, if one was asked for."""


class Quality(Part):
    """The verdict of the quality limits."""

    state: Literal["ok", "degraded"] = "ok"
    reasons: list[str] = []
    """Codes of the limits that were broken."""
    notes: list[str] = []
    """The same in words, and every assumption behind the surface."""


class SurfaceDocument(Part):
    """An arbitrage-free eSSVI surface of one underlying at one instant."""

    schema_version: int = Field(default=SCHEMA, alias="schema")
    underlying: str
    as_of: AwareDatetime
    trade_date: date
    status: Literal["intraday", "final"]
    model: Literal["essvi"] = "essvi"
    butterfly: Literal["gj", "mm"]
    spot: float | None = Field(gt=0)
    """The last spot before `as_of`; null if the feed has sent none."""
    exercise: Literal["european", "american"] = "european"
    """`american`: fitted to out-of-the-money options as if they were European."""
    slices: list[SliceDocument] = Field(min_length=1)
    fit: FitDocument
    quality: Quality = Quality()
    refined: OptionalBlock = None
    """A second layer that follows the quotes more closely, if the settings ask for it."""
