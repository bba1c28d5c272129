"""Black's formula for one option, in plain Python.

A pricer calls it as it is, and `essvi.compiled` compiles the same function for the kernels. The form for
arrays, in `essvi.model.black`, rests on SciPy's functions and so checks this one.
"""

from math import erfc, exp, pi, sqrt

INVERSE_ROOT_2_PI = 1.0 / sqrt(2.0 * pi)
_INVERSE_ROOT_2 = 1.0 / sqrt(2.0)


def time_value(k: float, moneyness: float, s: float) -> tuple[float, float]:
    """The out-of-the-money option's price over the discounted forward, and its derivative in `s`.

    `moneyness` is strike / forward, `k` is its logarithm, and `s` is vol × √t, which must be positive.
    """
    sign = 1.0 if k >= 0.0 else -1.0
    d1 = 0.5 * s - k / s
    first = erfc(-sign * d1 * _INVERSE_ROOT_2)
    second = erfc(-sign * (d1 - s) * _INVERSE_ROOT_2)
    return 0.5 * sign * (first - moneyness * second), INVERSE_ROOT_2_PI * exp(-0.5 * d1 * d1)
