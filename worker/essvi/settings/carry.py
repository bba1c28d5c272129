"""What is known of an underlying's exercise, rates and dividends."""

from datetime import date
from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from essvi.model.arrays import Floats, floats
from essvi.settings.base import Section, from_json

RatePoints = tuple[tuple[float, float], ...]
"""Pairs of years and zero rate, by increasing years."""


def _rate(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, str | int | float) or not -1.0 < float(value) < 2.0:
        raise ValueError(f"a rate is a number between -1 and 2, such as 0.04 for 4%, not {value!r}")
    return float(value)


def parse_rates(value: object) -> float | RatePoints | None:
    """One rate, or pairs of years and rate in any order. Raises `ValueError`."""
    value = from_json(value)
    if not isinstance(value, list | tuple | np.ndarray):
        return None if value is None else _rate(value)
    try:
        points = sorted((float(years), _rate(rate)) for years, rate in value)
    except TypeError:
        points = []
    if not points or not all(a < b for a, b in pairwise([0.0, *(years for years, _ in points), np.inf])):
        raise ValueError("write a curve as [[years, rate], …], with years that differ and are above 0")
    return tuple(points)


def _pairs(value: object) -> object:
    value = from_json(value)
    return list(value.items()) if isinstance(value, dict) else value


def _by_date(dividends: tuple[tuple[date, float], ...]) -> tuple[tuple[date, float], ...]:
    ordered = tuple(sorted(dividends))
    for (day, _), (following, _) in pairwise(ordered):
        if day == following:
            raise ValueError(f"there are two dividends on {day}; give their sum")
    return ordered


class CarrySettings(Section):
    """The keys of a market that concern its forwards and early exercise."""

    exercise: Literal["european", "american"] | None = None
    """`european` or `american`. Default: European, unless the prices show early exercise."""
    rate: Annotated[float | RatePoints | None, PlainValidator(parse_rates)] = None
    """A continuous zero rate, where 0.04 is 4%, or `[[years, rate], …]`. Default: implied by the prices."""
    curve: str | None = Field(default=None, min_length=1, max_length=64)
    """The name of the `rates` events to follow. The latest replaces `rate`."""
    dividends: Annotated[
        tuple[tuple[date, Annotated[float, Field(ge=0, le=1e12)]], ...],
        BeforeValidator(_pairs),
        AfterValidator(_by_date),
    ] = ()
    """Cash per share, as `[["2026-09-18", 1.83], …]` by ex-date. Default: implied by the forwards."""
    futures: bool = False
    """Whether each expiry has its own underlying future, as on VIX and commodities."""

    def zero_rates(self, t: Floats) -> Floats | None:
        """`rate` at maturities in years: linear between its points, and flat outside them."""
        if self.rate is None:
            return None
        years, rates = floats(self.rate if isinstance(self.rate, tuple) else [(1.0, self.rate)]).T
        return floats(np.interp(t, years, rates))
