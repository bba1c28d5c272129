"""One step's quadratic programme: the least ½ dᵀHd + gᵀd with slack + row·d ≥ 0 for every row."""

import math

import numpy as np

from essvi.calibration.fast.banded import WIDTH, dot
from essvi.calibration.qp.interior_point import QuadraticProgramme, Tuning, minimise
from essvi.calibration.qp.rows import append_term, zero_rows
from essvi.compiled import kernel
from essvi.model.arrays import Floats, Ints

_TUNING = Tuning(
    first_slack=0.02,
    first_gap=1e-4,
    gap=1e-12,
    feasibility=math.inf,
    softness=1e-10,
    inexact=True,
    most_iterations=40,
)
"""The unknowns are logarithms, so the start expects a step of a per cent or two. A long step is far from the
optimum and need not be exact. These set the speed only: `descend` makes each step feasible and judges it."""

_NEAR = 0.01
"""A row with less room than a typical warm step uses is in the programme from the start."""


@kernel
def solve_step(
    band: Floats, gradient: Floats, rows: Floats, first: Ints, slack: Floats, scale: Floats
) -> Floats:
    """The step. Rows with room to spare are left out, and brought in if the step then breaks one.

    Slices differ in weight by many orders of magnitude; `scale` is that of each row's slices.
    """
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
        chosen, prices, scales = zero_rows(count, WIDTH), np.empty(count), np.empty(count)
        for r, j in enumerate(used[:count]):
            chosen.constant[r], prices[r], scales[r] = slack[j], math.inf, scale[j]
            for c in range(WIDTH):
                append_term(chosen, r, first[j] + c, rows[j, c])
        d, solved = minimise(QuadraticProgramme(band, gradient, chosen, prices, scales), _TUNING)[0], True
