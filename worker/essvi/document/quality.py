"""The parts of a surface document that say how it was made and how far to trust it."""

from typing import Literal

from pydantic import AwareDatetime, Field

from essvi.document_base import DocumentPart, absent


class DroppedExpiry(DocumentPart):
    """An expiry that had prices in the window but has no slice."""

    expiry: AwareDatetime
    reason: str


class FitDocument(DocumentPart):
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
    rate_error: float | None = Field(default=None, exclude_if=absent)
    """The standard error of a rate that was fitted to American prices; 0.01 is one point."""
    dropped: dict[str, int] = {}
    """Options in the window that were left out, by reason."""
    dropped_expiries: list[DroppedExpiry] = []
    refine_skipped: str | None = None
    """Why there is no `refined` block, if one was asked for."""


class Quality(DocumentPart):
    """The verdict of the quality limits."""

    state: Literal["ok", "degraded"] = "ok"
    reasons: list[str] = []
    """Codes of the limits that were broken."""
    notes: list[str] = []
    """The same in words, and every assumption behind the surface."""
