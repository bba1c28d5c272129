"""One underlying's event time, and the calibration instants that it passes."""

from collections.abc import Callable
from datetime import date

from essvi.market.schedule import Schedule, Session
from essvi.market.window.contents import Window
from essvi.settings import MarketSettings
from essvi.times import DAY, MINUTE, micros

LONGEST_PAUSE = 7 * DAY
"""Of a longer gap in event time, only the closes in its first and last week are reported as missed.
A week, so that a gap of decades is crossed at once while any ordinary outage is reported in full."""


class EventClock:
    """It moves the window along, and calls `calibrate` with the window cut at each instant that is due."""

    def __init__(
        self,
        market: MarketSettings,
        schedule: Schedule,
        window: Window,
        closed: list[date],
        calibrate: Callable[[Session], None],
    ) -> None:
        self._schedule, self._window, self._calibrate = schedule, window, calibrate
        self._lateness, self._every = micros(market.lateness), micros(market.every)
        self._closed = closed
        """The trade dates that have their final, and so no more instants."""
        self.session = Session(date.min, 0, 0, 0, 0)
        """That of the next instant."""
        self.now = 0
        """The latest timestamp trusted; 0 before there is one."""
        self.passed = 0
        """The last instant that time has passed: an earlier event is late."""
        self.attempted = 0
        """The last instant at which a surface was attempted."""
        self.next_step = 0
        """Until this time, `advance` would only set `now`."""

    @property
    def through(self) -> int:
        """No instant up to this one is still to come."""
        return max(self.passed, self.now - self._lateness)

    def advance(self, ts: int) -> None:
        if not self.now:
            self.now = ts
            self.resume()
        self.now = max(self.now, ts)
        if ts < self.next_step:
            return
        through, began = self.now - self._lateness, self._window.cut
        while self._window.cut <= through and (due := self.next_due()) <= through:
            self.fire(due)
            if began + LONGEST_PAUSE < due < through - LONGEST_PAUSE:
                self._seek(through - LONGEST_PAUSE)
        if self._window.cut <= through:
            self.passed = self._schedule.instant_after(self.session, through) - self._every
        self.resume()

    def resume(self) -> None:
        """Takes up the schedule where `now` and `passed` stand."""
        if self.now:
            self._seek(self.through)

    def next_due(self) -> int:
        """The first instant that has something new to use, or else the close."""
        cut = self._window.cut
        news = self._window.earliest(max(self.attempted, cut - self._window.length))
        if news is None:
            return self.session.close
        return max(cut, self._schedule.instant_after(self.session, news))

    def fire(self, instant: int) -> None:
        if instant != self._window.cut:
            self._move(instant)
        self._calibrate(self.session)
        self.passed = self.attempted = instant
        self._seek(instant)

    def _seek(self, after: int) -> None:
        """Makes the first instant after `after` the next one."""
        if not self.session.start <= after < self.session.close:
            self.session = self._schedule.session(after)
        while self.session.trade_date in self._closed:
            self.session = self._schedule.session(self.session.close)
        self._move(self._schedule.instant_after(self.session, after))

    def _move(self, cut: int) -> None:
        # The horizon moves by whole minutes of event time, so the window depends on the log alone.
        minute = self.now // MINUTE * MINUTE
        self._window.move(min(cut, minute) - self._window.length, cut, self.session.start)
        self.next_step = min(cut + self._lateness, minute + MINUTE)
