"""Mingone's global coordinates: every ρ in (−1, 1), a > 0 and c in (0, 1) is free of arbitrage.

    θ₁ = a₁,   θᵢ = pᵢθᵢ₋₁ + aᵢ,   ψᵢ = Aᵢ + cᵢ(Cᵢ − Aᵢ),   A₁ = 0,   Aᵢ = pᵢψᵢ₋₁
    Cᵢ = min(ψᵢ₋₁θᵢ/θᵢ₋₁, fᵢ, fᵢ₊₁/pᵢ₊₁, …, f_N/(pᵢ₊₁⋯p_N))

where f is the butterfly bound on ψ. With `calendar` false no condition ties one slice to another, as for
options on different futures: each is then a first slice, with θ = a and ψ = c·f.
"""

import numpy as np
from numpy.typing import ArrayLike

from essvi.model.arrays import Floats, floats
from essvi.model.butterfly import Butterfly, psi_limit

RHO_LIMIT = 0.95
"""Fits keep |ρ| below this: nearer to 1, rounding alone creates small arbitrages."""


def calendar_ratios(rho: Floats) -> Floats:
    """pᵢ, the least ψᵢ/ψᵢ₋₁ that keeps both wings from crossing; 1 for the first slice."""
    right, left, ratios = 1.0 + rho, 1.0 - rho, np.ones(rho.size)
    np.maximum(right[:-1] / right[1:], left[:-1] / left[1:], out=ratios[1:])
    return ratios


def _ceilings(theta: Floats, rho: Floats, p: Floats, butterfly: Butterfly) -> Floats:
    """min(fᵢ, fᵢ₊₁/pᵢ₊₁, …): the largest ψᵢ that leaves room for every later slice."""
    growth = p.cumprod()
    return floats(growth * np.minimum.accumulate((psi_limit(theta, rho, butterfly) / growth)[::-1])[::-1])


def from_global(
    rho: ArrayLike, a: ArrayLike, c: ArrayLike, butterfly: Butterfly = "gj", calendar: bool = True
) -> tuple[Floats, Floats]:
    """(θ, ψ) of a point in the box."""
    if not calendar:
        return floats(a).copy(), floats(c) * psi_limit(a, rho, butterfly)
    rho = floats(rho)
    p = calendar_ratios(rho)
    growth = p.cumprod()
    theta = growth * np.cumsum(floats(a) / growth)
    floors = np.append(0.0, p[1:]).tolist()
    steps = np.append(np.inf, theta[1:] / theta[:-1]).tolist()
    ceilings = _ceilings(theta, rho, p, butterfly).tolist()
    psi, previous = [], 1.0
    for floor, step, ceiling, share in zip(floors, steps, ceilings, floats(c).tolist(), strict=True):
        low = floor * previous
        previous = low + share * (min(previous * step, ceiling) - low)
        psi.append(previous)
    return theta, floats(psi)


def to_global(
    theta: ArrayLike, rho: ArrayLike, psi: ArrayLike, butterfly: Butterfly = "gj", calendar: bool = True
) -> tuple[Floats, Floats]:
    """(a, c) of a set of slices. They lie outside the box if the slices break a bound."""
    theta, rho, psi = floats(theta), floats(rho), floats(psi)
    if not calendar:
        return theta.copy(), psi / psi_limit(theta, rho, butterfly)
    p = calendar_ratios(rho)
    a, low, high = theta.copy(), np.zeros(theta.size), _ceilings(theta, rho, p, butterfly)
    a[1:] -= p[1:] * theta[:-1]
    low[1:] = p[1:] * psi[:-1]
    high[1:] = np.minimum(high[1:], psi[:-1] * theta[1:] / theta[:-1])
    with np.errstate(divide="ignore", invalid="ignore"):
        return a, (psi - low) / (high - low)
