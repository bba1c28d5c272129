"""The refined fit's Cholesky as 0.1.0 named it. Nothing here calls it.

`band[j, d]` is the entry (j + d, j): the layout of `essvi.calibration.qp.cholesky` in reverse order.
"""

import numpy as np
from scipy import sparse

from essvi.calibration.qp import cholesky
from essvi.model.arrays import Floats, Ints

PADDING = cholesky.PADDING


def add_squares(band: Floats, starts: Ints, columns: Ints, values: Floats, weights: Floats) -> None:
    """band += Aᵀ diag(weights) A, for A in compressed rows."""
    rows = sparse.csr_array((values, columns, starts), shape=(weights.size, len(band)))
    upper = sparse.triu(rows.T @ sparse.diags_array(weights) @ rows, format="coo")
    band[upper.row, upper.col - upper.row] += upper.data


def factor(band: Floats, heights: Ints) -> None:
    mirrored = band[::-1].copy()
    cholesky.factor(mirrored, heights[::-1].copy())
    band[:] = mirrored[::-1]


def solve(factored: Floats, heights: Ints, right: Floats) -> Floats:
    x = np.flip(right).copy()
    cholesky.solve(factored[::-1].copy(), heights[::-1].copy(), x)
    return x[::-1]
