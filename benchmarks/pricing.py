"""What a pricer pays: vols in bulk and one at a time, the import, and American options."""

import subprocess
import sys
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from time import process_time

import numpy as np

from benchmarks.common import best_time, print_table, verdict
from tests.pricing.surfaces import flat, surface

OPTIONS = 1_000_000
EXPIRIES = 40
ROUNDS = 9
QUARTERLY = [(day, 0.5) for day in (30, 121, 212, 303)]

DAYS = np.cumsum(np.geomspace(1, 130, EXPIRIES).round()).tolist()
SURFACE = surface(
    days=DAYS, rho=[-0.6] * EXPIRIES, a=0.04 * np.diff(DAYS, prepend=0) / 365, c=[0.3] * EXPIRIES
)


def bare_formula(strike, t, forward, theta, rho, psi):
    k = np.log(strike / forward)
    w = 0.5 * (theta + rho * psi * k + np.sqrt((psi * k + theta * rho) ** 2 + theta**2 * (1 - rho**2)))
    return np.sqrt(w / t)


def side_by_side(ours: Callable[[], float], theirs: Callable[[], float]) -> tuple[float, float]:
    """The best of each timing, taken in turns so that both meet the same load."""
    return tuple(np.min([(ours(), theirs()) for _ in range(ROUNDS)], axis=0))


def bulk_row(name: str, strike, t, interpolating: bool = False) -> list[str]:
    def parameters():
        return SURFACE.forward(t), *SURFACE.slices.at(t)

    given = parameters()

    def baseline():
        return bare_formula(strike, t, *(parameters() if interpolating else given))

    np.testing.assert_allclose(SURFACE.implied_vol(strike, t), baseline(), rtol=1e-11)
    ours, theirs = side_by_side(
        lambda: best_time(lambda: SURFACE.implied_vol(strike, t), 0.03), lambda: best_time(baseline, 0.03)
    )
    against = "NumPy formula, " + ("interpolating" if interpolating else "parameters given")
    return [
        name,
        f"{ours * 1e3:.1f} ms",
        against,
        f"{theirs * 1e3:.1f} ms",
        verdict(ours / theirs, at_most=2),
    ]


def scalar_row() -> list[str]:
    names = {"surface": SURFACE, "exported": SURFACE.to_quantlib(np.linspace(50, 150, 101))}

    def per_call(statement: str) -> Callable[[], float]:
        return lambda: timeit.timeit(statement, timer=process_time, number=20_000, globals=names) / 20_000

    ours, theirs = side_by_side(
        per_call("surface.implied_vol(95.5, 0.4)"), per_call("exported.blackVol(0.4, 95.5)")
    )
    ratio = verdict(ours / theirs, at_most=3)
    return ["One vol", f"{ours * 1e6:.2f} µs", "QuantLib `blackVol`", f"{theirs * 1e6:.2f} µs", ratio]


def import_row() -> list[str]:
    def cost(statement: str) -> Callable[[], float]:
        code = f"from time import process_time as now; start = now(); {statement}; print(now() - start)"
        return lambda: float(subprocess.check_output([sys.executable, "-c", code]))

    ours, theirs = side_by_side(
        cost("from essvi import Surface, SurfaceClient"), cost("import numpy, scipy.special, pydantic, redis")
    )
    against, ratio = "NumPy, `scipy.special`, pydantic, redis", verdict(ours / theirs, at_most=1.5)
    return [
        "Import `Surface`, `SurfaceClient`",
        f"{ours * 1e3:.0f} ms",
        against,
        f"{theirs * 1e3:.0f} ms",
        ratio,
    ]


def american_rows() -> Iterator[list[str]]:
    strike = np.linspace(70.0, 130.0, 101)
    for name, market in (("No dividend", flat()), ("Four dividends", flat(dividends=QUARTERLY))):
        works = (
            partial(work, strike, 1.0, "P", exercise="american") for work in (market.price, market.greeks)
        )
        yield [name, *(f"{best_time(work) * 1e3:.0f} ms" for work in works)]


def rows() -> Iterator[list[str]]:
    random = np.random.default_rng(0)
    strike, t = random.uniform(50, 150, OPTIONS), random.uniform(0.001, 3, OPTIONS)
    yield bulk_row("A million vols, one maturity", strike, 0.4)
    yield bulk_row("A million vols, 1,000 strikes × 1,000 maturities", strike[:1000], t[:1000, None])
    for interpolating in (False, True):
        yield bulk_row("A million vols, each at its own maturity", strike, t, interpolating)
    yield scalar_row()
    yield import_row()


if __name__ == "__main__":
    print_table(
        f"Pricing, on {EXPIRIES} expiries", ["Work", "CPU time", "Baseline", "Its time", "Ratio"], rows()
    )
    print_table("101 American puts of one year, in CPU time", ["Market", "Prices", "Greeks"], american_rows())
