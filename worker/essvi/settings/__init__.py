"""Settings: one TOML file, overridden by the environment."""

from essvi.settings.load import Settings, load_settings
from essvi.settings.market import Limits, MarketSettings

__all__ = ["Limits", "MarketSettings", "Settings", "load_settings"]
