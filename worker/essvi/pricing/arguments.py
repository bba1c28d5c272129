"""A caller's arguments as checked arrays, and results back as floats where the arguments were scalars."""

import reprlib
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from essvi.errors import InputError
from essvi.model.arrays import Bools, Floats, floats
from essvi.times import YEAR, micros, to_datetime

Maturity: TypeAlias = ArrayLike | datetime | timedelta | Sequence[datetime]
"""Years from the surface's `as_of` (ACT/365F), an aware datetime or a duration; or an array of them."""

Values: TypeAlias = Any
"""A float if every argument was a scalar, else an array of their broadcast shape."""

LONGEST = 1000.0
"""Years. A larger `t` is a date or a timestamp, passed by mistake."""

_FARTHEST = timedelta(days=365 * LONGEST)  # within the years that a datetime has

IS_CALL = {"c": True, "call": True, "p": False, "put": False}


def result(values: ArrayLike) -> Values:
    array = floats(values)
    return array if array.ndim else float(array)


def _array(name: str, values: object) -> NDArray[Any]:
    try:
        return np.asarray(values)
    except ValueError:
        raise InputError(f"{name} is not a rectangular array") from None


def numbers(name: str, values: object) -> Floats:
    """NumPy would turn text, dates and booleans into numbers; here they are refused."""
    array = _array(name, values)
    if array.dtype.kind in "fiu":
        return floats(array)
    if array.dtype.kind == "O" and not any(
        x is None or isinstance(x, str | bytes | bool) for x in array.flat
    ):
        try:
            return array.astype(np.float64)
        except (TypeError, ValueError, OverflowError):
            pass
    raise InputError(f"{name} must be a number or an array of numbers, not {reprlib.repr(values)}")


def require(holds: Bools, values: Floats, rule: str) -> None:
    """Raises `InputError` with the first value that breaks the rule."""
    if not holds.all():
        first = np.unravel_index(holds.argmin(), holds.shape)
        where = f" (at index {', '.join(map(str, first))})" if first else ""
        raise InputError(f"{rule}, not {np.broadcast_to(values, holds.shape)[first]:g}{where}")


def positive(name: str, values: object) -> Floats:
    array = numbers(name, values)
    require((array > 0.0) & (array < np.inf), array, f"{name} must be positive and finite")
    return array


def years(t: object, as_of: datetime) -> Floats:
    array = _array("t", t)
    if array.dtype.kind == "M":
        raise InputError("t is a datetime64, which has no time zone; pass aware datetimes, or years")
    if array.dtype.kind == "m":
        array = array / np.timedelta64(YEAR, "us")
    elif array.dtype.kind == "O":
        array = np.reshape([_one_maturity(x, as_of) for x in array.flat], array.shape)
    elif array.dtype.kind in "US":
        raise InputError(f"t must be years or an aware datetime, not the text {reprlib.repr(t)}")
    array = numbers("t", array)
    require((array >= 0.0) & (array <= LONGEST), array, f"t must be from 0 to {LONGEST:g} years")
    return array


def _one_maturity(t: object, as_of: datetime) -> object:
    if isinstance(t, timedelta):
        return micros(t) / YEAR
    if not isinstance(t, date):
        return t
    if not isinstance(t, datetime) or t.tzinfo is None:
        raise InputError(f"t = {t} is not an instant; pass a datetime with a time zone, or years")
    if t < as_of:
        raise InputError(f"t = {t.isoformat()} is before the surface, which is as of {as_of.isoformat()}")
    return micros(t - as_of) / YEAR


def later_instant(when: object, as_of: datetime) -> datetime:
    if isinstance(when, timedelta):
        when = as_of.astimezone(UTC) + min(max(when, -_FARTHEST), _FARTHEST)
    if not isinstance(when, datetime) or when.tzinfo is None:
        raise InputError(
            f"when must be a datetime with a time zone, or a timedelta, not {reprlib.repr(when)}"
        )
    if when < as_of:
        raise InputError(f"{when.isoformat()} is before the surface, which is as of {as_of.isoformat()}")
    return to_datetime(micros(when))


def calls(right: object) -> Bools:
    """True for a call. Takes C, P, call or put in any case, or booleans that already mean "is a call"."""
    array = _array("right", right)
    if array.dtype.kind == "b":
        return array
    names = array.astype(np.str_, copy=False)
    is_call = np.array(names == "C")
    other = ~is_call & (names != "P")
    spellings, index = np.unique(names[other], return_inverse=True)
    for spelling in spellings.tolist():
        if spelling.lower() not in IS_CALL:
            raise InputError(f"right must be C, P, call or put, not {reprlib.repr(spelling)}")
    is_call[other] = np.array([IS_CALL[s.lower()] for s in spellings], dtype=np.bool_)[index]
    return is_call


def common_shape(**arrays: NDArray[Any]) -> tuple[int, ...]:
    try:
        return np.broadcast(*arrays.values()).shape
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items() if array.ndim)
        raise InputError(f"the shapes of the arguments do not broadcast: {shapes}") from None


def one_of(name: str, value: object, *choices: str) -> None:
    if value not in choices:
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {reprlib.repr(value)}")
