"""Affine functions of the unknowns, each with a few terms."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from essvi.compiled import inline_kernel, kernel
from essvi.model.arrays import Floats, Ints


class SparseRows(NamedTuple):
    """Row r is constant[r] + Σ weights[r, n] × x[columns[r, n]] over n < terms[r]; its columns increase."""

    terms: Ints
    columns: NDArray[np.uint32]
    weights: Floats
    constant: Floats


@kernel
def zero_rows(count: int, most_terms: int) -> SparseRows:
    shape = count, most_terms
    return SparseRows(np.zeros(count, np.int64), np.zeros(shape, np.uint32), np.zeros(shape), np.zeros(count))


@inline_kernel
def append_term(rows: SparseRows, r: int, column: int, weight: float) -> None:
    if weight != 0.0:
        n = rows.terms[r]
        rows.columns[r, n], rows.weights[r, n], rows.terms[r] = column, weight, n + 1


@inline_kernel
def linear_part(rows: SparseRows, r: int, x: Floats) -> float:
    total = 0.0
    for n in range(rows.terms[r]):
        total += rows.weights[r, n] * x[rows.columns[r, n]]
    return total


@inline_kernel
def add_to_vector(target: Floats, rows: SparseRows, r: int, weight: float) -> None:
    """target += weight × row."""
    for n in range(rows.terms[r]):
        target[rows.columns[r, n]] += weight * rows.weights[r, n]


@inline_kernel
def add_to_band(band: Floats, rows: SparseRows, r: int, weight: float) -> None:
    """band += weight × rowᵀ row."""
    for n in range(rows.terms[r]):
        column, scaled = rows.columns[r, n], weight * rows.weights[r, n]
        for m in range(n + 1):
            band[column, column - rows.columns[r, m]] += scaled * rows.weights[r, m]


@kernel
def levels(rows: SparseRows, x: Floats) -> Floats:
    """The value of each row."""
    found = np.empty(rows.constant.size)
    for r in range(found.size):
        found[r] = rows.constant[r] + linear_part(rows, r, x)
    return found
