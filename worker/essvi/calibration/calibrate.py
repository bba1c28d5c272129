"""The one entry point of calibration."""

from typing import Literal

from numpy.typing import ArrayLike

from essvi.calibration.basket import Basket
from essvi.calibration.fast import solver as fast
from essvi.calibration.fit import Fit
from essvi.calibration.weights import Weights, option_weights
from essvi.errors import InputError
from essvi.model.arrays import floats
from essvi.model.butterfly import Butterfly
from essvi.model.slices import Slices


def calibrate(
    basket: Basket,
    weights: Weights = "constant",
    butterfly: Butterfly = "gj",
    start: Slices | None = None,
    solver: Literal["fast", "reference"] = "fast",
    calendar: bool = True,
    announcements: ArrayLike = (),
) -> Fit:
    """The arbitrage-free eSSVI slices with the least Σ (weight × (model − mid))² over every option.

    `start` is an earlier fit, with any maturities; it saves time and does not change the answer.
    With `calendar` false, each slice is free of arbitrage on its own and none bounds another: use it where
    each expiry has its own future. `announcements` are the times, in years, at which variance steps up, as
    on earnings; an expiry with few options is then not drawn toward the vol on the other side of one.

    The first call in a process loads the compiled kernels, and the first on a machine compiles them.
    Raises `InputError` for a bad argument, and `FitError` if no price has an implied vol.
    """
    if butterfly not in ("gj", "mm"):
        raise InputError(f'butterfly must be "gj" or "mm", not {butterfly!r}')
    if not (start is None or isinstance(start, Slices)):
        raise InputError(f"start must be an earlier fit or a surface's slices, not {type(start).__name__}")
    try:
        steps = floats(announcements).ravel()
    except (TypeError, ValueError):
        raise InputError(f"announcements must be times in years, not {announcements!r}") from None
    if solver == "fast":
        return fast.solve(basket, option_weights(basket, weights), butterfly, start, bool(calendar), steps)
    if solver == "reference":
        from essvi.calibration import reference  # scipy.optimize is slow to import

        return reference.solve(basket, option_weights(basket, weights), butterfly, start, calendar)
    raise InputError(f'solver must be "fast" or "reference", not {solver!r}')
