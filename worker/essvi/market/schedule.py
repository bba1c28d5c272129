"""Trading sessions, and the grid of calibration instants that ends at each close."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo

from essvi.calendars import YEARS_A_TABLE, Calendar, calendar
from essvi.market.roots import AFTERNOON_ROOTS, MORNING, MORNING_ROOTS, Series, plain_root, series_of
from essvi.settings.market import MarketSettings
from essvi.settings.schedule import ALWAYS_OPEN
from essvi.times import micros, to_datetime

_ONE_DAY = timedelta(days=1)
_ANY_DAY = date(2020, 1, 1)
"""For what is the same in every table of a calendar."""
_NEW_YORK = ZoneInfo("America/New_York")
_NOON, _AM_SETTLEMENT, _PM_SETTLEMENT = time(12), time.fromisoformat(MORNING), time(16)


@dataclass(frozen=True, slots=True)
class Session:
    """One trading day. Instants are microseconds since the epoch."""

    trade_date: date
    start: int
    """When the trading day begins: local midnight, an earlier open, or the last close of a 24/7 market."""
    opens: int
    first_instant: int
    close: int
    listed: bool = True
    """False where the holidays are not known, so that any weekday may be taken to trade."""


class Schedule:
    """The first use of a calendar on a machine, or of another twenty years of it, takes about a second."""

    def __init__(self, market: MarketSettings) -> None:
        self._market = market
        self._every = micros(market.every)
        self._always = market.calendar == ALWAYS_OPEN
        self._special_closes = dict(market.special_closes)
        self.zone: tzinfo = UTC if self._always else ZoneInfo(self._table(_ANY_DAY).zone)
        self._known_until = None if self._always else self._table(_ANY_DAY).known_until
        years = {day.year for day in market.holidays}
        while self._known_until and self._known_until.year + 1 in years:
            self._known_until = date(self._known_until.year + 1, 12, 31)

    def holidays_known_until(self) -> date | None:
        """None if they never end. Each following year in which `holidays` has a date counts as known."""
        return self._known_until

    def _table(self, day: date) -> Calendar:
        return calendar(self._market.calendar, day.year - day.year % YEARS_A_TABLE)

    def _local(self, day: date, at: time) -> int:
        return micros(datetime.combine(day, at, self.zone))

    def _regular_close(self, day: date) -> int:
        at = self._special_closes.get(day, self._market.close)
        if at is None:
            at = time(0) if self._always else self._table(day).closes_at
        return self._local(day + _ONE_DAY if at == time(0) else day, at)

    def _hours(self, day: date) -> tuple[int, int] | None:
        """The open and the close of an exchange."""
        table, special = self._table(day), day in self._special_closes
        covered = table.first <= day <= table.last
        if covered and (hours := table.hours.get(day.toordinal())):
            opens, official, early = hours
            if self._market.close is None and not special:
                return opens, official
            close = self._regular_close(day)
            return opens, min(official, close) if early and not special else close
        if special or (not covered and day.weekday() < 5):
            return self._local(day, table.opens_at), self._regular_close(day)
        return None

    def session_on(self, day: date) -> Session | None:
        """None on a weekend or a holiday."""
        if day in self._market.holidays:
            return None
        if self._always:
            start = opens = self._regular_close(day - _ONE_DAY)
            close, listed = self._regular_close(day), True
        elif hours := self._hours(day):
            opens, close = hours
            start = min(opens, self._local(day, time(0)))
            opens = opens if opens < close else start
            listed = self._table(day).first <= day <= (self._known_until or date.max)
        else:
            return None
        reach = close - opens - 1 if self._market.lead == "all" else micros(self._market.lead)
        reach = min(reach, close - start - 1)
        return Session(day, start, opens, close - reach // self._every * self._every, close, listed)

    def session(self, instant: int) -> Session:
        """The first session whose close is after `instant`."""
        day = to_datetime(instant).astimezone(self.zone).date() - _ONE_DAY
        while (session := self.session_on(day)) is None or session.close <= instant:
            day += _ONE_DAY
        return session

    def previous_close(self, instant: int) -> int:
        """The last close at or before `instant`."""
        day = to_datetime(instant).astimezone(self.zone).date() + _ONE_DAY
        while (session := self.session_on(day)) is None or session.close > instant:
            day -= _ONE_DAY
        return session.close

    def instant_after(self, session: Session, instant: int) -> int:
        """The session's first grid instant after `instant`; its close if there is none."""
        steps = max(session.close - instant - 1, 0) // self._every
        return max(session.close - steps * self._every, session.first_instant)

    def expiry_instant(self, day: date, root: str | None = None) -> int:
        """When an option that is given only a date expires.

        A root that is known to settle at the open or the close overrules an `expiry_time` in the other half
        of the day, as one underlying may have both.
        """
        at, root = self._market.expiry_time, plain_root(root) if root else ""
        if root in MORNING_ROOTS and (at is None or at >= _NOON):
            return micros(datetime.combine(day, _AM_SETTLEMENT, _NEW_YORK))
        if root in AFTERNOON_ROOTS and (at is None or at < _NOON):
            usual = micros(datetime.combine(day, _PM_SETTLEMENT, _NEW_YORK))
            hours = self._table(day).hours.get(day.toordinal()) if self.zone is _NEW_YORK else None
            return min(hours[1], usual) if hours else usual
        if at is not None:
            return self._local(day, at)
        session = self.session_on(day)
        return session.close if session else self._regular_close(day)

    def series(self, root: str, underlying: str) -> Series:
        """Whether an option of this root is a standard one."""
        return series_of(root, underlying, self.zone is _NEW_YORK, self._market.futures)
