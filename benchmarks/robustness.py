"""What thinning a real basket, or corrupting a real chain, does to the surface."""

import numpy as np

from benchmarks.common import print_table
from tests.market.damage import corrupted, thinned
from tests.market_data import BASKETS, load_basket

DRAWS = 40
CHAINS = [
    ("spx-2019-05", "2019-05-02"),
    ("spxw-2018-01-05", "2018-01-05T20:55"),
    ("nifty-2025-12", "2025-12-04T09:57"),
    ("btc-2026-02", "2026-02-03T09"),
    ("btc-2026-02", "2026-02-05T21"),
]


def thin_row(name: str) -> tuple[object, ...]:
    medians, ratios, scores = thinned(load_basket(name), DRAWS)
    typical, over = f"{100 * np.median(medians):.2f}", np.count_nonzero(medians >= 0.01)
    return name, typical, over, f"{ratios.max():.2f}×", f"{np.mean(scores < 2):.0%}"


def dirty_row(name: str, ts: str) -> tuple[object, ...]:
    vols, forwards = corrupted(name, ts, DRAWS)
    over = np.count_nonzero((vols >= 1e-3) | (forwards >= 1e-4))
    return (
        f"{name.partition('-')[0]} {ts}",
        f"{100 * np.median(vols):.3f}",
        f"{100 * vols.max():.3f}",
        f"{1e4 * forwards.max():.2f}",
        over,
    )


def main() -> None:
    header = ("Basket", "Median error, vol points (< 1)", "Draws over", "Worst ATM ratio", "Within 2 errors")
    print_table(f"Three options an expiry, {DRAWS} draws", header, map(thin_row, BASKETS))
    header = (
        "Chain",
        "ATM move, median",
        "Largest (< 0.1 points)",
        "Forward, largest (< 1 bp)",
        "Draws over",
    )
    print_table(f"2% of quotes corrupted, {DRAWS} draws", header, (dirty_row(*chain) for chain in CHAINS))


if __name__ == "__main__":
    main()
