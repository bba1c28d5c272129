"""The detector on a dense grid of a model's prices: on, between and beyond its maturities."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from essvi.model import black
from essvi.model.arrays import Bools, Floats, floats
from essvi.validation.arbitrage.detector import TOLERANCE, PriceViolation, find_violations

Prices = Callable[[Floats, Floats, Bools], Floats]
"""(ln(strike / forward), years, is_call) to the price over the discounted forward; arrays broadcast."""

CALL = np.array(True)

_REACH = 10.0  # deviations of the widest smile, where a flat one has no price left above the tolerance
_WIDEST = 8.0  # in log-moneyness; further out, the strike multiplies rounding up to the tolerance


@dataclass(frozen=True)
class GridCheck:
    """The grid, flattened, and the violations that index it."""

    t: Floats
    moneyness: Floats
    calls: Floats
    violations: list[PriceViolation]


def check_grid(
    price: Prices,
    maturities: ArrayLike,
    strikes: int = 401,
    between: int = 2,
    tolerance: float = TOLERANCE,
    calendar: bool = True,
) -> GridCheck:
    """Search `strikes` strikes at each maturity, at `between` times before each, and at two beyond.

    All times share the strikes, so that calendar spreads are tested directly. The strikes crowd toward
    the forward, where the shortest maturity needs them.
    """
    knots = np.append(0.0, floats(maturities))
    steps = np.arange(1, (knots.size - 1) * (between + 1) + 1) / (between + 1)
    t = np.append(np.interp(steps, np.arange(knots.size), knots), knots[-1] * np.array([1.25, 2.0]))
    at_the_money = price(np.zeros(knots.size - 1), knots[1:], CALL)
    deviations = np.maximum(np.nan_to_num(black.implied_deviation(0.0, at_the_money, True)), 1e-5)
    narrow, wide = deviations.min(), deviations.max()
    reach = np.arcsinh(min(_REACH * wide, _WIDEST) / narrow)
    k, t = np.meshgrid(narrow * np.sinh(np.linspace(-reach, reach, strikes)), t)
    columns = t.ravel(), np.exp(k).ravel(), price(k, t, CALL).ravel()
    return GridCheck(*columns, find_violations(*columns, tolerance=tolerance, calendar=calendar))
