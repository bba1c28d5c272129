"""When one underlying trades, and when it is recalibrated."""

import re
from datetime import date, time, timedelta
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, field_validator, model_validator

from essvi.calendars import is_calendar
from essvi.settings.base import Duration, PositiveDuration, Section, from_json, parse_duration

ALWAYS_OPEN = "24/7"


def _local_time(value: object) -> time:
    if isinstance(value, time) and value.tzinfo is None:
        return value
    if not (found := re.fullmatch(r"(\d{1,2}):(\d\d)(?::(\d\d))?", str(value).strip())):
        raise ValueError(f'{value!r} is not a local time of day, such as "16:00"')
    hour, minute, second = (int(part or 0) for part in found.groups())
    return time(hour, minute, second)


def _lead(value: object) -> timedelta | Literal["all"]:
    return "all" if value == "all" else parse_duration(value)


def _max_ahead(value: object) -> timedelta | Literal["off"]:
    return "off" if value == "off" else parse_duration(value)


LocalTime = Annotated[time, BeforeValidator(_local_time)]


class ScheduleSettings(Section):
    """The keys of a market that concern event time."""

    calendar: str = "XNYS"
    """An exchange_calendars code, or "24/7" (which keeps UTC)."""
    close: LocalTime | None = None
    """Local time that replaces the calendar's regular close. Midnight for "24/7" if unset."""
    holidays: Annotated[tuple[date, ...], BeforeValidator(from_json)] = ()
    """Dates with no session, besides the calendar's. List a whole year at a time past the calendar's end."""
    special_closes: Annotated[tuple[tuple[date, LocalTime], ...], BeforeValidator(from_json)] = ()
    """Days that trade and close at a local time, whatever the calendar says: `[["2027-11-26", "13:00"]]`."""
    expiry_time: LocalTime | None = None
    """Local time of an expiry given as a date. Default: that day's close."""
    window: PositiveDuration = timedelta(minutes=10)
    """How far back a surface looks."""
    lead: Annotated[timedelta | Literal["all"], PlainValidator(_lead)] = timedelta(minutes=10)
    """Recalibrate from this long before the close; "all" is the whole session."""
    every: Annotated[Duration, Field(ge=timedelta(milliseconds=100))] = timedelta(seconds=10)
    """The step between calibration instants."""
    lateness: Duration = timedelta(seconds=2)
    """How long an instant waits for events that are out of order."""
    max_jump: PositiveDuration = timedelta(minutes=2)
    """An event further than this ahead of event time is held until others confirm it."""
    max_ahead: Annotated[timedelta | Literal["off"], PlainValidator(_max_ahead)] = timedelta(minutes=1)
    """An event stamped further than this past the broker's or the worker's clock is refused; or "off"."""

    @field_validator("calendar")
    @classmethod
    def _known_calendar(cls, code: str) -> str:
        if code != ALWAYS_OPEN and not is_calendar(code):
            raise ValueError(f'{code!r} is neither "24/7" nor an exchange_calendars code, such as "XNYS"')
        return code

    @model_validator(mode="after")
    def _one_rule_a_day(self) -> Self:
        days = [*set(self.holidays), *(day for day, _ in self.special_closes)]
        if twice := sorted({day for day in days if days.count(day) > 1}):
            raise ValueError(f"{twice[0]} is given twice among `holidays` and `special_closes`")
        return self
