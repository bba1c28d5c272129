"""The `refined` block of a surface document. `essvi.refined.pricing.smile` says how to price from it."""

from itertools import pairwise
from operator import lt
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from essvi.document_base import DocumentPart

VERSION = 1


class RefinedSlice(DocumentPart):
    """The distribution of the underlying over its forward, at one maturity."""

    t: float = Field(gt=0)
    """Years from `as_of`: an expiry, or a maturity added between or beyond the expiries.

    On a surface with a clock, this and the block's `start` and `end` are in variance time (docs/clock.md).
    """
    moneyness: list[float] = Field(min_length=3)
    """Knots, as strike over forward."""
    density: list[float]
    """At each knot; linear between them, and 0 at both ends. Readers rescale it to mass 1 and mean 1."""
    options: int = 0
    """Options fitted; 0 at an added maturity."""
    mean_error_bp: float | None = None
    inside_spread: float | None = None

    @model_validator(mode="after")
    def _has_a_shape(self) -> Self:
        if len(self.density) != len(self.moneyness):
            raise ValueError("`density` and `moneyness` must be of one length")
        if not all(map(lt, [0.0, *self.moneyness], self.moneyness)):
            raise ValueError("`moneyness` must be positive and increasing")
        if self.density[0] != 0.0 or self.density[-1] != 0.0 or max(self.density) <= 0.0:
            raise ValueError("`density` must be 0 at both ends, and positive somewhere")
        return self


class RefinedFit(DocumentPart):
    """How well the layer fits; the figures are defined as those of the document's own `fit`."""

    options: int
    mean_error_bp: float
    inside_spread: float | None
    iterations: int
    """Steps of the solver."""


class RefinedBlock(DocumentPart):
    """Distributions by maturity, and where eSSVI takes over from them."""

    version: Literal[1] = 1
    start: float = Field(gt=0)
    """Up to this maturity the layer is eSSVI."""
    end: float
    """From this maturity on it is eSSVI again."""
    wing: float = Field(gt=0, le=1e-3)
    """The price, over the discounted forward, below which the wings are handed to eSSVI."""
    fit: RefinedFit
    slices: list[RefinedSlice] = Field(min_length=1)

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if not all(a < b for a, b in pairwise([self.start, *(s.t for s in self.slices), self.end])):
            raise ValueError("`start`, the slices' `t` and `end` must increase")
        return self


def _unless_newer(block: object) -> object:
    version = block.get("version") if isinstance(block, dict) else None
    return None if isinstance(version, int) and version > VERSION else block


OptionalBlock = Annotated[RefinedBlock | None, BeforeValidator(_unless_newer)]
"""The document's field. A block of a newer version reads as absent, so the eSSVI surface stays usable."""
