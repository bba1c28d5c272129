"""A surface's clock and announcements, from the market's sessions and the fitted term structure.

Between two expiries that hold no announcement, variance accrues at an ordinary pace. What an interval
gains beyond the pace of the intervals around it is the variance of the announcements in it.
"""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import date, time, timedelta
from functools import lru_cache
from itertools import pairwise
from math import hypot, inf, sqrt
from statistics import median
from typing import Any, NamedTuple

from essvi.document import NEWEST_SCHEMA, SCHEMA
from essvi.document.clock import AnnouncementDocument, ClockDocument, SessionRun
from essvi.market.schedule import Schedule, Session
from essvi.model.arrays import Floats, Ints, floats
from essvi.model.clock import Clock
from essvi.pricing.curves import sessions_clock
from essvi.settings import MarketSettings
from essvi.settings.schedule import ALWAYS_OPEN
from essvi.times import DAY, HOUR, YEAR, micros, to_datetime

_NIGHT = 0.45
"""The share of a day's variance from the close to the open. SPX's morning and evening expiries of one
date imply 0.34 to 0.53 of it, on five days from 2019 to 2026."""
_FULL_NIGHT = 17.5 * HOUR
"""New York's night, on which `_NIGHT` was measured. A shorter one gets less, in proportion."""
_CLOSED_DAY = 0.1
"""What a day with no session adds. On left-out expiries it does better overall than 0 or 0.2, and
fitting it to each surface gains nothing."""
_DAYS_BEFORE, _DAYS_AFTER = 14, 366
"""The sessions to list: from before the longest holiday, to where a weekend is 0.3% of a vol."""

_NEIGHBOURS = 3
"""The ordinary pace is the median of so many nearby intervals: the fewest that outvote an odd one."""
_MOST_SHARE = 0.999
"""Of an interval's variance, the most that announcements may be. Chosen only to keep a step finite."""
_LIKELY_WITHIN = 125 * DAY
"""A quarter and one monthly expiry: the next earnings are never later."""
_LIKELY_DAYS = 4.0
"""The ordinary days that a likely announcement must be worth. A central bank's day adds one or two."""
_LIKELY_RATIO = 1.4
"""How much faster than both neighbours its interval must be. A judgement, against ordinary term structure."""
_CALENDAR_RATIO = 1.1
"""The same on the calendar, where a weekend dilutes a step. A vol that is flat there shows none."""
_LEAST_TREND = 1.3
"""The first interval has one neighbour, so it must be faster by this much more. Also a judgement."""
_LIKELY_ERRORS = 3.0
"""The standard errors by which its variance must be above 0."""


class _Sessions(NamedTuple):
    document: ClockDocument | None
    readings: Clock
    """By years from the instant `origin`."""
    origin: int


_CALENDAR = _Sessions(None, Clock.calendar(), 0)


def _runs(sessions: list[Session], full_length: float, full_weight: float) -> list[SessionRun]:
    """A short session is worth its share of a full one."""
    groups = [[sessions[0]]]
    for session in sessions[1:]:
        first = groups[-1][0]
        later = session.opens - first.opens
        if later % DAY == 0 and session.close - first.close == later:
            groups[-1].append(session)
        else:
            groups.append([session])
    runs = []
    for first, *others in groups:
        held = {0, *((session.opens - first.opens) // DAY for session in others)}
        # A session around the clock has 25 hours on the day that summer time ends.
        opens = max(first.opens, first.close - DAY)
        runs.append(
            SessionRun(
                open=to_datetime(opens),
                close=to_datetime(first.close),
                weight=float(f"{full_weight * (first.close - opens) / full_length:.4g}"),
                days="".join("01"[day in held] for day in range(max(held) + 1)),
            )
        )
    return runs


@lru_cache(maxsize=64)
def _trading_clock(calendar: str, close: time | None, day: date) -> _Sessions:
    """The clock that every surface of one UTC day publishes."""
    schedule = Schedule(MarketSettings(calendar=calendar, close=close))
    days = (day + timedelta(days=n) for n in range(-_DAYS_BEFORE, _DAYS_AFTER))
    sessions = [session for each in days if (session := schedule.session_on(each))]
    length = median(session.close - session.opens for session in sessions)
    night = round(_NIGHT * min(max(DAY - length, HOUR) / _FULL_NIGHT, 1.0), 4)
    document = ClockDocument(
        night=night, closed_day=_CLOSED_DAY, sessions=_runs(sessions, length, 1.0 - night)
    )
    return _Sessions(document, sessions_clock(document, sessions[0].opens), sessions[0].opens)


def _sessions(market: MarketSettings, as_of: int) -> _Sessions:
    """A market that never closes trades on the calendar."""
    if market.calendar == ALWAYS_OPEN:
        return _CALENDAR
    return _trading_clock(market.calendar, market.close, to_datetime(as_of).date())


class _Intervals:
    """From `as_of` to the first expiry, and from each expiry to the next."""

    def __init__(self, clock: _Sessions, as_of: int, expiries: Ints, theta: Floats) -> None:
        self.edges: list[int] = [as_of, *expiries.tolist()]
        self.theta: list[float] = [0.0, *theta.tolist()]
        readings = clock.readings((floats(self.edges) - clock.origin) / YEAR).tolist()
        self.days: list[float] = [b - a for a, b in pairwise(readings)]
        self.paces = [(b - a) / days for (a, b), days in zip(pairwise(self.theta), self.days, strict=True)]

    def years(self, index: int) -> float:
        return (self.edges[index + 1] - self.edges[0]) / YEAR

    def excess(self, index: int, busy: Sequence[int]) -> float | None:
        """The variance beyond the ordinary pace. None if every interval is `busy` with an announcement."""
        quiet = sorted((n for n in range(len(self.days)) if n not in busy), key=lambda n: abs(n - index))
        pace = median(self.paces[n] for n in quiet[:_NEIGHBOURS]) if quiet else 0.0
        if not pace > 0.0:
            return None
        return min(max(self.paces[index] - pace, 0.0), _MOST_SHARE * self.paces[index]) * self.days[index]

    def describe(
        self, index: int, variance: float | None, so_far: float, **fields: Any
    ) -> AnnouncementDocument:
        """`so_far` is the variance of all the announcements up to the interval's end."""
        held, implied = index < len(self.days), variance is not None
        return AnnouncementDocument(
            after=to_datetime(self.edges[index]),
            expiry=to_datetime(self.edges[index + 1]) if held else None,
            move=None if variance is None else sqrt(variance),
            vol_without=sqrt((self.theta[index + 1] - so_far) / self.years(index)) if implied else None,
            **fields,
        )


def _given(spans: _Intervals, instants: list[int], futures: bool) -> list[AnnouncementDocument]:
    """Those of one interval share its excess evenly. Expiries on different futures imply none."""
    places, found, so_far = [bisect_right(spans.edges, at) - 1 for at in instants], [], 0.0
    for index in dict.fromkeys(places):
        own = [at for at, place in zip(instants, places, strict=True) if place == index]
        excess = None if futures or index == len(spans.days) else spans.excess(index, places)
        step = 0.0
        if excess:
            so_far += excess
            step = excess / (spans.paces[index] - excess / spans.days[index])
        each = None if excess is None else excess / len(own)
        found += [spans.describe(index, each, so_far, at=to_datetime(at), step=step / len(own)) for at in own]
    return found


def _likely(spans: _Intervals, vol_error: Floats) -> list[AnnouncementDocument]:
    """The plainest step, if there is one. The last interval has nothing after it to stand out from."""
    paces, steps = spans.paces, []
    if len(paces) < 3:
        return []
    plain = [
        (b - a) / (end - start)
        for (a, start), (b, end) in pairwise(zip(spans.theta, spans.edges, strict=True))
    ]
    # After a sharp fall the first interval is the fastest too, but it continues the trend of the next two.
    trend = paces[1] * max(_LEAST_TREND, paces[1] / paces[2] if paces[2] > 0.0 else inf)
    for index in range(min(bisect_right(spans.edges, spans.edges[0] + _LIKELY_WITHIN), len(paces)) - 1):
        if not paces[index] > _LIKELY_RATIO * max(paces[index - 1] if index else trend, paces[index + 1]):
            continue
        if not plain[index] > _CALENDAR_RATIO * max(plain[index - 1] if index else 0.0, plain[index + 1]):
            continue
        excess = spans.excess(index, [index]) or 0.0
        ends = range(max(index - 1, 0), index + 1)
        error = hypot(*(2.0 * sqrt(spans.theta[n + 1] * spans.years(n)) * vol_error[n] for n in ends))
        ordinary = paces[index] - excess / spans.days[index]
        if excess > max(_LIKELY_DAYS * ordinary, _LIKELY_ERRORS * error):
            steps.append((excess, index))
    if not steps:
        return []
    excess, index = max(steps)
    return [spans.describe(index, excess, excess, source="likely", at=None)]


def announcements(
    market: MarketSettings, as_of: int, expiries: Ints, theta: Floats, vol_error: Floats
) -> list[AnnouncementDocument]:
    """Those of `market` that are still to come; or if it has none, the likeliest that the slices show.

    The arrays are by slice, and `vol_error` is the standard error of its at-the-money vol.
    """
    instants = sorted({at for each in market.announcements if (at := micros(each)) >= as_of})
    if instants:
        clock = _sessions(market, as_of) if market.clock == "trading" else _CALENDAR
        return _given(_Intervals(clock, as_of, expiries, theta), instants, market.futures)
    if market.futures:
        return []
    # Whatever clock is published, the days after a weekend must not pass for a step.
    return _likely(_Intervals(_sessions(market, as_of), as_of, expiries, theta), vol_error)


def variance_without(expiries: Ints, theta: Floats, found: Sequence[AnnouncementDocument]) -> Floats:
    """Each slice's θ, less the announcements that it holds."""
    return floats(
        theta - sum((expiries >= micros(a.expiry)) * a.move**2 for a in found if a.expiry and a.move)
    )


def clock_fields(market: MarketSettings, as_of: int, found: list[AnnouncementDocument]) -> dict[str, Any]:
    """The document's `clock` and `announcements`, and the `schema` that a reader needs."""
    clock = _sessions(market, as_of).document if market.clock == "trading" else None
    is_new = market.futures or clock is not None or any(each.step for each in found)
    return {"clock": clock, "announcements": found, "schema": NEWEST_SCHEMA if is_new else SCHEMA}
