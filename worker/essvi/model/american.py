"""What the right to exercise early adds to a European price. NumPy alone, for pricers.

The underlying is F(t)·X(t): the forward curve, which drops on each ex-date, times a driftless lognormal.
An option's own implied variance is spread over time as the at-the-money variance is. In units of the
discounted strike, a put exercised at t then pays

    cash(t) − stock(t)·y,    cash = D(t)/D(T),    stock = cash·F(t)/F(T),

where y = F(T)·X/K is a martingale. A call is such a put with `cash` and `stock` swapped and y = K/(F(T)·X),
in units of the discounted forward. The strike enters only through where y starts, so one trinomial
lattice in ln y serves every strike. The European value is rolled back beside the American one, and most of
the lattice's error cancels in their difference. Toward today the lattice becomes finer, in stages, since
an exercise boundary or an ex-date that is near has had no time to be smoothed.

`essvi.market.carry.american.lattice` is the compiled counterpart, which the fit uses.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from essvi.model import black
from essvi.model.arrays import Floats, floats
from essvi.model.carry import Carry

# These three hold the error under 2 bp of the spot in benchmarks/american.py.
_STEPS = 192
"""A stage's step is this share of the variance that is left to roll back."""
_STAGES = 4
"""Each stage but the last rolls back three quarters of what is left; the next has half its spacing."""
_DEVIATION_STEP = 0.05
"""Between the lattices' deviations, in their logarithm. They are fixed, so no price depends on another."""

ROUNDING = 1.3
"""Exercise between two steps is worth a little, near the boundary. Rounding off the choice, over this share
of a step's carry, stands in for it. Fitted so that lattices of few steps agree with one of 1,536."""
CELL = (np.arange(8) + 0.5) / 8 - 0.5
"""Points across one spacing. A dividend just before the expiry pays off within less than a spacing, so the
last chance to exercise is averaged over them."""
_MARGIN = 4.5
"""Deviations from an option to the lattice's edge; one path in 150,000 gets that far."""
FAR = 10.0
"""Deviations beyond which the best time to exercise is as good as known today."""
MOST_DRIFT = 100.0
"""Deviations that the forward may move by; a smaller vol is raised, which bounds the lattice's width."""


class _Payoffs(NamedTuple):
    """The times at which a put may be exercised, by the share of its variance that has then passed."""

    share: Floats
    cash: Floats
    stock: Floats
    cash_gain: Floats
    stock_gain: Floats
    """What `cash` and `stock` lose by the next time, dividends aside."""


def _shares() -> Floats:
    """The lattice's own steps, short of the expiry."""
    own = np.arange(_STEPS) / _STEPS
    return np.unique([own * 0.25**stage for stage in range(_STAGES)])


def _cubic_weights(x: Floats) -> Floats:
    """Of the values at −1, 0, 1 and 2, along a new first axis, for the cubic through them at `x`."""
    a, b, c = x + 1.0, x - 1.0, x - 2.0
    return np.stack([-x * b * c / 6.0, a * b * c / 2.0, -a * x * c / 2.0, a * x * b / 6.0])


def _read(values: Floats, row: ArrayLike, place: Floats) -> Floats:
    """`values[..., row, place]` at fractional places."""
    below = np.clip(np.floor(place).astype(np.int64), 1, values.shape[-1] - 3)
    weights = _cubic_weights(place - below)
    return floats(sum(weights[n] * values[..., np.asarray(row), below + n - 1] for n in range(4)))


def _better_of(held: Floats, payoff: Floats, width: Floats) -> Floats:
    """The larger, with the corner rounded off where they are within `width`."""
    corner = np.maximum(width - np.abs(held - payoff), 0.0)
    return floats(np.maximum(held, payoff) + 0.25 * corner * corner / np.maximum(width, 1e-100))


def _lattices(payoffs: _Payoffs, s: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """A put's premium today: one row for each deviation `s`, covering ln y from `low` to `high`.

    Also each row's spacing, and the number of spacings from 0 to its first node.
    """
    share, cash, stock, cash_gain, stock_gain = payoffs
    s, rows = s[:, None], np.arange(s.size)[:, None]
    step, values, first = share.size, np.empty(0), np.empty(0)
    for stage in range(_STAGES):
        # Nodes lie at ln y + ½ s² × share, which has no drift.
        spacing, margin = s * 0.5**stage * np.sqrt(3.0 / _STEPS), s * 0.5**stage * _MARGIN
        coarse_first, first = first, np.floor((low[:, None] - margin) / spacing)
        nodes = first + np.arange(np.max((high[:, None] + margin) / spacing - first) + 1)
        x = np.minimum(nodes * spacing, 300.0)
        if stage == 0:
            step -= 1
            now = (
                x[..., None]
                - 0.5 * s[..., None] ** 2 * share[step]
                + spacing[..., None] * np.append(CELL, 0.0)
            )
            european = np.exp(now) * black.normalised_price(
                -now, s[..., None] * np.sqrt(1.0 - share[step]), False
            )
            gain = np.maximum(cash[step] - stock[step] * np.exp(now) - european, 0.0)[..., :-1].mean(axis=-1)
            values = np.stack([european[..., -1] + gain, european[..., -1]])
        else:
            values = _read(values, rows, 0.5 * nodes - coarse_first)
        y, end = np.exp(x), 0.25 ** (stage + 1) * (stage < _STAGES - 1)
        inner = values[..., 1:-1]
        while step > 0 and share[step - 1] >= end:
            step -= 1
            chance = (share[step + 1] - share[step]) * 4.0**stage * _STEPS / 6.0
            inner += chance * (values[..., :-2] + values[..., 2:] - 2.0 * inner)
            level = np.exp(-0.5 * s * s * share[step]) * y
            payoff, gain = cash[step] - stock[step] * level, cash_gain[step] - stock_gain[step] * level
            values[0] = _better_of(values[0], payoff, ROUNDING * gain)
    return values[0] - values[1], spacing[:, 0], first[:, 0]


def _put_premium(payoffs: _Payoffs, x: Floats, s: Floats) -> Floats:
    """At ln y = `x`, in units of the discounted strike."""
    cash, stock = payoffs.cash, payoffs.stock
    if np.all((cash <= 1.0) & (cash <= stock)):  # waiting never loses
        return np.zeros(x.size)
    kinks = np.append(np.log(cash / stock), 0.0)
    s = np.maximum(s, max(np.ptp(kinks) / MOST_DRIFT, 1e-9))
    y = np.exp(np.minimum(x, 300.0))
    european, premium = y * black.normalised_price(-x, s, False), np.zeros(x.size)
    near = (x > kinks.min() - FAR * s) & (x < kinks.max() + (FAR + 0.5 * s) * s)
    if near.any():
        place = np.log(s[near]) / _DEVIATION_STEP
        levels, row = np.unique(np.floor(place) + np.arange(-1, 3)[:, None], return_inverse=True)
        row, at = row.reshape(4, -1), np.tile(x[near], (4, 1))
        low, high = np.full(levels.size, np.inf), np.full(levels.size, -np.inf)
        np.minimum.at(low, row, at)
        np.maximum.at(high, row, at)
        table, spacing, first = _lattices(payoffs, np.exp(levels * _DEVIATION_STEP), low, high)
        read = _read(table, row, at / spacing[row] - first[row])
        premium[near] = np.sum(_cubic_weights(place - np.floor(place)) * read, axis=0)
    premium[~near] = np.max(cash - stock * y[~near, None], axis=1) - european[~near]
    return floats(np.maximum(premium, np.maximum(cash[0] - stock[0] * y - european, 0.0)))


class EarlyExercise:
    """Premiums under one carry and one term structure.

    `variances` is the total variance at the money at `times`, linear in between. Both start at 0, never
    fall, and reach as far as any maturity that is asked for. Only the ratios of the variances matter.
    """

    def __init__(self, carry: Carry, times: ArrayLike, variances: ArrayLike) -> None:
        self._carry, self._times, self._variances = carry, floats(times), floats(variances)

    def premium(
        self,
        k: ArrayLike,
        deviation: ArrayLike,
        t: ArrayLike,
        is_call: ArrayLike,
        spot_ratio: ArrayLike = 1.0,
    ) -> Floats:
        """The American price less the European, in units of the discounted forward. Arguments broadcast.

        `k` is ln(strike / forward) with the spot moved by `spot_ratio`, and `deviation` is vol × √t.
        Each distinct maturity and right costs some milliseconds, whatever the number of strikes.
        """
        moved = spot_ratio if self._carry.ex_t.size else np.ones_like(spot_ratio)
        arrays = np.broadcast_arrays(*map(floats, (k, deviation, t, is_call, moved)))
        k, s, *keys = (array.ravel() for array in arrays)
        groups, group = np.unique(np.column_stack(keys), axis=0, return_inverse=True)
        premium = np.zeros(k.size)
        for n, (years, call, ratio) in enumerate(groups.tolist()):
            if years > 0.0:
                own, payoffs = group == n, self._payoffs(years, bool(call), ratio)
                premium[own] = _put_premium(payoffs, k[own] if call else -k[own], s[own])
                premium[own] *= 1.0 if call else np.exp(k[own])
        return premium.reshape(arrays[0].shape)

    def _payoffs(self, years: float, is_call: bool, spot_ratio: float) -> _Payoffs:
        carry, variances = self._carry, self._variances / np.interp(years, self._times, self._variances)
        steps, ex_t = _shares(), carry.ex_t[carry.ex_t <= years]
        # A call is exercised just before a dividend, and a put just after.
        times = np.append(
            np.interp(steps, variances, self._times), np.nextafter(ex_t, 0.0) if is_call else ex_t
        )
        times[0] = 0.0
        share = np.append(steps, np.minimum(np.interp(ex_t, self._times, variances), 1.0))
        order = np.lexsort((times, share))
        times, share = times[order], share[order]
        share[1:] = np.maximum(share[1:], 1e-12)
        cash = carry.discount(times) / carry.discount(years)
        stock = cash * carry.forward(times, spot_ratio) / carry.forward(years, spot_ratio)
        smooth = np.diff(carry.ex_t.searchsorted(np.append(times, years), side="right")) == 0
        cash_gain, stock_gain = (-np.diff(x, append=1.0) * smooth for x in (cash, stock))
        if is_call:
            return _Payoffs(share, stock, cash, stock_gain, cash_gain)
        return _Payoffs(share, cash, stock, cash_gain, stock_gain)
