"""The exact verdict on a set of eSSVI slices."""

from typing import Literal, NamedTuple

import numpy as np

from essvi.model.butterfly import Butterfly, psi_limit
from essvi.model.coordinates import calendar_ratios
from essvi.model.slices import Slices

_ROUNDING = 1e-12  # Relative: some thousand units in a float's last place.


class Violation(NamedTuple):
    kind: Literal["parameters", "butterfly", "calendar"]
    index: int  # type: ignore[assignment]
    """The slice; for a calendar violation, the later of the two."""
    detail: str


def violations(slices: Slices, butterfly: Butterfly = "mm", calendar: bool = True) -> list[Violation]:
    """Every arbitrage within a slice or between two neighbours. With "gj", every breach of that bound too.

    With Θ = θ₂/θ₁ ≥ 1 and Ψ = ψ₂/ψ₁ ≥ p₂, a pair is free of calendar arbitrage if and only if Ψ ≤ Θ or
    (ρ₁ − Ψρ₂)² ≤ (Θ − 1)(Ψ²/Θ − 1). Without `calendar`, as on futures, pairs are not judged.
    """
    t, theta, rho, psi = slices.t, slices.theta, slices.rho, slices.psi
    sound = (np.diff(t, prepend=0.0) > 0) & (theta > 0) & (psi > 0) & (np.abs(rho) < 1)
    sound &= np.isfinite(t + theta + psi)
    if not sound.all():
        rule = "t must increase, θ and ψ be positive, and |ρ| be below 1"
        return [Violation("parameters", int(i), rule) for i in np.flatnonzero(~sound)]

    limit = psi_limit(theta, rho, butterfly)
    found = [
        Violation(
            "butterfly", int(i), f"ψ = {psi[i]:.6g} is above the {butterfly.upper()} bound {limit[i]:.6g}"
        )
        for i in np.flatnonzero(psi > limit * (1 + _ROUNDING))
    ]
    if not calendar:
        return found
    level, slope = theta[1:] / theta[:-1], psi[1:] / psi[:-1]
    falls = level < 1 - _ROUNDING
    wings = slope < calendar_ratios(rho)[1:] * (1 - _ROUNDING)
    dips = (slope > level * (1 + _ROUNDING)) & (
        (rho[:-1] - slope * rho[1:]) ** 2 > (level - 1) * (slope**2 / level - 1)
    )
    for i in np.flatnonzero(falls | wings | dips):
        where = "at the money" if falls[i] else "in a wing" if wings[i] else "near the money"
        detail = f"total variance falls {where} from t = {t[i]:.6g} to t = {t[i + 1]:.6g}"
        found.append(Violation("calendar", int(i) + 1, detail))
    return found
