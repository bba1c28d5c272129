"""Banded symmetric matrices, and the sparse rows that are summed into them.

`band[i, d]` is the entry (i, i − d). A row has `WIDTH` coefficients, for the unknowns of one slice and
of the slice before it, the first of which is unknown number `first[j]`. So that the first slice is no
special case, every point starts with a slice of padding whose coefficients are 0.
"""

from essvi.calibration.qp import cholesky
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
    """Cholesky in place, for rows that fill the band."""
    cholesky.factor(band, cholesky.full_lengths(band))


@kernel
def solve(factored: Floats, x: Floats) -> None:
    """Replaces the right-hand side `x` by the solution."""
    cholesky.solve(factored, cholesky.full_lengths(factored), x)


inverse_band = cholesky.inverse_band
