"""Every model behind one interface."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from essvi.calibration.basket import Basket
from essvi.calibration.calibrate import calibrate
from essvi.calibration.weights import Weights, option_weights
from essvi.errors import EssviError, InputError
from essvi.model.butterfly import Butterfly
from essvi.model.slices import Slices
from essvi.pricing.essvi_smile import EssviSmile
from essvi.refined.block import RefinedBlock
from essvi.refined.fit.layer import refine
from essvi.refined.pricing.smile import RefinedSmile
from essvi.validation.arbitrage.grid import Prices
from essvi.validation.rivals.cpt_fit import NODES, fit_cpt
from essvi.validation.rivals.sequential import fit_sequential
from essvi.validation.rivals.ssvi import fit_ssvi

_UNSETTLED = "stopped before it converged"


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A calibrated model."""

    price: Prices
    parameters: int
    slices: Slices | None = None
    """For the models made of eSSVI slices."""
    note: str = ""


def from_slices(slices: Slices, parameters: int, note: str = "") -> FittedModel:
    return FittedModel(EssviSmile(slices).price, parameters, slices, note)


def from_block(block: RefinedBlock, slices: Slices) -> FittedModel:
    # Of a density's values, two are the zeros at its ends and two go to its mass and its mean.
    free = sum(len(part.density) - 4 for part in block.slices if part.options)
    return FittedModel(RefinedSmile(block, slices).price, 3 * slices.t.size + free)


def _essvi(
    basket: Basket, weights: Weights, butterfly: Butterfly, solver: Literal["fast", "reference"] = "fast"
) -> FittedModel:
    fit = calibrate(basket, weights, butterfly, solver=solver)
    return from_slices(fit, 3 * fit.t.size, "" if fit.converged else _UNSETTLED)


def _refined(basket: Basket, weights: Weights) -> FittedModel:
    fit = calibrate(basket, weights)
    return from_block(refine(basket, fit), fit)


def _ssvi(basket: Basket, weights: Weights) -> FittedModel:
    slices, solution = fit_ssvi(basket, option_weights(basket, weights))
    return from_slices(slices, 2 * slices.t.size + 1, "" if solution.converged else _UNSETTLED)


def _sequential(basket: Basket, weights: Weights) -> FittedModel:
    slices, stuck = fit_sequential(basket, option_weights(basket, weights))
    note = f"{len(stuck)} of {slices.t.size} slices had no room and repeat the one before" if stuck else ""
    return from_slices(slices, 3 * slices.t.size, note)


def _cpt(basket: Basket, weights: Weights) -> FittedModel:
    model, solution = fit_cpt(basket, option_weights(basket, weights))
    note = "" if solution.converged else _UNSETTLED
    return FittedModel(model.normalised_price, model.t.size + NODES.size, note=note)


class Model(NamedTuple):
    title: str
    fit: Callable[[Basket, Weights], FittedModel]


MODELS = {
    "essvi": Model("eSSVI", partial(_essvi, butterfly="gj")),
    "essvi-mm": Model("eSSVI, MM bound", partial(_essvi, butterfly="mm")),
    "refined": Model("Refined", _refined),
    "ssvi": Model("SSVI", _ssvi),
    "sequential": Model("Sequential eSSVI", _sequential),
    "cpt": Model("CPT", _cpt),
    "recipe": Model("eSSVI, SciPy recipe", partial(_essvi, butterfly="gj", solver="reference")),
}
SLOW = "recipe"
"""Takes a minute on a full index chain, so it runs only when named."""


def model_names(given: list[str]) -> list[str]:
    """Names as a user types them, singly or with commas; `all` is every model. Raises `InputError`."""
    names = [name.strip().lower() for entry in given for name in entry.split(",")]
    for name in names:
        if name not in (*MODELS, "all"):
            raise InputError(f"there is no model {name!r}; choose from {', '.join(MODELS)} or all")
    return list(MODELS) if "all" in names else list(dict.fromkeys(names))


def try_fit(name: str, basket: Basket, weights: Weights) -> FittedModel | str:
    """The fitted model, or why there is none."""
    try:
        fitted = MODELS[name].fit(basket, weights)
        if np.isfinite(fitted.price(basket.k, basket.t, basket.is_call)).all():
            return fitted
        return "some of its prices are not finite"
    except Exception as error:  # one model's failure, whatever it is, must not cost the others
        return str(error) if isinstance(error, EssviError) else f"{type(error).__name__}: {error}"
