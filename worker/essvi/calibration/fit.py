"""The solver's output."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from essvi.calibration.basket import Basket
from essvi.model import black
from essvi.model.arrays import Floats
from essvi.model.butterfly import Butterfly
from essvi.model.coordinates import to_global
from essvi.model.slices import Slices, total_variance


@dataclass(frozen=True, eq=False)
class Fit(Slices):
    """Calibrated slices: `t`, `theta`, `rho` and `psi` by maturity, and how the solver fared."""

    butterfly: Butterfly
    """The bound that keeps each slice free of butterfly arbitrage: "gj" or "mm"."""
    cost: float
    """Σ (weight × (model − market))²."""
    evaluations: int
    """How many times the solver priced the basket."""
    warm_start: bool
    """Whether it began from the given `start`."""
    converged: bool
    """False if the solver spent its budget; the slices are then its best, and still free of arbitrage."""
    atm_vol_error: Floats
    """The standard error of each slice's at-the-money vol."""
    calendar: bool = True
    """False if no condition ties one slice to another, as for options on different futures."""

    @cached_property
    def _coordinates(self) -> tuple[Floats, Floats]:
        return to_global(self.theta, self.rho, self.psi, self.butterfly, self.calendar)

    @property
    def a(self) -> Floats:
        """The global coordinate that sets each θ; positive."""
        return self._coordinates[0]

    @property
    def c(self) -> Floats:
        """The global coordinate that sets each ψ; between 0 and 1."""
        return self._coordinates[1]

    @property
    def atm_vol(self) -> Floats:
        """Each slice's implied vol at the forward."""
        return np.sqrt(self.theta / self.t)

    def variances(self, basket: Basket) -> Floats:
        """The model's total variance at each option of a basket."""
        slices = (
            (self.theta, self.rho, self.psi) if basket.maturities is self.t else self.at(basket.maturities)
        )
        return total_variance(basket.k, *(values[basket.slice_index] for values in slices))

    def prices(self, basket: Basket) -> Floats:
        """The model's price of each option of a basket."""
        return basket.unit * black.normalised_price(basket.k, np.sqrt(self.variances(basket)), basket.is_call)
