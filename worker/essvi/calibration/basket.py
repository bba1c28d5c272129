"""The solver's input."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from essvi.errors import InputError
from essvi.model.arrays import Bools, Floats, Ints


def _numbers(name: str, values: ArrayLike) -> Floats:
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"Basket: `{name}` must hold numbers ({error})") from None


def _require(holds: Bools, values: Floats, rule: str) -> None:
    if not holds.all():
        first = int(holds.argmin())
        raise InputError(f"Basket: {rule}, but option {first} has {values[first]}")


class Basket:
    """One entry per option, in any order; a single value stands for every option.

    `t` is in years, and options with equal `t` share a slice. Each option has its own `forward`, that of
    the moment its price was seen. Prices are discounted; a trade has bid = ask. Raises `InputError`.
    """

    def __init__(
        self,
        t: ArrayLike,
        strike: ArrayLike,
        is_call: ArrayLike,
        forward: ArrayLike,
        discount: ArrayLike,
        bid: ArrayLike,
        ask: ArrayLike,
    ) -> None:
        given = {"t": t, "strike": strike, "forward": forward, "discount": discount}
        given |= {"bid": bid, "ask": ask, "is_call": is_call}
        arrays = {name: _numbers(name, values) for name, values in given.items()}
        shapes = {array.shape for array in arrays.values()} - {()} or {(1,)}
        shape = shapes.pop()
        if shapes or len(shape) != 1:
            found = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
            raise InputError(f"Basket: the arrays must be flat and of one length, not {found}")
        if shape == (0,):
            raise InputError("Basket: there are no options")
        table = np.empty((len(arrays), *shape))
        for row, array in zip(table, arrays.values(), strict=True):
            row[:] = array
        self.t: Floats = table[0]
        self.strike: Floats = table[1]
        self.forward: Floats = table[2]
        self.discount: Floats = table[3]
        self.bid: Floats = table[4]
        self.ask: Floats = table[5]
        self.is_call: Bools = table[6] == 1.0
        _require(self.is_call == table[6], table[6], "`is_call` must be boolean")
        if not (table[:4].min() > 0.0 and self.bid.min() >= 0.0 and table.max() < np.inf):
            for name, values in zip(given, table[:4], strict=False):
                _require((values > 0.0) & (values < np.inf), values, f"`{name}` must be positive and finite")
            _require(
                (self.bid >= 0.0) & (self.bid < np.inf), self.bid, "`bid` must be finite and not negative"
            )
        _require((self.ask >= self.bid) & (self.ask < np.inf), self.ask, "`ask` must be finite and ≥ `bid`")

        self.mid: Floats = 0.5 * (self.bid + self.ask)
        """The price that is fitted."""
        self.k: Floats = np.log(self.strike / self.forward)
        """ln(strike / forward)."""
        self.unit: Floats = self.discount * self.forward
        """The discounted forward: what a normalised price of 1 is worth."""
        intrinsic = np.where(self.is_call, self.forward - self.strike, self.strike - self.forward)
        self.time_value: Floats = self.mid - self.discount * np.maximum(intrinsic, 0.0)
        """The mid less the discounted intrinsic value on the forward."""
        self.order: Ints = self.t.argsort(kind="stable")
        """The options by maturity: slice i holds `order[starts[i]:starts[i + 1]]`."""
        ordered = self.t[self.order]
        self.starts: Ints = np.concatenate(([0], (ordered[1:] != ordered[:-1]).nonzero()[0] + 1, shape))
        self.maturities: Floats = ordered[self.starts[:-1]]
        """The distinct `t`, increasing."""
        self.slice_index: Ints = self.maturities.searchsorted(self.t)
        """Each option's place in `maturities`."""

    def __len__(self) -> int:
        return self.t.size

    def __repr__(self) -> str:
        return f"Basket({len(self)} options, {self.maturities.size} maturities)"

    def select(self, which: Bools | Ints) -> Self:
        """The options picked by a mask or by indices."""
        columns = (self.t, self.strike, self.is_call, self.forward, self.discount, self.bid, self.ask)
        return type(self)(*(column[which] for column in columns))

    def errors_bp(self, prices: Floats) -> Floats:
        """Model minus market, in basis points of the discounted forward."""
        return 1e4 * (prices - self.mid) / self.unit

    def inside(self, prices: Floats) -> Bools:
        """Which options are two-sided quotes with the model price in [bid, ask]."""
        return (self.bid < self.ask) & (self.bid <= prices) & (prices <= self.ask)

    def inside_share(self, prices: Floats) -> float | None:
        """The share of the two-sided quotes that `inside` counts; None if there are none."""
        quotes = np.count_nonzero(self.bid < self.ask)
        return float(np.count_nonzero(self.inside(prices)) / quotes) if quotes else None
