"""Compiled kernels: the decorators, and Black's formula for one option.

Kernels that are defined while Numba is hidden, as `essvi check` hides it, stay plain Python. So those
that screen a chain call NumPy wherever `math` could raise.
"""

import math
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])

_INVERSE_ROOT_2 = 1.0 / math.sqrt(2.0)
_INVERSE_ROOT_2_PI = 1.0 / math.sqrt(2.0 * math.pi)


def _compiled(function: _Function, **options: bool) -> _Function:
    if sys.modules.get("numba", True) is None:
        return function
    import numba

    return cast(_Function, numba.njit(function, error_model="numpy", **options))


def kernel(function: _Function) -> _Function:
    """Compiles on first call and caches on disk. A kernel releases the GIL, and divides as NumPy does."""
    try:
        return _compiled(function, cache=True, nogil=True)
    except RuntimeError:  # no folder can be written
        return _compiled(function, nogil=True)


def inline_kernel(function: _Function) -> _Function:
    """A small kernel that only other kernels call. It may not allocate, and so counts no references."""
    return _compiled(function, forceinline=True, _nrt=False)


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
