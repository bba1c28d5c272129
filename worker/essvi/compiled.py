"""Compiled kernels: the decorators, and Black's formula for one option.

This is the only module that uses Numba's private names, which is why its version is bounded.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np

from essvi.source_digest import source_digest

_Function = TypeVar("_Function", bound=Callable[..., Any])

_INVERSE_ROOT_2 = 1.0 / math.sqrt(2.0)
_INVERSE_ROOT_2_PI = 1.0 / math.sqrt(2.0 * math.pi)


def kernel(function: _Function) -> _Function:
    """Compiles on first call and caches on disk. A kernel releases the GIL, and divides as NumPy does.

    The kernels and constants that it uses are compiled into it, but Numba watches only its own file.
    So the cache is stamped with the sources of everything that this file imports.
    """
    compiled = numba.njit(function, error_model="numpy", nogil=True)
    with suppress(RuntimeError):  # no folder can be written
        compiled.enable_caching()
        compiled._cache._cache_file._source_stamp = source_digest(function.__module__)
    return cast(_Function, compiled)


def inline_kernel(function: _Function) -> _Function:
    """A small kernel that only other kernels call. It may not allocate, and so counts no references."""
    return cast(_Function, numba.njit(function, error_model="numpy", forceinline=True, _nrt=False))


@kernel
def time_value(k: float, moneyness: float, s: float) -> tuple[float, float]:
    """The normalised price of the out-of-the-money option, and its derivative in `s`. `moneyness` is eᵏ."""
    sign = 1.0 if k >= 0.0 else -1.0
    d1 = 0.5 * s - k / s
    first = math.erfc(-sign * d1 * _INVERSE_ROOT_2)
    second = math.erfc(-sign * (d1 - s) * _INVERSE_ROOT_2)
    return 0.5 * sign * (first - moneyness * second), _INVERSE_ROOT_2_PI * np.exp(-0.5 * d1 * d1)


@kernel
def deviation(k: float, value: float) -> float:
    """The `s` at which `time_value` is `value`, to about nine digits; NaN if there is none."""
    moneyness = np.exp(k)
    share = value / min(moneyness, 1.0)
    if not 1e-200 < share < 1.0:
        return math.nan
    low, high = 0.0, 40.0
    s = abs(k) / math.sqrt(1.0 - 2.0 * math.log(share)) + share / _INVERSE_ROOT_2_PI
    for _ in range(80):
        level, vega = time_value(k, moneyness, s)
        if level > value:
            high = s
        else:
            low = s
        # Halley's step on the log price.
        newton = np.log(level / value) * level / vega if level > 0.0 else math.nan
        bend = k * k / (s * s * s) - 0.25 * s - vega / level
        step = newton / max(1.0 - 0.5 * newton * bend, 0.5)
        if abs(step) < 1e-3 * s:
            return s - step
        s = s - step if low < s - step < high else 0.5 * (low + high)
    return s
