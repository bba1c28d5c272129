"""What one underlying's prices and surfaces must meet."""

from datetime import timedelta
from typing import Literal

from pydantic import Field

from essvi.settings.base import PositiveDuration, Section


class QualitySettings(Section):
    """The keys of a market that concern its filters and quality limits."""

    max_spread: float | None = Field(default=None, gt=0)
    """Drops a quote whose spread is over this multiple of its time value. Default: 1, unless most are."""
    max_spot_move: float = Field(default=0.04, gt=0)
    """The last spot is set aside if it alone moves by more than this share and no quote confirms it."""
    min_options: int = Field(default=5, ge=1)
    """Quality limit: the fewest options in a fit."""
    max_error_bp: float | None = Field(default=None, gt=0)
    """Quality limit: the largest `mean_error_bp`. Default: errors are judged against spreads and ticks."""
    max_spot_age: PositiveDuration = timedelta(minutes=2)
    """Quality limit: how far the last spot may lag the last option price."""
    max_feed_age: PositiveDuration = timedelta(minutes=5)
    """Quality limit: how far the last option price may lag the close; intraday, the last spot."""
    on_breach: Literal["degrade", "withhold"] = "degrade"
    """What a broken quality limit does: mark the surface, or publish none."""
