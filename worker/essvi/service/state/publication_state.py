"""Where an underlying's output stands. It is committed with each attempt, so it outlives its worker."""

from datetime import date
from typing import Literal

from msgspec import Struct, structs
from pydantic import ValidationError

from essvi.engine.outcomes import Attempt
from essvi.keys import StatusDocument
from essvi.publication_order import PublicationKey
from essvi.times import DAY, to_datetime

SPLIT = "split_underlying"
TOO_LARGE = "too_large"
SERVICE_FAILURE_REASONS = (SPLIT, TOO_LARGE)

State = Literal["ok", "degraded", "withheld", "failed"]


def state_of(attempt: Attempt) -> State:
    if attempt.text is not None:
        return "degraded" if attempt.breaches else "ok"
    return "withheld" if attempt.reason in ("withheld", SPLIT) else "failed"


def status_text(attempt: Attempt, reset_at: int = 0) -> str:
    """What the status key holds."""
    document = attempt.document
    return StatusDocument(
        underlying=attempt.underlying,
        as_of=to_datetime(attempt.as_of),
        trade_date=attempt.trade_date,
        final=attempt.final,
        state=state_of(attempt),
        reason=attempt.reason,
        detail=attempt.detail,
        breaches=list(attempt.breaches),
        revision=document.revision if document and document.revision_reason is not None else None,
        reset_at=to_datetime(reset_at) if reset_at else None,
    ).model_dump_json()


class PublicationState(Struct, frozen=True):
    """Instants are microseconds, and 0 for never. The figures are those of the last surface."""

    attempt_as_of: int = 0
    """Of the workers' own last attempt. A restatement leaves it, as an earlier close may still be owed."""
    state: State = "ok"
    status: str = ""
    surface_as_of: int = 0
    final_as_of: int = 0
    mean_error_bp: float | None = None
    inside_spread: float | None = None
    options: int | None = None
    final_date: date | None = None
    """The last trade date for which the workers published a final. The first release did not store it."""
    restated: tuple[date, ...] = ()
    """Later trade dates whose final `essvi restate` has made."""
    reset_at: int = 0
    stale_feed: bool = False
    """Whether the last attempt found that the feed had stalled."""

    def admits(self, as_of: int, trade_date: date, final: bool) -> bool:
        """Whether a worker may publish this attempt: none comes twice, and a trade date has one final."""
        if trade_date in self.restated or trade_date <= self._closed_through():
            return False
        if as_of > self.attempt_as_of:
            return True
        # The settings may have moved the close to before the day's last intraday attempt.
        last = self._last_status() if final else None
        return last is not None and last.trade_date == trade_date and not last.final

    def after(self, attempt: Attempt, status: str) -> "PublicationState":
        """After a worker's own attempt."""
        closed = attempt.trade_date if attempt.final and attempt.text is not None else self._closed_through()
        # A worker that is behind may still owe a day before one that was restated.
        is_overtaken = any(day > attempt.trade_date for day in self.restated)
        return structs.replace(
            self if is_overtaken else self._showing(attempt, status),
            attempt_as_of=max(attempt.as_of, self.attempt_as_of),
            final_date=closed,
            restated=tuple(day for day in self.restated if day > closed),
        )

    def after_restatement(self, attempt: Attempt) -> "PublicationState":
        """After a final from `essvi restate`. It is harmless to apply one twice, or an older one late."""
        assert attempt.document is not None
        day, closed, last = attempt.trade_date, self._closed_through(), self._last_status()
        noted = structs.replace(
            self,
            final_as_of=max(attempt.as_of, self.final_as_of),
            final_date=closed,
            restated=tuple(sorted({*self.restated, day})) if day > closed else self.restated,
        )
        if last is None:
            is_newest = PublicationKey.of(attempt.document) > PublicationKey(self.attempt_as_of)
        else:
            is_newest = (day, attempt.document.revision) > (last.trade_date, last.revision or 0)
        return noted._showing(attempt, status_text(attempt, self.reset_at)) if is_newest else noted

    def after_reset(self, now: int) -> "PublicationState":
        """Forgets the attempts that a wrong clock made ahead of time. Today's final stays the only one."""
        # No calendar's trade date is more than a day ahead of UTC.
        closed, is_credible = self._closed_through(), self.final_as_of <= now + DAY
        return structs.replace(
            self,
            attempt_as_of=min(self.surface_as_of, now),
            surface_as_of=min(self.surface_as_of, now),
            final_as_of=self.final_as_of if is_credible else 0,
            final_date=closed if is_credible else date.min,
            reset_at=now,
        )

    def _showing(self, attempt: Attempt, status: str) -> "PublicationState":
        stale_feed = "stale_feed" in attempt.breaches
        attempted = structs.replace(self, state=state_of(attempt), status=status, stale_feed=stale_feed)
        if attempt.document is None or attempt.text is None:
            return attempted
        fit = attempt.document.fit
        return structs.replace(
            attempted,
            surface_as_of=max(attempt.as_of, self.surface_as_of),
            final_as_of=max(attempt.as_of, self.final_as_of) if attempt.final else self.final_as_of,
            mean_error_bp=fit.mean_error_bp,
            inside_spread=fit.inside_spread,
            options=fit.options,
        )

    def _closed_through(self) -> date:
        if self.final_date is not None:
            return self.final_date
        last = self._last_status()
        return last.trade_date if last and last.final and last.reason is None else date.min

    def _last_status(self) -> StatusDocument | None:
        try:
            return StatusDocument.model_validate_json(self.status) if self.status else None
        except ValidationError:
            return None
