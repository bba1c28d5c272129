"""One pass over the basket: each slice's cost, gradient and Gauss–Newton block.

With d = (u − v)/2 and R = √(ψ²k² + 2dθk + θ²), total variance is w = (θ + dk + R)/2, and

    ∂w/∂θ = (1 + (θ + dk)/R)/2    ∂w/∂u = k(1 + (ψk + θ)/R)/4    ∂w/∂v = k((ψk − θ)/R − 1)/4
"""

import math
from typing import NamedTuple

import numpy as np

from essvi.calibration.basket import Basket
from essvi.calibration.fast.banded import BLOCK, LEFT, RIGHT, THETA, WIDTH
from essvi.compiled import kernel, time_value
from essvi.model.arrays import Floats, Ints


class Targets(NamedTuple):
    """The basket by maturity, in units of the discounted forward."""

    starts: Ints
    k: Floats
    moneyness: Floats
    value: Floats
    """The market's time value, which by parity is the same for a call and a put."""
    half_spread: Floats
    weight: Floats


def targets(basket: Basket, weights: Floats) -> Targets:
    order, moneyness = basket.order, basket.strike / basket.forward
    value = basket.time_value / basket.unit
    half_spread = (basket.ask - basket.mid) / basket.unit
    columns = (basket.k, moneyness, value, half_spread, weights * basket.unit)
    return Targets(basket.starts, *(column[order] for column in columns))


@kernel
def evaluate(data: Targets, x: Floats) -> tuple[Floats, Floats, Floats]:
    """Σr² by slice, Jᵀr, and JᵀJ as a band."""
    costs, gradient, band = np.zeros(data.starts.size - 1), np.zeros(x.size), np.zeros((x.size, WIDTH))
    for i in range(costs.size):
        at = BLOCK * (i + 1)
        theta, u, v = math.exp(x[at + THETA]), math.exp(x[at + RIGHT]), math.exp(x[at + LEFT])
        psi, tilt = 0.5 * (u + v), 0.5 * (u - v)
        cost = g_theta = g_u = g_v = h_theta = h_u = h_v = h_theta_u = h_theta_v = h_u_v = 0.0
        for n in range(data.starts[i], data.starts[i + 1]):
            k = data.k[n]
            line = theta + tilt * k
            root = math.sqrt(line * line + u * v * k * k)
            s = math.sqrt(0.5 * (line + root))
            value, vega = time_value(k, data.moneyness[n], s)
            residual = data.weight[n] * (value - data.value[n])
            common = 0.125 * data.weight[n] * vega / (s * root)
            by_theta = 2.0 * common * theta * (root + line)
            by_u = common * u * k * (psi * k + theta + root)
            by_v = common * v * k * (psi * k - theta - root)
            cost += residual * residual
            g_theta += by_theta * residual
            g_u += by_u * residual
            g_v += by_v * residual
            h_theta += by_theta * by_theta
            h_u += by_u * by_u
            h_v += by_v * by_v
            h_theta_u += by_theta * by_u
            h_theta_v += by_theta * by_v
            h_u_v += by_u * by_v
        costs[i] = cost
        gradient[at + THETA], gradient[at + RIGHT], gradient[at + LEFT] = g_theta, g_u, g_v
        band[at + THETA, 0], band[at + RIGHT, 0], band[at + LEFT, 0] = h_theta, h_u, h_v
        band[at + RIGHT, RIGHT - THETA], band[at + LEFT, LEFT - THETA] = h_theta_u, h_theta_v
        band[at + LEFT, LEFT - RIGHT] = h_u_v
    return costs, gradient, band
