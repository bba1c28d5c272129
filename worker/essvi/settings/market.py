"""How one underlying is scheduled, filtered and fitted."""

from datetime import timedelta
from typing import Annotated, Literal

from pydantic import AwareDatetime, BeforeValidator, Field

from essvi.settings.base import Duration, Section, from_json
from essvi.settings.carry import CarrySettings
from essvi.settings.quality import QualitySettings
from essvi.settings.schedule import ScheduleSettings


class MarketSettings(QualitySettings, CarrySettings, ScheduleSettings):
    """`[defaults]`, and each `[underlyings.NAME]`."""

    min_time_to_expiry: Duration = timedelta(hours=2)
    """Nearer expiries are left out."""
    weights: Literal["constant", "vega", "spread"] = "constant"
    """What a price error is multiplied by: 1, 1/vega or 2/(ask − bid)."""
    butterfly: Literal["gj", "mm"] = "gj"
    """Gatheral–Jacquier's sufficient bound, or Martini–Mingone's exact one."""
    solver: Literal["fast", "reference"] = "fast"
    """The compiled solver, or the paper's SciPy recipe."""
    premium: Literal["cash", "coin"] = "cash"
    """What prices are in; a coin price is a fraction of the forward."""
    refine: Literal["off", "final", "always"] = "off"
    """Which surfaces get the refined layer."""
    clock: Literal["calendar", "trading"] = "calendar"
    """How variance accrues between expiries: evenly, or by sessions, nights and closed days."""
    announcements: Annotated[tuple[AwareDatetime, ...], BeforeValidator(from_json)] = ()
    """The instants of earnings and the like, each a step in the variance."""
    rescale: bool = True
    """Model each price at the spot of its own timestamp. Turn off only to see what that buys."""


class Limits(Section):
    """`[limits]`: what bounds the worker's memory."""

    max_underlyings: int = Field(default=10_000, ge=1)
    """The most underlyings that one worker holds."""
    max_expiries: int = Field(default=512, ge=1)
    """The most expiries that one underlying may have."""
    max_options: int = Field(default=200_000, ge=1)
    """The most options in one underlying's window."""
