"""Which attempts a worker may publish, after its own, a restatement or a reset."""

import json
from datetime import date, timedelta

from essvi.engine.outcomes import Attempt
from essvi.service.state.publication_state import PublicationState, status_text
from essvi.simulation import CLOSE
from essvi.times import DAY, HOUR, to_datetime
from tests.pricing.surfaces import surface

TODAY = date(2026, 3, 4)
YESTERDAY, TOMORROW = TODAY - timedelta(1), TODAY + timedelta(1)


def attempt(as_of, final=False, failed=False, revision=None):
    day = to_datetime(as_of).date()
    if failed:
        return Attempt("ACME", as_of, day, final, reason="empty_window")
    restated = {"revision": revision, "revision_reason": "why"} if revision else {}
    made = surface("ACME", to_datetime(as_of), status="final" if final else "intraday", **restated)
    return Attempt("ACME", as_of, day, final, made.document, made.to_json())


def after(*attempts):
    state = PublicationState()
    for one in attempts:
        is_restated = one.document and one.document.revision_reason
        state = state.after_restatement(one) if is_restated else state.after(one, status_text(one))
    return state


def test_a_trade_date_has_one_final_wherever_the_close_is_moved():
    intraday = after(attempt(CLOSE - HOUR))
    assert intraday.admits(CLOSE - 2 * HOUR, TODAY, True)
    assert not intraday.admits(CLOSE - HOUR, TODAY, False)
    assert not intraday.admits(CLOSE - DAY, YESTERDAY, True)

    final = attempt(CLOSE, final=True)
    of_the_first_release = PublicationState(CLOSE, "ok", status_text(final), CLOSE, CLOSE)
    for closed in (after(final), of_the_first_release):
        assert not any(closed.admits(CLOSE + n * HOUR, TODAY, f) for n in (-1, 0, 1) for f in (False, True))
        assert closed.admits(CLOSE + DAY, TOMORROW, True)


def test_a_failed_final_is_tried_again_only_at_a_later_close():
    failed = after(attempt(CLOSE, final=True, failed=True))
    assert [failed.admits(CLOSE + n * HOUR, TODAY, True) for n in (-1, 0, 1)] == [False, False, True]


def test_a_restatement_closes_its_own_day_and_no_other():
    state = after(attempt(CLOSE - DAY - HOUR), attempt(CLOSE, final=True, revision=1))
    assert state.final_as_of == CLOSE
    assert state.admits(CLOSE - DAY, YESTERDAY, True)
    owed = attempt(CLOSE - DAY, final=True)
    state = state.after(owed, status_text(owed))
    assert (state.admits(CLOSE, TODAY, True), state.final_as_of) == (False, CLOSE)
    assert json.loads(state.status)["revision"] == 1


def test_the_status_follows_only_the_newest_restatement_of_the_last_day():
    missed, second, third = (
        attempt(CLOSE, True, failed=True),
        *(attempt(CLOSE, True, revision=n) for n in (2, 3)),
    )
    state = after(missed, third, second, attempt(CLOSE - DAY, final=True, revision=9))
    assert (state.state, json.loads(state.status)["revision"]) == ("ok", 3)


def test_a_reset_forgets_a_clock_that_ran_ahead_but_not_todays_final():
    ahead = after(attempt(CLOSE - HOUR), attempt(CLOSE + 300 * DAY, final=True))
    assert not ahead.admits(CLOSE, TODAY, True)
    assert ahead.after_reset(CLOSE - HOUR // 2).admits(CLOSE, TODAY, True)
    assert not after(attempt(CLOSE, final=True)).after_reset(CLOSE - HOUR).admits(CLOSE, TODAY, True)
