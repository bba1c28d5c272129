"""The codes for why a surface failed or is degraded, and for why a price was left out."""

from essvi.market.screening.drop_reasons import Drop

FAILURE_REASONS = (
    "empty_window",
    "no_usable_options",
    "no_forward",
    "arbitrage",
    "withheld",
    "timeout",
    "error",
)

QUALITY_REASONS = (
    "too_few_options",
    "large_error",
    "stale_feed",
    "stale_spot",
    "suspect_spot",
    "assumed_forward",
    "not_converged",
    "uncertain_vol",
    "conflicting_expiries",
    "separate_futures",
    "absurd_rate",
    "absurd_vol",
    "absurd_carry",
    "mostly_dropped",
    "dividend_contradicted",
)

DROP_REASONS = (*(drop.name.lower() for drop in Drop if drop), "bad_spot", "bad_forward", "adjusted_series")
"""The keys of `fit.dropped`: options, then spot ticks, `forward` events and options of adjusted series."""
