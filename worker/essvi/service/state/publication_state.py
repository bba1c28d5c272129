"""Where an underlying's output stands. It is committed with each attempt, so it outlives its worker."""

from typing import Literal

from msgspec import Struct, structs

from essvi.engine.outcomes import Attempt
from essvi.keys import StatusDocument
from essvi.times import to_datetime

SPLIT = "split_underlying"
TOO_LARGE = "too_large"
SERVICE_FAILURE_REASONS = (SPLIT, TOO_LARGE)

State = Literal["ok", "degraded", "withheld", "failed"]


def state_of(attempt: Attempt) -> State:
    if attempt.text is not None:
        return "degraded" if attempt.breaches else "ok"
    return "withheld" if attempt.reason in ("withheld", SPLIT) else "failed"


def status_text(attempt: Attempt) -> str:
    """What the status key holds."""
    return StatusDocument(
        underlying=attempt.underlying,
        as_of=to_datetime(attempt.as_of),
        trade_date=attempt.trade_date,
        final=attempt.final,
        state=state_of(attempt),
        reason=attempt.reason,
        detail=attempt.detail,
        breaches=list(attempt.breaches),
    ).model_dump_json()


class PublicationState(Struct, frozen=True):
    """Instants are microseconds, and 0 for never. The figures are those of the last surface."""

    attempt_as_of: int = 0
    state: State = "ok"
    status: str = ""
    surface_as_of: int = 0
    final_as_of: int = 0
    mean_error_bp: float | None = None
    inside_spread: float | None = None
    options: int | None = None

    def after(self, attempt: Attempt, status: str) -> "PublicationState":
        attempted = structs.replace(self, attempt_as_of=attempt.as_of, state=state_of(attempt), status=status)
        if attempt.document is None or attempt.text is None:
            return attempted
        fit = attempt.document.fit
        return structs.replace(
            attempted,
            surface_as_of=attempt.as_of,
            final_as_of=attempt.as_of if attempt.final else self.final_as_of,
            mean_error_bp=fit.mean_error_bp,
            inside_spread=fit.inside_spread,
            options=fit.options,
        )
