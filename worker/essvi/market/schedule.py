"""Trading sessions, and the grid of calibration instants that ends at each close."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cache

from essvi.settings.market import MarketSettings
from essvi.settings.schedule import ALWAYS_OPEN
from essvi.times import micros, to_datetime

_ONE_DAY = timedelta(days=1)
_YEARS_A_TABLE = 20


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
    """False beyond the years the calendar knows, where every weekday is taken to trade."""


@dataclass(frozen=True, slots=True)
class _Table:
    zone: tzinfo
    opens_at: time
    closes_at: time
    first: date
    last: date
    hours: dict[date, tuple[int, int, bool]]
    """The open, the close, and whether the close is early."""


@cache
def _table(code: str, first_year: int) -> _Table:
    import exchange_calendars  # takes a second, which "24/7" need not pay

    first, last = date(first_year, 1, 1), date(first_year + _YEARS_A_TABLE - 1, 12, 31)
    try:
        calendar = exchange_calendars.get_calendar(code, start=first.isoformat(), end=last.isoformat())
    except ValueError:  # its holidays are known for only some of these years
        calendar = exchange_calendars.get_calendar(code)
        first = max(first, calendar.bound_min().date()) if calendar.bound_min() else first
        last = min(last, calendar.bound_max().date()) if calendar.bound_max() else last
        if first < last:
            calendar = exchange_calendars.get_calendar(code, start=first.isoformat(), end=last.isoformat())
    early = calendar.sessions.isin(calendar.early_closes).tolist()
    opens, closes = (calendar.opens_nanos // 1000).tolist(), (calendar.closes_nanos // 1000).tolist()
    hours = dict(zip(calendar.sessions.date, zip(opens, closes, early, strict=True), strict=True))
    return _Table(calendar.tz, calendar.open_times[-1][1], calendar.close_times[-1][1], first, last, hours)


class Schedule:
    """The first use of a calendar, or of another twenty years of it, takes about a second."""

    def __init__(self, market: MarketSettings) -> None:
        self._market = market
        self._every = micros(market.every)
        self._always = market.calendar == ALWAYS_OPEN
        self.zone: tzinfo = UTC if self._always else self._table(date(2020, 1, 1)).zone

    def _table(self, day: date) -> _Table:
        return _table(self._market.calendar, day.year - day.year % _YEARS_A_TABLE)

    def _local(self, day: date, at: time) -> int:
        return micros(datetime.combine(day, at, self.zone))

    def _regular_close(self, day: date) -> int:
        at = self._market.close
        if at is None:
            at = time(0) if self._always else self._table(day).closes_at
        return self._local(day + _ONE_DAY if at == time(0) else day, at)

    def session_on(self, day: date) -> Session | None:
        """None on a weekend or a holiday."""
        close, listed = self._regular_close(day), True
        if self._always:
            start = opens = self._regular_close(day - _ONE_DAY)
        else:
            table = self._table(day)
            listed = table.first <= day <= table.last
            if not (day in table.hours if listed else day.weekday() < 5):
                return None
            opens = self._local(day, table.opens_at)
            if listed:
                opens, official, early = table.hours[day]
                if self._market.close is None or (early and official < close):
                    close = official
            start = min(opens, self._local(day, time(0)))
            opens = opens if opens < close else start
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

    def expiry_instant(self, day: date) -> int:
        """When an option that is given only a date expires."""
        if self._market.expiry_time is not None:
            return self._local(day, self._market.expiry_time)
        session = self.session_on(day)
        return session.close if session else self._regular_close(day)
