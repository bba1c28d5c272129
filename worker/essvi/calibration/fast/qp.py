"""One step's quadratic programme: the least ½ dᵀHd + gᵀd with slack + row·d ≥ 0 for every row.

Mehrotra's predictor-corrector. Slices differ in weight by many orders of magnitude, so each row
follows the central path s·z = μ × its own `scale`; one tolerance then serves them all.
"""

import numpy as np

from essvi.calibration.fast.banded import add_row, add_square, dot, factor, solve
from essvi.compiled import kernel
from essvi.model.arrays import Floats, Ints

_GAP = 1e-12
_LOOSENESS = 1e-4
_MOST_ITERATIONS = 40
_SOFTNESS = 1e-10  # keeps the matrix well conditioned as slacks vanish
_NEAR = 0.01


@kernel
def _longest_step(s: Floats, ds: Floats, z: Floats, dz: Floats) -> float:
    step = 1e300
    for j in range(s.size):
        if s[j] + step * ds[j] < 0.0:
            step = -s[j] / ds[j]
        if z[j] + step * dz[j] < 0.0:
            step = -z[j] / dz[j]
    return step


@kernel
def _interior_point(
    band: Floats, gradient: Floats, rows: Floats, first: Ints, slack: Floats, scale: Floats, used: Ints
) -> Floats:
    count, size = used.size, gradient.size
    d, dual, move = np.zeros(size), np.empty(size), np.empty(size)
    for i in range(size):
        dual[i] = -gradient[i]
    s, z, ds, dz = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    stiffness, pull, miss = np.empty(count), np.empty(count), np.empty(count)
    for n, j in enumerate(used):
        s[n] = max(slack[j], 0.02)
        z[n] = 1e-4 * scale[j] / s[n]
        add_row(dual, rows, j, first[j], z[n])
    gap, remaining = 1e-4, 1.0
    for _ in range(_MOST_ITERATIONS):
        matrix = band.copy()
        for n, j in enumerate(used):
            stiffness[n] = z[n] / (s[n] + _SOFTNESS * z[n] / scale[j])
            miss[n] = slack[j] + dot(rows, j, first[j], d) - s[n]
            add_square(matrix, rows, j, first[j], stiffness[n])
            ds[n] = dz[n] = 0.0
        factor(matrix)
        target = 0.0
        for corrector in range(2 if count else 1):
            for i in range(size):
                move[i] = dual[i]
            for n, j in enumerate(used):
                pull[n] = (target * scale[j] - ds[n] * dz[n]) / z[n] - s[n]
                add_row(move, rows, j, first[j], stiffness[n] * (pull[n] - miss[n]))
            solve(matrix, move)
            for n, j in enumerate(used):
                dz[n] = stiffness[n] * (pull[n] - miss[n] - dot(rows, j, first[j], move))
                ds[n] = pull[n] - s[n] * dz[n] / z[n]
            step = min(1.0, (0.995 if corrector else 1.0) * _longest_step(s, ds, z, dz))
            reached = 0.0
            for n, j in enumerate(used):
                reached += (s[n] + step * ds[n]) * (z[n] + step * dz[n]) / (scale[j] * count)
            target = gap * min(reached / gap, 1.0) ** 3
        length = 0.0
        for i in range(size):
            d[i] += step * move[i]
            dual[i] *= 1.0 - step
            length += d[i] * d[i] / size
        for n in range(count):
            s[n] += step * ds[n]
            z[n] += step * dz[n]
        gap, remaining = reached, remaining * (1.0 - step)
        # A long step is far from the optimum, and need not be exact.
        if gap < max(_GAP, _LOOSENESS * length) and remaining < max(1e-7, length):
            break
    return d


@kernel
def solve_step(
    band: Floats, gradient: Floats, rows: Floats, first: Ints, slack: Floats, scale: Floats
) -> Floats:
    """The step. Rows with room to spare are left out, and brought in if the step then breaks one."""
    used, count = np.empty(slack.size, np.int64), 0
    is_used = np.zeros(slack.size, np.bool_)
    d, solved = np.zeros(gradient.size), False
    while True:
        broken = False
        for j in range(slack.size):
            if not is_used[j]:
                left = slack[j] + dot(rows, j, first[j], d)
                broken |= left < 0.0
                if left < _NEAR:
                    is_used[j], used[count] = True, j
                    count += 1
        if solved and not broken:
            return d
        d, solved = _interior_point(band, gradient, rows, first, slack, scale, used[:count]), True
