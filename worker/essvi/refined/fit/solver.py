"""Solving the refined programme in runs of slices.

Only the rows that order two neighbours tie one slice to another, and in most markets most of them have
room to spare. So each slice is first solved alone, with a band five wide instead of a slice wide. Where two
neighbours then cross they are joined, and their run is solved again. Once none cross, the answer is the
optimum of the whole programme.
"""

import math
from typing import NamedTuple

import numpy as np

from essvi.calibration.qp import cholesky
from essvi.calibration.qp.interior_point import QuadraticProgramme, Tuning, minimise
from essvi.calibration.qp.rows import SparseRows, append_term, linear_part, zero_rows
from essvi.compiled import inline_kernel, kernel
from essvi.errors import FitError
from essvi.model.arrays import Bools, Floats, Ints

MAX_ITERATIONS = 150
"""For one run of slices. Real chains take 10 to 40."""
FEASIBILITY = 1e-9
"""By how much a solution may miss a row."""

_FIRST_SLACK = 1.0
"""Rows are scaled so that 1 is a typical value or a half spread."""
_FIRST_GAP = 1e3
"""As large as a quote's price for leaving its band: a small one stalls on contradictory quotes."""
_MANY_JOINED = 12
"""Beyond this many, as on an index with daily expiries, runs are long and tend to grow by a slice a round."""


class SlicedProgramme(NamedTuple):
    """The least ½ xᵀHx + gᵀx, plus its price for each unit by which an error leaves its band.

    Each of the `starts` says where a slice's own entries begin.
    """

    hessian: Floats
    gradient: Floats
    starts: Ints
    positive: SparseRows
    """One for each unknown; those with terms must not be negative."""
    order: SparseRows
    """These involve the next slice too, and must not be negative."""
    order_starts: Ints
    errors: SparseRows
    error_starts: Ints
    above: Floats
    below: Floats
    """How far from 0 each error may lie for free; `below` may be infinite."""
    prices: Floats


class State(NamedTuple):
    """A solution in the making."""

    unknowns: Floats
    is_solved: Bools
    """By slice."""
    is_joined: Bools
    """Whether each slice is solved together with the next."""


@inline_kernel
def _copy_row(target: SparseRows, r: int, source: SparseRows, row: int, sign: float, first: int) -> None:
    """With the unknowns numbered from `first`."""
    target.constant[r] = sign * source.constant[row]
    for n in range(source.terms[row]):
        append_term(target, r, source.columns[row, n] - first, sign * source.weights[row, n])


@kernel
def run_of(whole: SlicedProgramme, first: int, last: int) -> QuadraticProgramme:
    """The programme of the slices from `first` to `last`, both included."""
    begin, end = whole.starts[first], whole.starts[last + 1]
    order = range(whole.order_starts[first], whole.order_starts[last])
    options = range(whole.error_starts[first], whole.error_starts[last + 1])
    most = end - begin + len(order) + 2 * len(options)
    rows, prices, r = zero_rows(most, whole.order.weights.shape[1]), np.full(most, math.inf), 0
    for row in range(begin, end):
        if whole.positive.terms[row]:
            _copy_row(rows, r, whole.positive, row, 1.0, begin)
            r += 1
    for row in order:
        _copy_row(rows, r, whole.order, row, 1.0, begin)
        r += 1
    for row in options:
        for sign, room in ((-1.0, whole.above[row]), (1.0, whole.below[row])):
            if room < math.inf:
                _copy_row(rows, r, whole.errors, row, sign, begin)
                rows.constant[r] += room
                prices[r], r = whole.prices[row], r + 1
    rows = SparseRows(rows.terms[:r], rows.columns[:r], rows.weights[:r], rows.constant[:r])
    return QuadraticProgramme(
        whole.hessian[begin:end], whole.gradient[begin:end], rows, prices[:r], np.full(r, 1.0)
    )


@inline_kernel
def _all_hold(rows: SparseRows, begin: int, end: int, x: Floats) -> bool:
    for r in range(begin, end):
        if rows.terms[r] and not rows.constant[r] + linear_part(rows, r, x) >= -FEASIBILITY:
            return False
    return True


@kernel
def _solve_without_rows(whole: SlicedProgramme, i: int, unknowns: Floats) -> bool:
    """Whether slice i has no options and needs no row to keep it positive, as most added slices do not."""
    if whole.error_starts[i] < whole.error_starts[i + 1]:
        return False
    begin, end = whole.starts[i], whole.starts[i + 1]
    band = whole.hessian[begin:end].copy()
    lengths = cholesky.full_lengths(band)
    for n in range(begin, end):
        unknowns[n] = -whole.gradient[n]
    cholesky.factor(band, lengths)
    cholesky.solve(band, lengths, unknowns[begin:end])
    return _all_hold(whole.positive, begin, end, unknowns)


@inline_kernel
def _join_all_if_most_are(state: State) -> None:
    """Solving all slices once then costs less than solving most of them again and again."""
    joined, is_pending = 0, False
    for i in range(state.is_joined.size):
        joined += state.is_joined[i]
        is_pending |= state.is_joined[i] and not state.is_solved[i]
    if is_pending and joined > max(_MANY_JOINED, state.is_joined.size // 2):
        for i in range(state.is_joined.size - 1):
            state.is_joined[i] = True


@kernel
def _solve_runs(whole: SlicedProgramme, state: State, tuning: Tuning) -> tuple[int, bool]:
    """The most steps that a run took in each round, summed, and whether every run converged."""
    count, steps, crossed = state.is_solved.size, 0, True
    while crossed:
        _join_all_if_most_are(state)
        first, longest, is_solved = 0, 0, True
        for last in range(count):
            is_solved &= state.is_solved[last]
            state.is_solved[last] = True
            if state.is_joined[last]:
                continue
            if not (is_solved or (first == last and _solve_without_rows(whole, last, state.unknowns))):
                x, taken, converged = minimise(run_of(whole, first, last), tuning)
                if not converged:
                    return steps, False
                longest = max(longest, taken)
                for n in range(x.size):
                    state.unknowns[whole.starts[first] + n] = x[n]
            first, is_solved = last + 1, True
        steps, crossed = steps + longest, False
        for i in range(count - 1):
            begin, end = whole.order_starts[i], whole.order_starts[i + 1]
            if not (state.is_joined[i] or _all_hold(whole.order, begin, end, state.unknowns)):
                state.is_joined[i], state.is_solved[i], crossed = True, False, True
    return steps, True


def tuning_for(gap: float) -> Tuning:
    return Tuning(_FIRST_SLACK, _FIRST_GAP, gap, FEASIBILITY, 0.0, False, MAX_ITERATIONS)


def not_converged() -> FitError:
    return FitError("not_converged", f"the refined fit did not converge in {MAX_ITERATIONS} steps")


def solve_in_runs(programme: SlicedProgramme, state: State, gap: float) -> int:
    """Completes `state`, to a mean complementarity of `gap`. Returns the steps taken; raises `FitError`."""
    steps, converged = _solve_runs(programme, state, tuning_for(gap))
    if not converged:
        raise not_converged()
    return steps
