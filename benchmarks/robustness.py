"""What thinning a real basket, or corrupting a real chain, does to the surface."""

import numpy as np

from benchmarks.common import print_table
from tests.market.damage import corrupted, liquid, real_chain, thinned
from tests.market_data import BASKETS, load_basket

DRAWS = 40
CHAINS = [
    ("spx-2019-05", "2019-05-02"),
    ("spxw-2018-01-05", "2018-01-05T20:55"),
    ("nifty-2025-12", "2025-12-04T09:13"),
    ("nifty-2025-12", "2025-12-04T09:57"),
    ("btc-2026-02", "2026-02-03T09"),
    ("btc-2026-02", "2026-02-05T21"),
    ("btc-2026-02", "2026-02-06T04"),
    ("cboe-aapl-2019.dat", None),
    ("cboe-rut-2023.json", None),
    ("cboe-spx-2019.dat", None),
    ("ivolatility-spx-2011.csv", None),
    ("yfinance-spx-2026-01-30.csv", None),
]


def thin_row(name: str) -> tuple[object, ...]:
    medians, ratios, scores = thinned(load_basket(name), DRAWS)
    typical, over = f"{100 * np.median(medians):.2f}", np.count_nonzero(medians >= 0.01)
    return name, typical, over, f"{ratios.max():.2f}×", f"{np.mean(scores < 2):.0%}"


def dirty_row(name: str, ts: str | None) -> tuple[object, ...]:
    clean, vols, forwards = corrupted(real_chain(name, ts), range(DRAWS))
    is_liquid, cells = liquid(clean), []
    for which in (is_liquid, ~is_liquid & (np.diff(clean.basket.starts) >= 20)):
        vol, forward = 100 * vols[:, which].max(initial=0), 1e4 * forwards[:, which].max(initial=0)
        cells += [which.sum(), f"{vol:.3f}", f"{forward:.2f}"] if which.any() else [0, "", ""]
    return f"{name.partition('-')[0]} {ts}" if ts else name, *cells


def main() -> None:
    header = ("Basket", "Median error, vol points (< 1)", "Draws over", "Worst ATM ratio", "Within 2 errors")
    print_table(f"Three options an expiry, {DRAWS} draws", header, map(thin_row, BASKETS))
    header = ("Chain", "Liquid expiries", "ATM vol, points (< 0.1)", "Forward, bp (< 1)")
    header += ("Wider expiries", "ATM vol, points", "Forward, bp")
    print_table(
        f"2% of quotes corrupted, the largest move in {DRAWS} draws",
        header,
        (dirty_row(*chain) for chain in CHAINS),
    )


if __name__ == "__main__":
    main()
