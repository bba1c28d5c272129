"""Affine functions of the unknowns, each with a few terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from essvi.model.arrays import Floats, Ints, floats

Matrix = Any
"""A `scipy.sparse.csr_array`."""


@dataclass(frozen=True, eq=False)
class AffineRows:
    """Row r is constant[r] + Σ weights[:, r] × unknowns[columns[:, r]]."""

    columns: Ints
    weights: Floats
    constant: Floats

    def __getitem__(self, which: slice) -> "AffineRows":
        return AffineRows(self.columns[:, which], self.weights[:, which], self.constant[which])

    def __mul__(self, factors: ArrayLike) -> "AffineRows":
        return AffineRows(self.columns, self.weights * floats(factors), self.constant * floats(factors))

    def __sub__(self, other: "AffineRows") -> "AffineRows":
        columns, weights = (self.columns, other.columns), (self.weights, -other.weights)
        return AffineRows(np.concatenate(columns), np.concatenate(weights), self.constant - other.constant)

    def __call__(self, unknowns: Floats) -> Floats:
        return floats(self.constant + (self.weights * unknowns[self.columns]).sum(axis=0))

    def shifted(self, amount: ArrayLike) -> "AffineRows":
        return AffineRows(self.columns, self.weights, self.constant + floats(amount))


def stack(parts: Sequence[AffineRows], size: int) -> tuple[Matrix, Floats]:
    """One matrix over `size` unknowns, and the constants."""
    widths = np.repeat([len(part.columns) for part in parts], [part.constant.size for part in parts])
    weights = np.concatenate([part.weights.T.ravel() for part in parts])
    columns = np.concatenate([part.columns.T.ravel() for part in parts])
    matrix = sparse.csr_array((weights, columns, np.append(0, widths.cumsum())), shape=(widths.size, size))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix, np.concatenate([part.constant for part in parts])
