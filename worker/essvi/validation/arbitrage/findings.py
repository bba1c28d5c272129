"""Violations in the user's terms: expiries, strikes and money."""

import sys
from dataclasses import dataclass, field
from typing import Literal

from essvi.model.arrays import Bools, Floats, Ints
from essvi.times import to_text
from essvi.validation.arbitrage.detector import UNDERLYING, PriceViolation

Basis = Literal["parameters", "grid", "refined block", "refined grid", "tradable", "mid only"]

OWN_FUTURES = "Each expiry has its own future, so no calendar condition applies."


@dataclass(frozen=True, slots=True)
class Leg:
    """A position; with no expiry it is the underlying."""

    quantity: float
    """Negative if sold."""
    expiry: str | None = None
    strike: float | None = None
    right: Literal["C", "P"] | None = None
    price: float | None = None

    def __str__(self) -> str:
        trade = f"{'buy' if self.quantity > 0.0 else 'sell'} {abs(self.quantity):.3g}"
        if self.expiry is None:
            return f"{trade} underlying"
        return f"{trade} {self.expiry[:16]}Z {self.strike:.8g} {self.right} at {self.price:.6g}"


@dataclass(frozen=True, slots=True)
class Opportunity:
    """One violation. A judgement of parameters has a `detail` in place of legs and a size."""

    basis: Basis
    family: str
    size_bp: float | None = None
    """What the portfolio pays to its holder, in basis points of the discounted forward."""
    size: float | None = None
    """The same in the prices' own currency."""
    legs: tuple[Leg, ...] = ()
    detail: str = ""


@dataclass(frozen=True)
class Verdict:
    """What a check looked at, and what it found."""

    underlying: str
    as_of: str
    kind: Literal["surface", "chain"]
    passed: bool
    checked: dict[Basis, int]
    """Slices or prices, on each basis."""
    findings: list[Opportunity]
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Sheet:
    """The options that violations index. `unit` is each one's discounted forward, `expiry` is in µs."""

    expiry: Ints
    strike: Floats
    is_call: Bools
    unit: Floats
    bid: Floats
    ask: Floats

    def name(self, basis: Basis, violation: PriceViolation) -> Opportunity:
        """The trade, for one of the option at fault."""
        scale = float(self.unit[violation.options[0]])
        held = list(zip(violation.options, violation.quantities, strict=True))
        legs = [self._leg(n, quantity, scale) for n, quantity in held if n != UNDERLYING]
        # The detector sees calls, and a call is a put and the underlying.
        shares = sum(quantity for n, quantity in held if n == UNDERLYING or not self.is_call[n])
        if abs(shares) > 1e-9:
            legs.append(Leg(shares))
        return Opportunity(basis, violation.family, 1e4 * violation.size, scale * violation.size, tuple(legs))

    def _leg(self, n: int, quantity: float, scale: float) -> Leg:
        return Leg(
            quantity=quantity * scale / float(self.unit[n]),
            expiry=sys.intern(to_text(int(self.expiry[n]))),
            strike=float(self.strike[n]),
            right="C" if self.is_call[n] else "P",
            price=float((self.ask if quantity > 0.0 else self.bid)[n]),
        )
