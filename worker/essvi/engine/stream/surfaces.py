"""One underlying's attempts at a surface, and what each takes over from before."""

from collections.abc import Callable
from datetime import date

from essvi.engine.fit.job import Job, Previous
from essvi.engine.outcomes import Attempt, Outcome
from essvi.engine.stream.curves import Curves
from essvi.market.reference import ReferenceLog, amended
from essvi.market.schedule import Session
from essvi.market.window.contents import Window
from essvi.settings import MarketSettings
from essvi.times import to_text

_FINALS_KEPT = 32
"""Trade dates remembered as closed: more than a reset or a change of calendar can take time back by."""


class Surfaces:
    def __init__(
        self,
        name: str,
        market: MarketSettings,
        window: Window,
        curves: Curves,
        recalibrate: Callable[[Job], Attempt],
        emit: Callable[[Outcome], None],
    ) -> None:
        self._name, self._market, self._window, self._curves = name, market, window, curves
        self._recalibrate, self._emit = recalibrate, emit
        self.previous: Previous | None = None
        self.closed: list[date] = []
        """The trade dates that have a final."""
        self.reference = ReferenceLog()
        self.reference_limit: tuple[int, int] | None = None
        """Set while events that have waited are let in: the `reference_arrivals` of when they came."""
        self.prices_dropped_at = 0
        """The event time at which changed settings last cost the window some prices."""

    def reference_arrivals(self) -> tuple[int, int]:
        curve = self._curves.of(self._market)
        return self.reference.arrivals, curve.arrivals if curve else 0

    def attempt(self, session: Session) -> None:
        """At the window's cut."""
        market, view, notes = self._market, self._window.view(), []
        own, shared = self.reference_limit or self.reference_arrivals()
        curve = self._curves.of(market)
        rates = curve.standing(view.as_of, shared) if curve else []
        if not session.listed:
            notes.append(f"The calendar {market.calendar} lists no holidays for this year.")
        if market.curve and not rates:
            notes.append(f"No `rates` event has come for the curve {market.curve}.")
        if view.as_of - self._window.length <= self.prices_dropped_at:
            notes.append(
                f"Prices up to {to_text(self.prices_dropped_at)} were dropped as the settings changed."
            )
        market = amended(market, [*self.reference.standing(view.as_of, own), *rates])
        final = view.as_of == session.close
        job = Job(self._name, session.trade_date, final, market, view, self.previous, tuple(notes))
        attempt = self._recalibrate(job)
        if attempt.document is not None:
            self.previous = Previous.of(attempt.document)
            if final:
                self.closed[:] = [*self.closed[1 - _FINALS_KEPT :], session.trade_date]
        self._emit(attempt)
