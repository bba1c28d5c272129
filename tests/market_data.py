"""Real market data, which may not be redistributed and so lives beside the checkout."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest

from essvi import Basket

ROOT = Path(os.environ.get("MARKET_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))

# The least Σ (weight × error)² known under GJ and |ρ| ≤ 0.95, for constant and for spread weights.
LEAST_KNOWN = {
    "btc-2026-02-03-0429": (250018, 633.122),
    "btc-2026-02-03-0933": (230380, 766.882),
    "btc-2026-02-05-2129": (2163490, 982.121),
    "nifty-2025-12-04-1511": (58880.8, 467817),
    "nifty-2025-12-04-1527": (109751, 373461),
    "spx-2011-01-03": (75.6722, 1494.08),
    "spx-2019-05-01": (1600.32, 148398),
    "spx-2019-05-02": (1401.77, 90849.9),
    "spxw-2018-01-05-1554": (67.6382, 7056.47),
    "spxw-2018-01-05-1555": (67.2187, 7551.74),
}
BASKETS = list(LEAST_KNOWN)


def data_path(relative):
    """A file of the data set. Skips the test if it is absent, or fails it under CI."""
    path = ROOT / relative
    if not path.exists():
        message = f"the market data file {relative} is absent; set MARKET_DATA to its folder"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(message)
    return path


def load_basket(name):
    with data_path(f"baskets/{name}.csv").open() as file:
        rows = list(csv.DictReader(file))
    numbers = ("t", "strike", "forward", "discount", "bid", "ask")
    columns = {column: np.array([float(row[column]) for row in rows]) for column in numbers}
    return Basket(is_call=[row["right"] == "C" for row in rows], **columns)
