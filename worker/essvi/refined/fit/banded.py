"""Cholesky factors of a symmetric matrix whose entries lie near the diagonal.

`band[j, d]` is the entry (j + d, j), and column j has `heights[j]` entries, of which the last lies no
higher than that of the column before. LAPACK's banded routines would do, but their rounding depends on
the number of threads, and two workers must make the same surface from the same quotes.
"""

import math

import numpy as np

from essvi.compiled import kernel
from essvi.model.arrays import Floats, Ints

PADDING = 3
"""Zeros that `factor` needs after the tallest column."""


@kernel
def add_squares(band: Floats, starts: Ints, columns: Ints, values: Floats, weights: Floats) -> None:
    """band += Aᵀ diag(weights) A, for A in compressed rows with sorted columns."""
    for row in range(weights.size):
        for p in range(starts[row], starts[row + 1]):
            column, scaled = columns[p], weights[row] * values[p]
            for q in range(p, starts[row + 1]):
                band[column, columns[q] - column] += scaled * values[q]


@kernel
def _subtract(target: Floats, source: Floats, weight: float) -> None:
    for d in range(source.size):
        target[d] -= weight * source[d]


@kernel
def _subtract_four(target: Floats, a: Floats, b: Floats, c: Floats, e: Floats, count: int) -> None:
    """Four columns in one sweep, each weighted by its first entry: half the memory traffic."""
    a0, b0, c0, e0 = a[0], b[0], c[0], e[0]
    for d in range(count):
        target[d] -= (a0 * a[d] + b0 * b[d]) + (c0 * c[d] + e0 * e[d])


@kernel
def factor(band: Floats, heights: Ints) -> None:
    """In place. An unknown whose pivot is lost to rounding is frozen: its step comes out as 0."""
    first = 0
    for j in range(heights.size):
        while first + heights[first] <= j:
            first += 1
        column, diagonal, i = band[j], band[j, 0], first
        while i + 4 <= j:
            d = j - i
            count = heights[i + 3] - d + 3
            _subtract_four(
                column, band[i, d:], band[i + 1, d - 1 :], band[i + 2, d - 2 :], band[i + 3, d - 3 :], count
            )
            i += 4
        for rest in range(i, j):
            _subtract(column, band[rest, j - rest : heights[rest]], band[rest, j - rest])
        root = math.sqrt(column[0]) if column[0] > 1e-15 * diagonal else 1e64
        for d in range(1, heights[j]):
            column[d] /= root
        column[0] = root


@kernel
def solve(factored: Floats, heights: Ints, right: Floats) -> Floats:
    x = np.copy(right)
    for j in range(x.size):
        x[j] /= factored[j, 0]
        _subtract(x[j + 1 :], factored[j, 1 : heights[j]], x[j])
    for j in range(x.size - 1, -1, -1):
        column, known, total = factored[j, 1 : heights[j]], x[j + 1 :], x[j]
        for d in range(column.size):
            total -= column[d] * known[d]
        x[j] = total / factored[j, 0]
    return x
