"""One surface from a batch of events, off the schedule."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date

import numpy as np

from essvi.engine.fit.fitting import Prices
from essvi.engine.fit.job import Job
from essvi.engine.fit.recalibrate import Calibration, recalibrate
from essvi.engine.stream.intake import Intake, event_time
from essvi.errors import InputError
from essvi.market.reference import with_reference
from essvi.market.schedule import Schedule
from essvi.market.screening.filters import Screened
from essvi.market.window.contents import View, Window
from essvi.market.wire.events import Event, Heartbeat, MarketEvent, Rates, Refused
from essvi.settings import Limits, MarketSettings
from essvi.times import to_datetime

__all__ = ["Calibration", "calibrate_events", "calibrate_view", "screen_events"]


def _trading_day(schedule: Schedule, as_of: int) -> tuple[date, int, bool]:
    """The trade date of a surface, when that day's trading began, and whether `as_of` is its close."""
    session = schedule.session(as_of - 1)
    if as_of > session.start:
        return session.trade_date, session.start, as_of == session.close
    # After a close, or on a holiday.
    day = to_datetime(as_of - 1).astimezone(schedule.zone).date()
    return day, schedule.session(schedule.previous_close(as_of - 1) - 1).start, False


def _job(events: Iterable[Event], market: MarketSettings, as_of: int | None, limits: Limits | None) -> Job:
    schedule, window = Schedule(market), Window(market, limits or Limits())
    try:
        timed, reference, spelling, ts = [], list[Event](), None, 0
        for event in events:
            if event.ts != spelling:
                ts, spelling = event_time(event), event.ts
            if not isinstance(event, MarketEvent):
                reference.append(event)
            elif type(event) is not Heartbeat:
                timed.append((event, ts))
        names = {event.underlying for event, _ in timed}
        names |= {event.underlying for event in reference if timed and not isinstance(event, Rates)}
        if len(names) != 1:
            raise InputError(f"one surface needs the events of one underlying, not of {len(names)}")
        as_of = max(ts for _, ts in timed) + 1 if as_of is None else as_of
        market = with_reference(market, reference, as_of)
        day, start, final = _trading_day(schedule, as_of)
        window.move(as_of - window.length, as_of, start)
        intake = Intake(window, schedule)
        for event, ts in timed:
            if ts < as_of:
                intake.store(event, ts)
    except Refused as refused:
        raise InputError(f"{refused.reason}: {refused}") from None
    window.move(as_of - window.length, as_of, min(start, as_of - window.length))
    return Job(names.pop(), day, final, market, window.view())


def calibrate_events(
    events: Iterable[Event],
    market: MarketSettings,
    as_of: int | None = None,
    notes: Iterable[str] = (),
    limits: Limits | None = None,
) -> Calibration:
    """The surface of one underlying's events, in any order, as of a microsecond after the last by default.

    `notes` are assumptions to state in the surface. Raises `InputError` or `FitError`.
    """
    return recalibrate(replace(_job(events, market, as_of, limits), notes=tuple(notes)))


def calibrate_view(underlying: str, view: View, market: MarketSettings, notes: Iterable[str]) -> Calibration:
    """`calibrate_events` for prices that are already a window's rows. Raises `FitError`."""
    day, _, final = _trading_day(Schedule(market), view.as_of)
    return recalibrate(Job(underlying, day, final, market, view, notes=tuple(notes)))


def screen_events(
    events: Iterable[Event], market: MarketSettings, as_of: int | None = None, limits: Limits | None = None
) -> Screened:
    """The options with their forwards, as far as they can be had with no fit."""
    with np.errstate(all="ignore"):
        job = _job(events, market, as_of, limits)
        prices = Prices(job.view, job.market)
        return prices.screen(*prices.first_round())
