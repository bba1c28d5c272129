"""The surface document and its slices."""

from datetime import date
from typing import Literal

from pydantic import AwareDatetime, Field

from essvi.document.clock import AnnouncementDocument, ClockDocument
from essvi.document.quality import FitDocument, Quality
from essvi.document_base import DocumentPart, absent
from essvi.refined.block import OptionalBlock

SCHEMA = 1
NEWEST_SCHEMA = 2


class SliceDocument(DocumentPart):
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
    borrow: float | None = Field(default=None, exclude_if=absent)
    """The yield to this expiry that the rate and `dividends` leave unexplained; continuous, a year."""


class DividendDocument(DocumentPart):
    """A cash dividend, by which the forward steps down."""

    ex_date: date
    t: float = Field(gt=0)
    """Years from `as_of` to the step, which comes at the open of the ex-date."""
    amount: float = Field(gt=0)
    source: Literal["given", "implied"] = "given"
    """`implied`: read from a step in the forwards, which place it only between two expiries."""
    flags: list[str] = []
    """Reasons for caution about this dividend."""


class SurfaceDocument(DocumentPart):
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
    implied_spot: float | None = Field(default=None, gt=0, exclude_if=absent)
    """The spot that American quotes were made against, which early exercise pays. Absent: `spot`."""
    exercise: Literal["european", "american"] = "european"
    """Of the options that were quoted. The slices describe European prices either way."""
    futures: bool = Field(default=False, exclude_if=absent)
    """Each expiry has its own future, which is its forward, and no calendar condition ties the slices."""
    last_event: AwareDatetime | None = None
    """The `ts` of the newest quote, trade or spot used."""
    revision: int = Field(default=1, ge=1)
    """1, or higher for a restated final."""
    revision_reason: str | None = Field(default=None, exclude_if=absent)
    """Why this final was restated."""
    slices: list[SliceDocument] = Field(min_length=1)
    dividends: list[DividendDocument] = Field(default=[], exclude_if=absent)
    """By date."""
    clock: ClockDocument | None = Field(default=None, exclude_if=absent)
    """The trading clock in which variance accrues. Absent: the calendar."""
    announcements: list[AnnouncementDocument] = Field(default=[], exclude_if=absent)
    """By time."""
    fit: FitDocument
    quality: Quality = Quality()
    refined: OptionalBlock = None
    """A second layer that follows the quotes more closely, if the settings ask for it."""

    @property
    def least_schema(self) -> int:
        """2 if a reader of schema 1 would misprice this surface."""
        return 2 if self.futures or self.clock or any(each.step for each in self.announcements) else SCHEMA
