"""The arbitrage-free set, in the wing slopes u = ψ(1+ρ) and v = ψ(1−ρ):

    uᵢ ≥ uᵢ₋₁    vᵢ ≥ vᵢ₋₁    θᵢ/ψᵢ ≥ θᵢ₋₁/ψᵢ₋₁    u, v ≤ 4    1/39 ≤ u/v ≤ 39    θ ≥ θ_min(u, v)

It is the image of the box of global coordinates with |ρ| ≤ 0.95. Under GJ, θ_min is ψ·max(u, v)/4.
With no calendar condition, the first three are left out.
Under MM, the bound ψ² ≤ inf 4θq·h²/(θq·g² − g₂) solves for θ: θ_min = sup −ψ²g₂/(q(4h² − ψ²g²)).
"""

import math

from essvi.calibration.fast.banded import BLOCK, LEFT, RIGHT, THETA, WIDTH
from essvi.compiled import kernel
from essvi.model.arrays import Floats
from essvi.model.coordinates import RHO_LIMIT

ROWS = 9
"""Constraints a slice: three calendar ones, then three for each wing."""

MARGIN = 1e-8
"""How far inside every boundary a point stays, so that its global coordinates are strictly in the box."""

_LOG_4 = math.log(4.0)
_LOG_RATIO = math.log((1.0 + RHO_LIMIT) / (1.0 - RHO_LIMIT)) - MARGIN
_LEAST_LOG = math.log(1e-12)
"""The floor of θ, u and v. It keeps them from underflow, and no price can tell it from 0."""
_GOLDEN = 0.5 * (math.sqrt(5.0) - 1.0)
_NO_LIMIT = 1e3
"""The room of a constraint that does not apply: more than any logarithm of a float."""
_SEARCH_WIDTH = 1e-5
"""Where the search for the worst point ends, as a share of it. The error in θ is about its square."""
_FLATTER = 0.7
"""A wing with less than this share of the other's slope is not searched: the other's bound is the tighter."""
_NUDGE = 1e-7
"""The step of a one-sided difference: about √ of rounding."""


@kernel
def _log_psi(log_u: float, log_v: float) -> float:
    return math.log(0.5 * (math.exp(log_u) + math.exp(log_v)))


@kernel
def _needed_theta(wing: float, other: float, inverse: float) -> float:
    """The θ that makes the density vanish at l = 1/inverse, in the wing of slope `wing`."""
    psi = 0.5 * (wing + other)
    r, q = 0.5 * (wing - other) / psi, math.sqrt(wing * other) / psi
    ell = 1.0 / inverse
    root = math.sqrt(ell * ell + 1.0)
    slope = r + ell / root
    half_log_slope = 0.5 * slope / (q + r * ell + root)
    h = 1.0 - (ell - r / q) * half_log_slope
    g2 = 1.0 / (root * root * root) - slope * half_log_slope
    return -psi * psi * g2 / (q * (4.0 * h * h - (0.25 * psi * slope) ** 2))


@kernel
def _worst_point(wing: float, other: float) -> float:
    """The 1/l that needs the most θ, by golden section."""
    low, high = 0.0, math.tan(math.acos((other - wing) / (wing + other)) / 3.0)
    left, right = high - _GOLDEN * high, _GOLDEN * high
    at_left, at_right = _needed_theta(wing, other, left), _needed_theta(wing, other, right)
    while high - low > _SEARCH_WIDTH * max(high, 1e-4):
        if at_left > at_right:
            high, right, at_right = right, left, at_left
            left = high - _GOLDEN * (high - low)
            at_left = _needed_theta(wing, other, left)
        else:
            low, left, at_left = left, right, at_right
            right = low + _GOLDEN * (high - low)
            at_right = _needed_theta(wing, other, right)
    return left


@kernel
def _butterfly(log_wing: float, log_other: float, exact: bool) -> tuple[float, float, float]:
    """ln θ_min of one wing, and its derivatives in the two log slopes."""
    wing, other = math.exp(log_wing), math.exp(log_other)
    if not exact:
        share = wing / (wing + other)
        return math.log(0.125 * wing * (wing + other)), 1.0 + share, 1.0 - share
    if wing < _FLATTER * other:
        return -_NO_LIMIT, 0.0, 0.0
    # At the supremum, l can be held still while the slopes move.
    point = _worst_point(wing, other)
    needed = _needed_theta(wing, other, point)
    by_wing = (1.0 - _needed_theta(wing * (1.0 - _NUDGE), other, point) / needed) / _NUDGE
    by_other = (1.0 - _needed_theta(wing, other * (1.0 - _NUDGE), point) / needed) / _NUDGE
    return math.log(needed), by_wing, by_other


@kernel
def _slope_ceiling(at: int, size: int) -> float:
    """ln 4, less the room that later slices need."""
    return _LOG_4 - MARGIN * (size - at)


@kernel
def restore(x: Floats, exact: bool, calendar: bool = True) -> None:
    """Makes any point feasible in one sweep, raising u, v and then θ where needed."""
    least_u = least_v = _LEAST_LOG
    least_ratio = -_NO_LIMIT
    for at in range(BLOCK, x.size, BLOCK):
        ceiling = _slope_ceiling(at, x.size)
        log_u = min(max(x[at + RIGHT], least_u), ceiling)
        log_v = min(max(x[at + LEFT], least_v), ceiling)
        log_u, log_v = max(log_u, log_v - _LOG_RATIO), max(log_v, log_u - _LOG_RATIO)
        log_psi, steep, flat = _log_psi(log_u, log_v), max(log_u, log_v), min(log_u, log_v)
        log_theta = max(x[at + THETA], least_ratio + log_psi, _LEAST_LOG)
        if log_theta < log_psi + steep - _LOG_4 + MARGIN:  # what passes GJ passes MM
            log_theta = max(log_theta, _butterfly(steep, flat, exact)[0] + MARGIN)
        x[at + THETA], x[at + RIGHT], x[at + LEFT] = log_theta, log_u, log_v
        if calendar:
            least_u, least_v, least_ratio = log_u + MARGIN, log_v + MARGIN, log_theta - log_psi + MARGIN


@kernel
def linearise(x: Floats, exact: bool, rows: Floats, slack: Floats, calendar: bool = True) -> None:
    """Fills in each constraint's room at `x`, and its gradient."""
    for j in range(slack.size):
        slack[j] = _NO_LIMIT
        for c in range(WIDTH):
            rows[j, c] = 0.0
    earlier_ratio = earlier_share = 0.0
    for at in range(BLOCK, x.size, BLOCK):
        j = ROWS * (at // BLOCK - 1)
        ratio = x[at + THETA] - _log_psi(x[at + RIGHT], x[at + LEFT])
        share = 1.0 / (1.0 + math.exp(x[at + LEFT] - x[at + RIGHT]))
        if calendar and at > BLOCK:
            slack[j] = ratio - earlier_ratio - MARGIN
            rows[j, THETA], rows[j, RIGHT], rows[j, LEFT] = -1.0, earlier_share, 1.0 - earlier_share
            rows[j, BLOCK + THETA], rows[j, BLOCK + RIGHT], rows[j, BLOCK + LEFT] = 1.0, -share, share - 1.0
        earlier_ratio, earlier_share = ratio, share
        for wing, other in ((RIGHT, LEFT), (LEFT, RIGHT)):
            rise, butterfly = j + wing, j + BLOCK * wing
            ceiling, skew = butterfly + 1, butterfly + 2
            if calendar and at > BLOCK:
                slack[rise] = x[at + wing] - x[at - BLOCK + wing] - MARGIN
                rows[rise, wing], rows[rise, BLOCK + wing] = -1.0, 1.0
            least, by_wing, by_other = _butterfly(x[at + wing], x[at + other], exact)
            slack[butterfly] = x[at + THETA] - least - MARGIN
            rows[butterfly, BLOCK + THETA] = 1.0
            rows[butterfly, BLOCK + wing], rows[butterfly, BLOCK + other] = -by_wing, -by_other
            slack[ceiling] = _slope_ceiling(at, x.size) - x[at + wing]
            rows[ceiling, BLOCK + wing] = -1.0
            slack[skew] = _LOG_RATIO - x[at + wing] + x[at + other]
            rows[skew, BLOCK + wing], rows[skew, BLOCK + other] = -1.0, 1.0
