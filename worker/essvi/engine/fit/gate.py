"""The last check before publication. It reads the serialised text, and shares no code with either solver.

Its formulas are therefore its own, and are stated in the wing slopes u = ψ(1 + ρ) and v = ψ(1 − ρ).
"""

from collections.abc import Iterator
from itertools import pairwise
from math import inf

import numpy as np
from pydantic import ValidationError

from essvi.document import NEWEST_SCHEMA, SliceDocument, SurfaceDocument
from essvi.model.arrays import Floats, floats
from essvi.times import YEAR, micros

_ROUNDING = 1.0 + 1e-12
"""By how much a sound inequality may fail in floats: some thousand units in the last place."""
_COORDINATES = 1e-8
"""How closely (ρ, a, c) must give θ and ψ. Rounding compounds over the slices, and stays far below it."""
_DEVIATIONS = np.sinh(np.linspace(-4.0, 4.0, 41))
"""Log strikes in standard deviations: dense at the money, and out to 27."""
_SEARCH, _SEARCHES = np.linspace(0.0, 1.0, 33), 6
"""Each search narrows 16-fold. Near a minimum the error is the square of that, so six reach rounding."""


def check(text: str | bytes) -> list[str]:
    """Every reason not to publish a surface; none if it is sound."""
    try:
        document = SurfaceDocument.model_validate_json(text)
    except ValidationError as error:
        return [f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in error.errors()]
    slices = document.slices
    if not all(a.t < b.t for a, b in pairwise(slices)):
        return ["parameters: t must increase"]
    t, theta, rho, psi = floats([(s.t, s.theta, s.rho, s.psi) for s in slices]).T
    limits = _psi_limits(theta, np.abs(rho), document.butterfly).tolist()
    if faults := [*_butterflies(document, limits), *([] if document.futures else _calendars(slices))]:
        return faults
    faults += _in_the_box(document, limits)
    faults += _on_a_grid(t, theta, rho, psi, document.futures)
    if document.refined is not None:
        from essvi.refined import gate as refined_gate  # most workers never refine

        faults += refined_gate.check(document)
    return [*faults, *_times(document)]


def _psi_limits(theta: Floats, skew: Floats, butterfly: str) -> Floats:
    """Gatheral and Jacquier's bound, or the largest ψ at which the density is nowhere negative.

    With x = ψk/θ the variance is θ·W(x), and the density has the sign of A(x) − ψ²·B(x). The steeper wing
    binds; it is searched in x/(1 + x), whose end at 1 is the bound 4/(1 + |ρ|).
    """
    wing, sufficient = 4.0 / (1.0 + skew), np.sqrt(4.0 * theta / (1.0 + skew))
    if butterfly == "gj":
        return np.minimum(wing, sufficient)
    level, r, rows = theta[:, None], skew[:, None], np.arange(theta.size)
    low, high = np.zeros(theta.size), np.full(theta.size, 1.0 - 1e-12)
    for _ in range(_SEARCHES):
        y = low[:, None] + (high - low)[:, None] * _SEARCH
        x = y / (1.0 - y)
        root = np.sqrt((x + r) ** 2 + 1.0 - r * r)
        w, slope, bend = 0.5 * (1.0 + r * x + root), 0.5 * (r + (x + r) / root), 0.5 * (1.0 - r * r) / root**3
        inverse = (slope**2 * (0.25 / (level * w) + 0.0625) - 0.5 * bend / level) / (
            1.0 - 0.5 * x * slope / w
        ) ** 2
        worst = inverse.argmax(axis=1)
        low, high = y[rows, np.maximum(worst - 1, 0)], y[rows, np.minimum(worst + 1, _SEARCH.size - 1)]
    return floats(np.minimum(wing, np.maximum(sufficient, inverse.max(axis=1) ** -0.5)))


def _butterflies(document: SurfaceDocument, limits: list[float]) -> Iterator[str]:
    for index, (part, limit) in enumerate(zip(document.slices, limits, strict=True)):
        if part.psi > limit * _ROUNDING:
            bound = f"the {document.butterfly.upper()} bound {limit:.6g}"
            yield f"butterfly, slice {index}: ψ = {part.psi:.6g} is above {bound}"


def _least_growth(earlier: SliceDocument, later: SliceDocument) -> float:
    """The least ratio of ψ at which neither u nor v falls."""
    return max((1.0 + earlier.rho) / (1.0 + later.rho), (1.0 - earlier.rho) / (1.0 - later.rho))


def _calendars(slices: list[SliceDocument]) -> Iterator[str]:
    """θ, u, v and θ/ψ must not fall. That rules out arbitrage between the slices too, in any clock."""
    for index, (earlier, later) in enumerate(pairwise(slices), start=1):
        level, slope = later.theta / earlier.theta, later.psi / earlier.psi
        if level * _ROUNDING < 1.0:
            where = "falls at the money"
        elif slope * _ROUNDING < _least_growth(earlier, later):
            where = "falls in a wing"
        elif slope > level * _ROUNDING:
            where = "may fall near the money"
        else:
            continue
        yield f"calendar, slice {index}: total variance {where} from t = {earlier.t:.6g} to t = {later.t:.6g}"


def _from_coordinates(slices: list[SliceDocument], limits: list[float]) -> Iterator[tuple[float, float]]:
    """The θ and ψ that (ρ, a, c) stand for."""
    growths, ceilings = [_least_growth(*pair) for pair in pairwise(slices)], limits.copy()
    for index in reversed(range(len(growths))):
        ceilings[index] = min(ceilings[index], ceilings[index + 1] / growths[index])
    theta = psi = 0.0
    for part, growth, ceiling in zip(slices, [0.0, *growths], ceilings, strict=True):
        steepness = psi / theta if theta else inf
        theta, low = growth * theta + part.a, growth * psi
        psi = low + part.c * (min(steepness * theta, ceiling) - low)
        yield theta, psi


def _in_the_box(document: SurfaceDocument, limits: list[float]) -> list[str]:
    """On futures, each slice has the coordinates of a first one."""
    slices = document.slices
    if not all(s.a > 0.0 and 0.0 < s.c < 1.0 for s in slices):
        return ["the global coordinates are outside their box"]
    given = (
        [(s.a, s.c * limit) for s, limit in zip(slices, limits, strict=True)]
        if document.futures
        else _from_coordinates(slices, limits)
    )
    for part, (theta, psi) in zip(slices, given, strict=True):
        if not max(abs(theta / part.theta - 1.0), abs(psi / part.psi - 1.0)) <= _COORDINATES:
            return ["the global coordinates do not give the slices' θ and ψ"]
    return []


def _variance(k: Floats, theta: Floats, u: Floats, v: Floats) -> tuple[Floats, Floats]:
    """w, which solves (w − θ − uk/2 + vk/2)·w = uv·k²/4, and the root of that equation's discriminant."""
    middle = theta + 0.5 * (u - v) * k
    root = np.sqrt(middle * middle + u * v * k * k)
    return 0.5 * (middle + root), root


def _on_a_grid(t: Floats, theta: Floats, rho: Floats, psi: Floats, futures: bool = False) -> Iterator[str]:
    """The density and the calendar order, on, between, before and beyond the maturities.

    A clock changes only when the surface passes through these smiles, and never runs backward.
    """
    knots = np.zeros((4, t.size + 2))
    knots[:, 1:-1] = t, theta, psi * (1.0 + rho), psi * (1.0 - rho)
    knots[:, -1] = knots[:, -2] * (3.0, 3.0, 1.0, 1.0)
    points = np.empty((4, 2 * t.size + 2, 1))
    points[:, 0::2, 0], points[:, 1::2, 0] = 0.5 * (knots[:, 1:] + knots[:, :-1]), knots[:, 1:]
    times, theta, u, v = points
    k = _DEVIATIONS * np.sqrt(theta)
    w, root = _variance(k, theta, u, v)
    slope, bend = 0.5 * ((u - v) * w + u * v * k) / root, 0.5 * u * v * theta * theta / (root * root * root)
    density = (1.0 - 0.5 * k * slope / w) ** 2 - slope * slope * (0.25 / w + 0.0625) + 0.5 * bend
    if not (sound := density >= -1e-10).all():
        yield f"butterfly: the density is negative at t = {times[~sound.all(axis=1)][0, 0]:.6g}"
    if not (futures or (sound := _variance(k[:-1], theta[1:], u[1:], v[1:])[0] * _ROUNDING >= w[:-1]).all()):
        yield f"calendar: total variance falls after t = {times[:-1][~sound.all(axis=1)][0, 0]:.6g}"


def _times(document: SurfaceDocument) -> Iterator[str]:
    """What a reader places in time. That the sessions are in order was checked as they were read."""
    as_of = document.as_of
    if not all(abs(s.t * YEAR / (micros(s.expiry - as_of) or inf) - 1.0) <= 1e-9 for s in document.slices):
        yield "a slice's t is not the time from as_of to its expiry"
    if any(each.at < as_of if each.at else each.step for each in document.announcements):
        yield "an announcement is in the past, or is a step with no time"
    if not document.least_schema <= document.schema_version <= NEWEST_SCHEMA:
        yield f"the schema is {document.schema_version}, and a reader needs {document.least_schema}"
