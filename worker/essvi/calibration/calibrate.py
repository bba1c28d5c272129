"""The one entry point of calibration."""

from typing import Literal

from essvi.calibration.basket import Basket
from essvi.calibration.fast import solver as fast
from essvi.calibration.fit import Fit
from essvi.calibration.weights import Weights, option_weights
from essvi.errors import InputError
from essvi.model.butterfly import Butterfly
from essvi.model.slices import Slices


def calibrate(
    basket: Basket,
    weights: Weights = "constant",
    butterfly: Butterfly = "gj",
    start: Slices | None = None,
    solver: Literal["fast", "reference"] = "fast",
) -> Fit:
    """The arbitrage-free eSSVI slices with the least Σ (weight × (model − mid))² over every option.

    `start` is an earlier fit, with any maturities; it saves time and does not change the answer.
    The first call in a process loads the compiled kernels, and the first on a machine compiles them.
    Raises `InputError` for a bad argument, and `FitError` if no price has an implied vol.
    """
    if butterfly not in ("gj", "mm"):
        raise InputError(f'butterfly must be "gj" or "mm", not {butterfly!r}')
    if not (start is None or isinstance(start, Slices)):
        raise InputError(f"start must be an earlier fit or a surface's slices, not {type(start).__name__}")
    if solver == "fast":
        return fast.solve(basket, option_weights(basket, weights), butterfly, start)
    if solver == "reference":
        from essvi.calibration import reference  # scipy.optimize is slow to import

        return reference.solve(basket, option_weights(basket, weights), butterfly, start)
    raise InputError(f'solver must be "fast" or "reference", not {solver!r}')
