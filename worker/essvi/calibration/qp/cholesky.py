"""Cholesky factors of a symmetric matrix whose entries lie near the diagonal.

`band[i, d]` is the entry (i, i − d). Row i has `lengths[i]` entries and zeros after them, and reaches at
least as far left as the row after it. Unknowns are eliminated from the last to the first, so that every
inner loop runs along a row. LAPACK's banded routines would do, but their rounding depends on the number of
threads, and two workers must make the same surface from the same quotes.
"""

import math

import numpy as np

from essvi.compiled import inline_kernel, kernel
from essvi.model.arrays import Floats, Ints

PADDING = 3
"""With this many zeros after its longest row, a wide band is factored four rows at a time."""

_LOST = 1e-15
"""A pivot below this share of its diagonal entry is rounding error: a double has 16 digits."""
_FROZEN = 1e-64
"""The inverse root that stands for a lost pivot. Its square is negligible, yet does not underflow."""


@inline_kernel
def _subtract(target: Floats, source: Floats, weight: float, count: int) -> None:
    for d in range(count):
        target[d] -= weight * source[d]


@inline_kernel
def _subtract_four(target: Floats, a: Floats, b: Floats, c: Floats, e: Floats, count: int) -> None:
    """Four rows in one sweep, each weighted by its first entry: half the memory traffic."""
    a0, b0, c0, e0 = a[0], b[0], c[0], e[0]
    for d in range(count):
        target[d] -= (a0 * a[d] + b0 * b[d]) + (c0 * c[d] + e0 * e[d])


@inline_kernel
def _eliminate(band: Floats, lengths: Ints) -> None:
    last = lengths.size - 1
    for j in range(last, -1, -1):
        while last - lengths[last] >= j:
            last -= 1
        row, diagonal, i = band[j], band[j, 0], last
        while i > j:
            d = i - j
            if d >= 4 and lengths[i - 3] + PADDING <= band.shape[1]:
                a, b, c, e = band[i, d:], band[i - 1, d - 1 :], band[i - 2, d - 2 :], band[i - 3, d - 3 :]
                _subtract_four(row, a, b, c, e, lengths[i - 3] - d + 3)
                i -= 4
            else:
                _subtract(row, band[i, d:], band[i, d], lengths[i] - d)
                i -= 1
        inverse = 1.0 / math.sqrt(row[0]) if row[0] > _LOST * diagonal else _FROZEN
        for d in range(lengths[j]):
            row[d] *= inverse
        row[0] = inverse


@kernel
def factor(band: Floats, lengths: Ints) -> None:
    """In place, with the diagonal stored inverted. An unknown whose pivot is lost comes out as 0."""
    _eliminate(band, lengths)


@kernel
def solve(factored: Floats, lengths: Ints, x: Floats) -> None:
    """Replaces the right-hand side `x` by the solution."""
    for i in range(x.size - 1, -1, -1):
        value = x[i] = x[i] * factored[i, 0]
        for d in range(1, lengths[i]):
            x[np.uint64(i - d)] -= factored[i, d] * value  # unsigned, or Numba checks for a negative index
    for i in range(x.size):
        value = x[i]
        for d in range(lengths[i] - 1, 0, -1):
            value -= factored[i, np.uint64(d)] * x[np.uint64(i - d)]
        x[i] = value * factored[i, 0]


@kernel
def full_lengths(band: Floats) -> Ints:
    """The lengths of rows that fill the band."""
    lengths = np.empty(band.shape[0], np.int64)
    for i in range(lengths.size):
        lengths[i] = min(i + 1, band.shape[1])
    return lengths


@kernel
def inverse_band(factored: Floats) -> Floats:
    """The band of the inverse, by Takahashi's recurrence, for rows that fill the band."""
    inverse = np.zeros(factored.shape)
    for j in range(factored.shape[0]):
        first = max(j + 1 - factored.shape[1], 0)
        for i in range(first, j + 1):
            value = factored[j, 0] if i == j else 0.0
            for m in range(first, j):
                value -= factored[j, j - m] * inverse[max(i, m), abs(i - m)]
            inverse[j, j - i] = value * factored[j, 0]
    return inverse
