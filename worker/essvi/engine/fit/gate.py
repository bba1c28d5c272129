"""The last check before publication. It reads the serialised text, and shares no code with the solver."""

from collections.abc import Iterator

import numpy as np
from pydantic import ValidationError

from essvi.document import SurfaceDocument
from essvi.model.admissible import violations
from essvi.model.arrays import Floats, floats
from essvi.model.coordinates import from_global
from essvi.model.slices import Slices, density_factor, total_variance, variance_in_k
from essvi.times import YEAR, micros

_DEVIATIONS = np.sinh(np.linspace(-4.0, 4.0, 41))
"""Log strikes in standard deviations: dense at the money, and out to 27."""


def check(text: str | bytes) -> list[str]:
    """Every reason not to publish a surface; none if it is sound."""
    try:
        document = SurfaceDocument.model_validate_json(text)
    except ValidationError as error:
        return [f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in error.errors()]
    rows = [
        (s.t, s.theta, s.rho, s.psi, s.a, s.c, micros(s.expiry - document.as_of)) for s in document.slices
    ]
    t, theta, rho, psi, a, c, life = floats(rows).T
    slices = Slices(t, theta, rho, psi)
    if found := violations(slices, document.butterfly):
        return [f"{violation.kind}, slice {violation.index}: {violation.detail}" for violation in found]
    faults = [*_in_the_box(document, slices, a, c), *_on_a_grid(slices)]
    if document.refined is not None:
        from essvi.refined import gate as refined_gate  # most workers never refine

        faults += refined_gate.check(document)
    if not (np.abs(t * YEAR - life) <= 1e-9 * life).all():
        faults.append("a slice's t is not the time from as_of to its expiry")
    return faults


def _in_the_box(document: SurfaceDocument, slices: Slices, a: Floats, c: Floats) -> Iterator[str]:
    """The proof for times between the slices needs the global coordinates, not just sound pairs."""
    if not np.all((a > 0) & (c > 0) & (c < 1)):
        yield "the global coordinates are outside their box"
        return
    theta, psi = from_global(slices.rho, a, c, document.butterfly)
    if max(np.abs(theta / slices.theta - 1).max(), np.abs(psi / slices.psi - 1).max()) > 1e-8:
        yield "the global coordinates do not give the slices' θ and ψ"


def _on_a_grid(slices: Slices) -> Iterator[str]:
    """The density and the calendar order, on, between, before and beyond the maturities."""
    knots = np.concatenate(([0.0], slices.t, [3.0 * slices.t[-1]]))
    times = np.sort(np.append(knots[1:], 0.5 * (knots[1:] + knots[:-1])))
    theta, rho, psi = (values[:, None] for values in slices.at(times))
    k = _DEVIATIONS * np.sqrt(theta)
    w, slope, curvature = variance_in_k(k, theta, rho, psi)
    negative = ~(density_factor(k, w, slope, curvature) >= -1e-10).all(axis=1)
    if negative.any():
        yield f"butterfly: the density is negative at t = {times[negative][0]:.6g}"
    falls = ~(total_variance(k[:-1], theta[1:], rho[1:], psi[1:]) >= w[:-1] * (1 - 1e-12)).all(axis=1)
    if falls.any():
        yield f"calendar: total variance falls after t = {times[:-1][falls][0]:.6g}"
