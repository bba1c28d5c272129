"""Warning of a price at an expiry whose quotes the surface contradicts."""

import sys
import warnings
from collections.abc import Iterator
from typing import Self

from essvi.document import SurfaceDocument
from essvi.model.arrays import Floats
from essvi.times import DAY, YEAR, micros, to_text

_CONFLICT = "bad_expiry"
_SAME_EXPIRY = DAY / YEAR
"""A maturity in whole days, or at another time of that day, still means the expiry."""
_PACKAGE = "essvi."


class DroppedExpiryWarning(UserWarning):
    """The maturity is that of an expiry which the fit left out, since it conflicted with the others."""


class Conflicts:
    """The expiries that were dropped for a conflict."""

    def __init__(self, spans: list[tuple[float, float, str]]) -> None:
        self._spans = spans

    @classmethod
    def of(cls, document: SurfaceDocument) -> Self | None:
        spans = list(_spans(document))
        return cls(spans) if spans else None

    def warn(self, t: Floats) -> None:
        for low, high, text in self._spans:
            if ((t > low) & (t < high)).any():
                warnings.warn(text, DroppedExpiryWarning, stacklevel=_depth())


def _spans(document: SurfaceDocument) -> Iterator[tuple[float, float, str]]:
    """The maturities within a day of each, and nearer to it than to any slice."""
    for dropped in document.fit.dropped_expiries:
        if dropped.reason == _CONFLICT:
            t = micros(dropped.expiry - document.as_of) / YEAR
            midpoints = [0.5 * (t + s.t) for s in document.slices]
            yield (
                max([t - _SAME_EXPIRY, 0.0, *(m for m in midpoints if m < t)]),
                min([t + _SAME_EXPIRY, *(m for m in midpoints if m > t)]),
                f"the {document.underlying!r} expiry {to_text(micros(dropped.expiry))} conflicts with the "
                "others and was left out of the fit, so its prices here may be far from its quotes",
            )


def _depth() -> int:
    """The `stacklevel` of the first caller outside this package, so that it is warned once."""
    depth, frame = 1, sys._getframe(1)
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith(_PACKAGE):
        depth, frame = depth + 1, frame.f_back
    return depth
