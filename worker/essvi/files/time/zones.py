"""Time zones, as files and users spell them."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from essvi.errors import InputError
from essvi.files.columns.groups import distinct
from essvi.model.arrays import Ints
from essvi.text import quoted
from essvi.times import MINUTE, micros

# People write "EST" all year, but a browser means it. IST and CST are left out: each has several meanings.
_HOURS = {
    **dict.fromkeys(("Z", "UTC", "GMT", "UT", "WET"), 0),
    "EST": -5,
    "EDT": -4,
    "HNE": -5,
    "HAE": -4,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "BST": 1,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "MSK": 3,
    "HKT": 8,
    "SGT": 8,
    "JST": 9,
    "KST": 9,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
    "BRT": -3,
}
_REGIONS = {"ET": "America/New_York", "CT": "America/Chicago", "PT": "America/Los_Angeles"}
ZONE = re.compile(
    r"(?:(?:GMT|UTC|Гринуич|غرينتش) ?|(?P<clock>:\d\d(?:[.,]\d+)?(?: ?[AaPp][Mm])?) ?|^)"
    r"(?P<sign>[-+])(?P<hours>\d\d?)(?:[:.]?(?P<minutes>\d\d))?(?![\d/-])"
    rf"|(?<![A-Za-z])(?P<name>{'|'.join([*_HOURS, *_REGIONS])}|[A-Z][a-z]+/[A-Z][A-Za-z_/]+)(?![A-Za-z])"
)
_STEP = 15 * MINUTE  # every zone changes its clocks on a quarter of an hour


def zone_of(found: re.Match[str]) -> tzinfo:
    """The zone of a match of `ZONE`. Raises `ValueError`."""
    if not (name := found["name"]):
        offset = timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
        return timezone(-offset if found["sign"] == "-" else offset)
    if name in _HOURS:
        return timezone(timedelta(hours=_HOURS[name]))
    try:
        return ZoneInfo(_REGIONS.get(name, name))
    except (ZoneInfoNotFoundError, OSError):
        raise ValueError(f"names the unknown zone {name}") from None


def parse_zone(name: str) -> tzinfo:
    """The value of --zone."""
    try:
        found = ZONE.fullmatch(name) or ZONE.fullmatch(name.upper())
        return zone_of(found) if found else ZoneInfo(name)
    except (ValueError, ZoneInfoNotFoundError, OSError):
        raise InputError(f"--zone {quoted(name)} is unknown; write UTC, +05:30 or America/New_York") from None


def _offsets(times: Ints, zone: tzinfo, local: bool) -> Ints:
    if isinstance(zone, timezone):
        return np.full(times.shape, micros(zone.utcoffset(None)))
    steps, which = distinct(times // _STEP)
    offsets = []
    for step in steps.tolist():
        utc = datetime.fromtimestamp(0, UTC) + timedelta(microseconds=step * _STEP)
        zoned = utc.replace(tzinfo=zone) if local else utc.astimezone(zone)
        offsets.append(micros(zoned.utcoffset() or timedelta(0)))
    return np.array(offsets, np.int64)[which]


def from_local(clock: Ints, zone: tzinfo) -> Ints:
    """Readings of a zone's clock as instants."""
    return clock - _offsets(clock, zone, local=True)


def to_local(instants: Ints, zone: tzinfo) -> Ints:
    return instants + _offsets(instants, zone, local=False)
