"""The rows that keep each slice's prices above those of the slice before.

Written on the knots of both, the later spline's coefficients must be the larger; then so is the spline.
"""

import numpy as np

from essvi.calibration.qp.rows import SparseRows, zero_rows
from essvi.compiled import inline_kernel, kernel
from essvi.model.arrays import Floats, Ints
from essvi.refined.fit.spline import Splines, add_blossom, cell_of


@inline_kernel
def _merge(earlier: Floats, later: Floats, merged: Floats) -> int:
    """Fills in the distinct knots of both that lie strictly inside the earlier's range, and counts them."""
    count, a, b = 0, 1, 0
    while True:
        while b < later.size and later[b] <= (merged[count - 1] if count else earlier[0]):
            b += 1
        if b < later.size and later[b] < earlier[a]:
            merged[count] = later[b]
        elif a < earlier.size - 1:
            merged[count], a = earlier[a], a + 1
        else:
            return count
        count += 1


@inline_kernel
def _normalise(rows: SparseRows, r: int) -> None:
    total = 0.0
    for n in range(rows.terms[r]):
        total += abs(rows.weights[r, n])
    for n in range(rows.terms[r]):
        rows.weights[r, n] /= total
    rows.constant[r] /= total


@kernel
def calendar_rows(splines: Splines, margin: float, wanted: bool) -> tuple[SparseRows, Ints]:
    """Rows that must not be negative, and where those of each slice against the next one start."""
    x, knots = splines.moneyness, splines.starts
    rows, starts, merged = zero_rows(2 * x.size, 8), np.zeros(knots.size - 1, np.int64), np.empty(x.size)
    for i in range(knots.size - 2 if wanted else 0):
        count = _merge(x[knots[i] : knots[i + 1]], x[knots[i + 1] : knots[i + 2]], merged)
        earlier, later, r = knots[i], knots[i + 1], starts[i]
        for n in range(1, count - 1):
            points = merged[n - 1], merged[n], merged[n + 1]
            earlier, later = (
                cell_of(splines, i, merged[n], earlier),
                cell_of(splines, i + 1, merged[n], later),
            )
            add_blossom(rows, r, splines, i, earlier, points, -1.0 - margin)
            add_blossom(rows, r, splines, i + 1, later, points, 1.0)
            _normalise(rows, r)
            rows.constant[r] -= 0.1 * margin  # so that the margin does not vanish with the values
            r += 1
        starts[i + 1] = r
    return rows, starts
