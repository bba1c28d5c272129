"""Dropping what a restored underlying holds but its settings no longer bear out, and saying so."""

from collections.abc import Iterator

from essvi.engine.outcomes import Attempt, Notice, Outcome
from essvi.engine.stream.jump_guard import JumpGuard
from essvi.engine.stream.lookahead import Lookahead
from essvi.engine.stream.snapshot import Basis
from essvi.engine.stream.underlying import Underlying
from essvi.times import to_text


def reconcile(underlying: Underlying, basis: Basis) -> Iterator[Outcome]:
    """Nothing, if the settings make the same of the state as before."""
    changes = [*_drop_prices(underlying, basis)]
    if basis.close and underlying.clock.session.close != basis.close:
        changes.append(
            f"the next close was {to_text(basis.close)}, and is {to_text(underlying.clock.session.close)}"
        )
    if changes:
        yield Notice(underlying.name, "settings_changed", "; ".join(changes), underlying.last_offset)
    if basis.close:
        yield from _missed_close(underlying, basis)


def _drop_prices(underlying: Underlying, basis: Basis) -> Iterator[str]:
    window, premium, meaning = (
        underlying.window,
        underlying.market.premium,
        underlying.intake.contracts.meaning,
    )
    # A feed's own instant may be the same as one that a date gave. Its rows cannot be told apart, and go too.
    moved = {
        instant for day, root, instant in basis.dated if meaning(day, root, underlying.name)[0] != instant
    }
    dropped = window.drop_prices(window.strikes.keys() if premium != basis.premium else moved)
    if dropped:
        underlying.surfaces.prices_dropped_at = underlying.clock.now
    for expiry in moved:
        window.carries.pop(expiry, None)
    if premium != basis.premium:
        waiting = len(underlying.admission.held.events) + underlying.lookahead.size
        underlying.admission.held, underlying.lookahead = JumpGuard(), Lookahead()
        underlying.surfaces.previous = None
        yield f"`premium` was {basis.premium}: the warm start and {dropped + waiting:,} prices were dropped"
    elif moved:
        yield f"{len(moved)} expiry dates now mean other instants: {dropped:,} prices were dropped"


def _missed_close(underlying: Underlying, basis: Basis) -> Iterator[Attempt]:
    """A close that has moved to before the event time has lost its window."""
    schedule = underlying.schedule
    session = schedule.session(schedule.previous_close(underlying.clock.through) - 1)
    if session.trade_date >= basis.trade_date and session.trade_date not in underlying.surfaces.closed:
        detail = "the settings moved the close to a time that had passed; `essvi restate` can make its final"
        yield Attempt(
            underlying.name, session.close, session.trade_date, True, reason="empty_window", detail=detail
        )
