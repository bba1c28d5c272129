"""Arbitrage-free Global eSSVI volatility surfaces.

Names load on first use, so that a pricer importing `Surface` does not pay for the solver.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from essvi.calibration.basket import Basket
    from essvi.calibration.calibrate import calibrate
    from essvi.calibration.fit import Fit
    from essvi.surface import Surface

__all__ = ["Basket", "Fit", "Surface", "calibrate"]

_HOMES = {
    "Basket": "essvi.calibration.basket",
    "Fit": "essvi.calibration.fit",
    "Surface": "essvi.surface",
    "calibrate": "essvi.calibration.calibrate",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'essvi' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
