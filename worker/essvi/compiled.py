"""Compiled kernels: the decorators, and Black's formula and its inverse for one option.

This is the only module that uses Numba's private names, which is why its version is bounded.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np

from essvi.model import scalar_black
from essvi.source_digest import source_digest

_Function = TypeVar("_Function", bound=Callable[..., Any])

_LEAST_SHARE = 1e-200
"""Of its upper bound, the least price that has a vol: the steps below would underflow near 1e-308."""
_LARGEST_DEVIATION = 40.0
"""At this vol × √t every price has reached its upper bound, to rounding."""
_MOST_STEPS = 80
"""Enough for bisection alone to bring the bracket down to rounding."""
_LAST_STEP = 1e-3
"""Halley's method triples the digits, so a step of this share leaves an error of about 1e-9."""


def kernel(function: _Function) -> _Function:
    """Compiles on first call and caches on disk. A kernel releases the GIL, and divides as NumPy does.

    The kernels and constants that it uses are compiled into it, but Numba watches only its own file.
    So the cache is stamped with the source of that file, of all that it imports, and of this one.
    """
    compiled = numba.njit(function, error_model="numpy", nogil=True)
    with suppress(RuntimeError):  # no folder can be written
        compiled.enable_caching()
        compiled._cache._cache_file._source_stamp = (
            source_digest(function.__module__),
            source_digest(__name__),
        )
    return cast(_Function, compiled)


def inline_kernel(function: _Function) -> _Function:
    """A small kernel that only other kernels call. It may not allocate, and so counts no references."""
    return cast(_Function, numba.njit(function, error_model="numpy", forceinline=True, _nrt=False))


time_value = kernel(scalar_black.time_value)


@kernel
def deviation(k: float, value: float) -> float:
    """The `s` at which `time_value` is `value`, to about nine digits; NaN if there is none."""
    moneyness = np.exp(k)
    share = value / min(moneyness, 1.0)
    if not _LEAST_SHARE < share < 1.0:
        return math.nan
    low, high = 0.0, _LARGEST_DEVIATION
    s = abs(k) / math.sqrt(1.0 - 2.0 * math.log(share)) + share / scalar_black.INVERSE_ROOT_2_PI
    for _ in range(_MOST_STEPS):
        level, vega = time_value(k, moneyness, s)
        if level > value:
            high = s
        else:
            low = s
        # Halley's step on the log price.
        newton = np.log(level / value) * level / vega if level > 0.0 else math.nan
        bend = k * k / (s * s * s) - 0.25 * s - vega / level
        step = newton / max(1.0 - 0.5 * newton * bend, 0.5)
        if abs(step) < _LAST_STEP * s:
            return s - step
        s = s - step if low < s - step < high else 0.5 * (low + high)
    return s
