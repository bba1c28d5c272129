"""Banded symmetric matrices, and the sparse rows that are summed into them.

`band[i, d]` is the entry (i, i − d). A row has `WIDTH` coefficients, for the unknowns of one slice and
of the slice before it, the first of which is unknown number `first[j]`. So that the first slice is no
special case, every point starts with a slice of padding whose coefficients are 0.
"""

import math

import numpy as np

from essvi.compiled import kernel
from essvi.model.arrays import Floats

BLOCK = 3
WIDTH = 2 * BLOCK
THETA, RIGHT, LEFT = 0, 1, 2
"""Where ln θ, ln u and ln v lie in a slice's block."""


@kernel
def dot(rows: Floats, j: int, first: int, x: Floats) -> float:
    total = 0.0
    for c in range(WIDTH):
        total += rows[j, c] * x[first + c]
    return total


@kernel
def add_row(target: Floats, rows: Floats, j: int, first: int, weight: float) -> None:
    for c in range(WIDTH):
        target[first + c] += weight * rows[j, c]


@kernel
def add_square(band: Floats, rows: Floats, j: int, first: int, weight: float) -> None:
    """band += weight × rowᵀ row."""
    for c in range(WIDTH):
        scaled = weight * rows[j, c]
        if scaled != 0.0:
            for d in range(c + 1):
                band[first + c, d] += scaled * rows[j, c - d]


@kernel
def factor(band: Floats) -> None:
    """Cholesky in place, with the diagonal stored inverted. A pivot lost to rounding is floored."""
    for i in range(band.shape[0]):
        reach = min(i, WIDTH - 1)
        pivot = band[i, 0]
        for d in range(reach, 0, -1):
            entry = band[i, d]
            for e in range(d + 1, reach + 1):
                entry -= band[i, e] * band[i - d, e - d]
            entry *= band[i - d, 0]
            band[i, d] = entry
            pivot -= entry * entry
        band[i, 0] = 1.0 / math.sqrt(max(pivot, 1e-15 * band[i, 0], 1e-300))


@kernel
def solve(factored: Floats, x: Floats) -> None:
    """Replaces the right-hand side `x` by the solution."""
    for i in range(x.size):
        value = x[i]
        for d in range(1, min(i + 1, WIDTH)):
            value -= factored[i, d] * x[i - d]
        x[i] = value * factored[i, 0]
    for i in range(x.size - 1, -1, -1):
        value = x[i] * factored[i, 0]
        x[i] = value
        for d in range(1, min(i + 1, WIDTH)):
            x[i - d] -= factored[i, d] * value


@kernel
def inverse_band(factored: Floats) -> Floats:
    """The band of the inverse, by Takahashi's recurrence."""
    size = factored.shape[0]
    inverse = np.zeros((size, WIDTH))
    for j in range(size - 1, -1, -1):
        last = min(j + WIDTH, size) - 1
        for i in range(last, j - 1, -1):
            value = factored[j, 0] if i == j else 0.0
            for m in range(j + 1, last + 1):
                value -= factored[m, m - j] * inverse[max(i, m), abs(i - m)]
            inverse[i, i - j] = value * factored[j, 0]
    return inverse
