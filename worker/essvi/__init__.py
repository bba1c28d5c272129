"""Arbitrage-free Global eSSVI volatility surfaces.

Names load on first use, so that a pricer importing `Surface` does not pay for the solver.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from essvi.moves import OldPaths

if TYPE_CHECKING:
    from essvi.calibration.basket import Basket
    from essvi.calibration.calibrate import calibrate
    from essvi.calibration.fit import Fit
    from essvi.client import AsyncSurfaceClient, SurfaceClient
    from essvi.client.errors import (
        MissingSurfaceError,
        NoSurfaceError,
        RedisUnavailableError,
        StaleSurfaceError,
        WithheldSurfaceError,
    )
    from essvi.errors import EssviError, FitError, InputError
    from essvi.files.fit import fit_chain
    from essvi.files.fit_all import UnderlyingFit, fit_all
    from essvi.files.read import read_chain
    from essvi.pricing.dropped import DroppedExpiryWarning
    from essvi.pricing.greeks import Greeks
    from essvi.pricing.reading import MalformedSurfaceError, NewerSchemaError
    from essvi.surface import Surface

__all__ = [
    "AsyncSurfaceClient",
    "Basket",
    "DroppedExpiryWarning",
    "EssviError",
    "Fit",
    "FitError",
    "Greeks",
    "InputError",
    "MalformedSurfaceError",
    "MissingSurfaceError",
    "NewerSchemaError",
    "NoSurfaceError",
    "RedisUnavailableError",
    "StaleSurfaceError",
    "Surface",
    "SurfaceClient",
    "UnderlyingFit",
    "WithheldSurfaceError",
    "calibrate",
    "fit_all",
    "fit_chain",
    "read_chain",
]

_HOMES = {
    "AsyncSurfaceClient": "essvi.client",
    "Basket": "essvi.calibration.basket",
    "DroppedExpiryWarning": "essvi.pricing.dropped",
    "EssviError": "essvi.errors",
    "Fit": "essvi.calibration.fit",
    "FitError": "essvi.errors",
    "Greeks": "essvi.pricing.greeks",
    "InputError": "essvi.errors",
    "MalformedSurfaceError": "essvi.pricing.reading",
    "MissingSurfaceError": "essvi.client.errors",
    "NewerSchemaError": "essvi.pricing.reading",
    "NoSurfaceError": "essvi.client.errors",
    "RedisUnavailableError": "essvi.client.errors",
    "StaleSurfaceError": "essvi.client.errors",
    "Surface": "essvi.surface",
    "SurfaceClient": "essvi.client",
    "UnderlyingFit": "essvi.files.fit_all",
    "WithheldSurfaceError": "essvi.client.errors",
    "calibrate": "essvi.calibration.calibrate",
    "fit_all": "essvi.files.fit_all",
    "fit_chain": "essvi.files.fit",
    "read_chain": "essvi.files.read",
}

sys.meta_path.insert(0, OldPaths)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'essvi' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
