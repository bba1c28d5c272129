"""`calibrate` against the paper's recipe and ORE, the exact butterfly bound, and how the cost grows."""

import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec

import numpy as np

from benchmarks.common import best_time, print_table, verdict
from essvi import Basket, calibrate
from essvi.model import black
from essvi.model.butterfly import psi_limit
from essvi.model.slices import total_variance
from tests.market_data import BASKETS, load_basket

ORE_PATIENCE = 60


def ore(name: str, seconds: float, cost: float) -> str:
    if find_spec("ORE") is None:
        return "not installed"
    command = [sys.executable, "-m", "benchmarks.ore", name]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=ORE_PATIENCE, check=False)
    except subprocess.TimeoutExpired:
        return f"over {ORE_PATIENCE} s"
    if done.returncode:
        return "fails"
    took, error = map(float, done.stdout.split())
    return f"{took / seconds:,.0f}× the time, {error / cost:.3g}× the error"


def against_the_recipe(name: str) -> tuple[object, ...]:
    basket = load_basket(name)
    fit, recipes = calibrate(basket), []
    shifted = replace(fit, theta=1.01**2 * fit.theta, psi=1.01 * fit.psi)
    recipe = best_time(lambda: recipes.append(calibrate(basket, solver="reference")))
    cold, warm = best_time(lambda: calibrate(basket)), best_time(lambda: calibrate(basket, start=shifted))
    return (
        name,
        f"{recipe:.2f} s",
        f"{1e3 * cold:.2f} ms",
        verdict(recipe / cold, at_least=2000 if name == "spx-2019-05-02" else 150),
        verdict(recipe / warm, at_least=300),
        f"{recipes[0].cost / fit.cost:.3f}",
        ore(name, cold, fit.cost),
    )


def simulated(expiries: int, strikes: int, steepness: float = 0.5) -> Basket:
    """Noisy prices of a smile whose ψ is `steepness` times the GJ bound."""
    t = np.repeat(np.geomspace(0.02, 2.0, expiries), strikes)
    theta = 0.04 * t
    k = np.tile(np.linspace(-3.0, 2.0, strikes), expiries) * np.sqrt(theta)
    w = total_variance(k, theta, -0.6, steepness * psi_limit(theta, -0.6))
    price = black.price(1.0, np.exp(k), w * np.random.default_rng(0).normal(1.0, 0.02, t.size), k > 0)
    return Basket(t, np.exp(k), k > 0, 1.0, 1.0, price, price)


def growth() -> Iterator[tuple[object, ...]]:
    for small, large in [
        ((12, 60), (12, 600)),
        ((12, 60), (120, 60)),
        ((40, 150), (40, 1500)),
        ((40, 150), (400, 150)),
    ]:
        first, second = (best_time(lambda b=b: calibrate(b)) for b in (simulated(*small), simulated(*large)))
        yield "{} × {}".format(*small), "{} × {}".format(*large), verdict(second / first, at_most=12)


def exact_bound(name: str, basket: Basket) -> tuple[object, ...]:
    gj, mm = (best_time(lambda b=bound: calibrate(basket, butterfly=b)) for bound in ("gj", "mm"))
    return (
        name,
        verdict(mm / gj, at_most=2),
        f"{calibrate(basket, butterfly='mm').cost / calibrate(basket).cost:.3f}",
    )


def main() -> None:
    long = [name for name in BASKETS if load_basket(name).maturities.size >= 10]
    calibrate(simulated(2, 9), solver="reference")
    header = ("Basket", "Recipe", "Cold", "Recipe ÷ cold", "Recipe ÷ warm", "Recipe's error ÷ ours", "ORE")
    print_table("Calibration", header, map(against_the_recipe, long))
    print_table("Ten times the basket", ("Expiries × strikes", "Against", "Time"), growth())
    baskets = {
        name: load_basket(name) for name in ("btc-2026-02-05-2129", "spx-2011-01-03", "spx-2019-05-02")
    }
    baskets |= {f"simulated, ψ at {x}× the GJ bound": simulated(12, 60, x) for x in (1.25, 1.6)}
    print_table(
        "MM against GJ", ("Basket", "Time", "Error"), (exact_bound(*item) for item in baskets.items())
    )


if __name__ == "__main__":
    main()
