"""Counting and logging outcomes, once they are committed."""

from essvi.engine.outcomes import Attempt, Notice
from essvi.service.kafka.publisher import Publication
from essvi.service.telemetry.logs import Log
from essvi.service.telemetry.metrics import Metrics
from essvi.times import to_text

log = Log(__name__)


def record_outcomes(publication: Publication, metrics: Metrics) -> None:
    refusals = []
    for outcome in publication.outcomes:
        metrics.count(outcome)
        if isinstance(outcome, Attempt):
            _log_attempt(outcome)
        elif isinstance(outcome, Notice):
            _log_notice(outcome)
        else:
            refusals.append(outcome)
    if refusals:
        first = refusals[0]
        log.warning(
            "dead letters",
            partition=publication.partition,
            count=sum(refusal.count for refusal in refusals),
            first_offset=first.offset,
            first_reason=first.reason,
            first_detail=first.detail,
        )


def _log_notice(notice: Notice) -> None:
    # Two lines of code, so that many changes of settings cannot use up the resets' share of the log.
    if notice.reason == "reset":
        log.warning("reset", underlying=notice.underlying, detail=notice.detail)
    else:
        log.warning("settings changed", underlying=notice.underlying, detail=notice.detail)


def _log_attempt(attempt: Attempt) -> None:
    which = {"underlying": attempt.underlying, "as_of": to_text(attempt.as_of)}
    if attempt.document is not None:
        fit = attempt.document.fit
        write, message = (log.info, "final") if attempt.final else (log.debug, "surface")
        error_bp = round(fit.mean_error_bp, 2)
        write(message, **which, options=fit.options, mean_error_bp=error_bp, breaches=attempt.breaches)
    elif attempt.final:
        log.error("no final", **which, reason=attempt.reason, detail=attempt.detail)
    else:
        log.warning("no surface", **which, reason=attempt.reason, detail=attempt.detail)
