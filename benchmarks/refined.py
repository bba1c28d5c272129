"""The refined layer: its fit on real chains, its cost, and its solver against general ones."""

from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np

from benchmarks.common import best_time, print_table, verdict
from essvi import Basket, calibrate
from essvi.refined.fit.layer import refine
from essvi.validation.arbitrage.grid import check_grid
from tests.market_data import BASKETS, load_basket
from tests.refined import oracles
from tests.refined.markets import LEAST_INSIDE, fitted, held_out_share, market, smooth_share

LARGEST = "spx-2019-05-02"


def share(value: float, least: float | None) -> str:
    if least is None:
        return f"{value:.1%}"
    return f"{value:.1%} (≥ {least:.0%}{'' if value >= least else ': MISSED'})"


def seconds(basket: Basket) -> float:
    slices = calibrate(basket)
    return best_time(lambda: refine(basket, slices), budget=1.0)


def quality(name: str) -> tuple[object, ...]:
    basket, on_spx = load_basket(name), 0.9 if name.startswith("spx") else None
    slices, block, smile = fitted(basket)
    violations = len(check_grid(smile.price, [block.start, *slices.t, block.end]).violations)
    size = len(block.model_dump_json()) / 1000
    return (
        name,
        share(basket.inside_share(slices.prices(basket)), None),
        share(basket.inside_share(smile.prices(basket)), LEAST_INSIDE[name.split("-")[0]]),
        share(held_out_share(basket), on_spx),
        share(smooth_share(block), on_spx),
        f"{violations}{': MISSED' if violations else ''}",
        f"{size:.0f} kB" + (f" (< 200{'' if size < 200 else ': MISSED'})" if name == LARGEST else ""),
        f"{seconds(basket):.2f} s",
    )


def speed() -> Iterator[tuple[object, ...]]:
    basket = load_basket(LARGEST)
    recipe, own = best_time(lambda: calibrate(basket, solver="reference")), seconds(basket)
    yield f"The paper's recipe ({recipe:.1f} s) over refining, {LARGEST}", verdict(recipe / own, at_least=30)
    tenth = basket.select(np.lexsort((basket.strike, basket.t))[::10])
    yield f"{LARGEST} over every tenth of its quotes", verdict(own / seconds(tenth), at_most=12)
    for small, large in [((12, 60), (12, 600)), ((12, 60), (120, 60)), ((40, 150), (400, 150))]:
        first, second = (seconds(market(np.geomspace(0.02, 2.0, n), m)) for n, m in (small, large))
        label = "{} expiries × {} strikes ({:.2f} s) over {} × {}".format(*large, second, *small)
        yield label, verdict(second / first, at_most=12)


def solvers() -> Iterator[tuple[object, ...]]:
    basket = load_basket(LARGEST)
    programme = oracles.programme_of(basket, calibrate(basket))
    own = best_time(lambda: oracles.solve_as_the_fit_does(programme, 1e-7))
    least = oracles.objective(programme, oracles.solve_as_the_fit_does(programme, 1e-7).unknowns)
    for name, rival in [("PIQP", oracles.solve_with_piqp), ("Clarabel", oracles.solve_with_clarabel)]:
        if find_spec(name.lower()) is None:
            yield name, "not installed", ""
        else:
            took = best_time(lambda rival=rival: rival(programme))
            yield name, f"{took / own:.1f}×", f"{oracles.objective(programme, rival(programme)) / least:.5f}"


def main() -> None:
    header = ["Basket", "eSSVI inside", "Refined inside", "Left-out inside", "Expiries with ≤ 2 modes"]
    print_table("The refined layer", [*header, "Violations", "Block", "Time"], map(quality, BASKETS))
    print_table("The cost of refining", ["CPU time", "Ratio"], speed())
    print_table(
        f"One pass on {LARGEST}, over the built-in solver", ["Solver", "Time", "Objective"], solvers()
    )


if __name__ == "__main__":
    main()
