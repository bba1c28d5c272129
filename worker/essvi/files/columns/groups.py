"""Arithmetic on rows that share a key."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from essvi.model.arrays import Floats, Ints, floats

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

_T = TypeVar("_T", bound="DataclassInstance")


def taking(table: _T, which: Any) -> _T:
    """A dataclass of arrays, with only some of its rows."""
    if isinstance(which, np.ndarray) and which.dtype == bool and which.all():
        return table
    changes = {name: value[which] for name, value in vars(table).items() if hasattr(value, "shape")}
    return replace(table, **changes)


def group(*keys: NDArray[Any]) -> Ints:
    """Numbers the distinct combinations of keys from 0, in their sorted order."""
    keys = tuple(key for key in keys[:-1] if (key != key[:1]).any()) + keys[-1:]
    order = np.lexsort(keys[::-1])
    changed = np.zeros(order.size, bool)
    for key in keys:
        ordered = key[order]
        changed[1:] |= ordered[1:] != ordered[:-1]
    groups = np.empty(order.size, np.int64)
    groups[order] = np.cumsum(changed)
    return groups


def distinct(values: Ints) -> tuple[Ints, Ints]:
    """The sorted distinct values, and each row's place among them. Quick on long runs."""
    starts = np.flatnonzero(np.diff(values, prepend=values[:1] - 1))
    found, which = np.unique(values[starts], return_inverse=True)
    return found, np.repeat(which, np.diff(starts, append=values.size))


def firsts(groups: Ints) -> Ints:
    """The first row of each group."""
    if (groups[1:] >= groups[:-1]).all():
        return np.flatnonzero(np.diff(groups, prepend=groups[:1] - 1))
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
