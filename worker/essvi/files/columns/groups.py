"""Arithmetic on rows that share a key."""

from copy import copy
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from essvi.model.arrays import Bools, Floats, Ints, floats

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

_T = TypeVar("_T", bound="DataclassInstance")


def taking(table: _T, which: Any) -> _T:
    """A dataclass of arrays, with only some of its rows."""
    if isinstance(which, np.ndarray) and which.dtype == bool and which.all():
        return table
    taken = copy(table)
    vars(taken).update({name: value[which] for name, value in vars(table).items() if hasattr(value, "shape")})
    return taken


def varies(values: NDArray[Any]) -> bool:
    return bool(np.count_nonzero(values != values[:1]))


def group(*keys: NDArray[Any]) -> Ints:
    """Numbers the distinct combinations of keys from 0, in their sorted order."""
    groups = np.zeros(len(keys[0]), np.int64)
    if keys := tuple(filter(varies, keys)):
        order = np.lexsort(keys[::-1])
        changed = np.zeros(order.size, bool)
        for key in keys:
            ordered = key[order]
            changed[1:] |= ordered[1:] != ordered[:-1]
        groups[order] = changed.cumsum()
    return groups


def _run_starts(values: Ints) -> Bools:
    starts = np.ones(values.size, bool)
    starts[1:] = values[1:] != values[:-1]
    return starts


def distinct(values: Ints) -> tuple[Ints, Ints]:
    """The sorted distinct values, and each row's place among them. Quick on long runs."""
    starts = _run_starts(values)
    found, runs = values[starts], starts.cumsum() - 1
    if not np.count_nonzero(found[1:] < found[:-1]):
        return found, runs
    found, which = np.unique(found, return_inverse=True)
    return found, which[runs]


def firsts(groups: Ints) -> Ints:
    """The first row of each group."""
    if not np.count_nonzero(groups[1:] < groups[:-1]):
        return _run_starts(groups).nonzero()[0]
    return np.unique(groups, return_index=True)[1]


def medians(values: Floats, groups: Ints) -> Floats:
    """For each row, the lower median of its group's values that are not NaN."""
    if np.isnan(values).all():
        return values
    some = np.empty(int(groups.max()) + 1)
    some[groups] = values
    if np.array_equal(some[groups], values):
        return values
    sizes, known = np.bincount(groups), np.bincount(groups, ~np.isnan(values)).astype(np.int64)
    middles = np.cumsum(sizes) - sizes + np.maximum(known - 1, 0) // 2
    return floats(values[np.lexsort((values, groups))[middles]][groups])
