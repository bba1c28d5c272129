"""The parts of a surface document that say how variance accrues between the expiries."""

from datetime import timedelta
from itertools import pairwise
from typing import Literal, Self

from pydantic import AwareDatetime, Field, model_validator

from essvi.document_base import DocumentPart

_DAY = timedelta(days=1)


class SessionRun(DocumentPart):
    """Trading days that open and close at the same UTC times."""

    open: AwareDatetime
    """Of the run's first session."""
    close: AwareDatetime
    weight: float = Field(gt=0, le=1e3)
    """The clock days that each of its sessions is worth."""
    days: str = Field(pattern="^1([01]*1)?$", max_length=4000)
    """A character for each 24 hours from `open` on: 1 if there is a session, 0 if there is none."""


class ClockDocument(DocumentPart):
    """A trading clock. Its unit, the clock day, is one full session and the night after it."""

    night: float = Field(ge=1e-6, le=1e3)
    """The clock days from a close to the next open."""
    closed_day: float = Field(ge=0, le=1e3)
    """What each day with no session adds to that."""
    sessions: list[SessionRun] = Field(min_length=1, max_length=1000)
    """In order. Before the first and after the last, the clock runs at its average pace."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if not all(timedelta(0) < run.close - run.open <= _DAY for run in self.sessions):
            raise ValueError("a session must close after it opens, and within 24 hours")
        if any(b.open - a.close < (len(a.days) - 1) * _DAY for a, b in pairwise(self.sessions)):
            raise ValueError("`sessions` must be in order, and not overlap")
        return self


class AnnouncementDocument(DocumentPart):
    """Earnings or the like: variance that arrives at one instant."""

    source: Literal["given", "likely"] = "given"
    """`likely`: read from a step in the term structure, which places it only between two expiries."""
    at: AwareDatetime | None
    """Null for a likely one, which is therefore no step in the clock."""
    after: AwareDatetime
    """The last expiry that does not hold it; or else `as_of`."""
    expiry: AwareDatetime | None
    """The first expiry that holds it; null if it comes after the last."""
    move: float | None = Field(ge=0)
    """The standard deviation of the return it causes: 0.05 is 5%. Null if the expiries do not imply it."""
    vol_without: float | None = Field(gt=0)
    """The at-the-money vol of `expiry` with no announcement in it."""
    step: float = Field(default=0.0, ge=0, le=1e9)
    """What the clock jumps by at `at`: clock days, or calendar days if the surface has no `clock`."""
