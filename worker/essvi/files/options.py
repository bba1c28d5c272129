"""What a user can say about a file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Literal, get_args

from essvi.errors import InputError
from essvi.names import name_fault
from essvi.text import quoted

DateOrder = Literal["dmy", "mdy", "ymd"]
Prices = Literal["cash", "coin", "vol"]


_ORDINALS = {"first": 0, "second": 1, "third": 2, "fourth": 3, "last": -1}
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday")


def parse_expiry_day(text: str) -> tuple[int, int]:
    """Of a month's days with one weekday, the index of the one meant; and that weekday, from Monday as 0."""
    ordinal, _, weekday = text.strip().lower().replace(" ", "-").partition("-")
    if ordinal not in _ORDINALS or weekday not in _WEEKDAYS:
        raise InputError(
            f"--expiry-day takes a day such as third-friday or last-thursday, not {quoted(text)}"
        )
    return _ORDINALS[ordinal], _WEEKDAYS.index(weekday)


@dataclass(frozen=True)
class ChainOptions:
    """Facts that a file lacks or leaves ambiguous. Each is the command-line flag of the same name."""

    underlying: str | None = None
    """Which of the file's underlyings is meant, or its name if the file gives none."""
    as_of: str | datetime | date | None = None
    """The quote time of a snapshot, or the instant to pick from a series. A date means its close."""
    spot: float | None = None
    """The price of the underlying; replaces the file's."""
    expiry: str | datetime | date | None = None
    """The expiry, for a file of one expiry that does not state it."""
    right: str | None = None
    """C or P, for a file of calls alone or puts alone that does not say which."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """Role → column name, for columns that are not recognised. An empty name leaves the role unused."""
    prices: Prices | None = None
    """What bids and asks are: money, fractions of the forward, or implied volatilities."""
    zone: str | None = None
    """The zone of times that have none."""
    date_order: DateOrder | None = None
    """How to read a date such as 03/04/05."""
    decimal: str | None = None
    """The decimal mark: "." or ","."""
    encoding: str | None = None
    """The code page of a file that is not in Unicode, such as "cp1251"."""
    sheet: str | None = None
    """The sheet of a workbook. Default: the first that holds a chain."""
    market: Mapping[str, object] = field(default_factory=dict)
    """Market settings, such as `window` or `butterfly`, that override both the file and the settings."""
    on_progress: Callable[[float], None] | None = None
    """Told again and again what share of a chain file has been read."""
    companions: tuple[Path, ...] = ()
    """DBN files that hold the definitions or the underlying's prices for another. It has no flag."""
    price_scale: float | None = None
    """What the file's prices are divided by: a contract's multiplier, or 1e9 for such a fixed point."""
    strike_scale: float | None = None
    """What the file's strikes are divided by."""
    expiry_day: str | None = None
    """The day of an expiry that is given as a month, as in "third-friday" or "last-thursday"."""
    on_explain: Callable[[str], None] | None = None
    """Told each line of an account of the file's columns, even if the file is then refused."""

    def check(self, paths: Sequence[Path] = ()) -> None:
        """Raises `InputError` for a value that no file could make right."""
        if sum(str(path) == "-" for path in paths) > 1:
            raise InputError("standard input can be read only once")
        if self.underlying is not None and (fault := name_fault(self.underlying)):
            raise InputError(f"--underlying: {fault}")
        if self.spot is not None and not 1e-12 < self.spot < 1e12:
            raise InputError(f"--spot must be a price above zero, not {self.spot}")
        for flag, scale in (("--price-scale", self.price_scale), ("--strike-scale", self.strike_scale)):
            if scale is not None and not 1e-12 <= scale <= 1e12:
                raise InputError(f"{flag} must be a number above zero, not {scale}")
        if self.expiry_day is not None:
            parse_expiry_day(self.expiry_day)
        for flag, value, choices in (
            ("--decimal", self.decimal, (".", ",")),
            ("--right", self.right and self.right.lower(), ("c", "p", "call", "put")),
            ("--prices", self.prices, get_args(Prices)),
            ("--date-order", self.date_order, get_args(DateOrder)),
        ):
            if value is not None and value not in choices:
                raise InputError(f"{flag} is one of {' '.join(choices)} and not {quoted(value)}")

    def single_underlying_flags(self) -> list[str]:
        """Those given that could not be true of several underlyings."""
        given = {
            "--spot": self.spot,
            "--dividend": self.market.get("dividends"),
            "--announcement": self.market.get("announcements"),
        }
        return [flag for flag, value in given.items() if value is not None]

    def table_flags(self) -> list[str]:
        """Those given that mean nothing for a stream of events."""
        names = (
            "as_of",
            "spot",
            "expiry",
            "right",
            "columns",
            "prices",
            "date_order",
            "decimal",
            "sheet",
            "zone",
            "price_scale",
            "strike_scale",
            "expiry_day",
        )
        return [
            "--" + name.replace("_", "-").replace("columns", "column")
            for name in names
            if getattr(self, name)
        ]
