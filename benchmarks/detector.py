"""The arbitrage detector: speed against `arbitragerepair`, and memory on a full SPX chain."""

import subprocess
import sys
import tracemalloc

import numpy as np

from benchmarks.common import best_time, print_table, verdict
from essvi.engine.fit.oneshot import screen_events
from essvi.files.fit_input import read_moment
from essvi.files.options import ChainOptions
from essvi.model import black
from essvi.settings import Settings
from essvi.validation.arbitrage.chain import check_chain
from essvi.validation.arbitrage.detector import find_violations
from tests.market_data import data_path
from tests.validation.arbitrage.oracle import breaches

# A child's peak starts from its parent's, so the command is measured from a small process of its own.
PEAK = """
import resource, subprocess, sys
code = subprocess.run(sys.argv[1:], capture_output=True).returncode
unit = 1 if sys.platform == "darwin" else 1024
print(code, unit * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def noisy_prices(expiries, strikes):
    """Black prices with enough noise to break many conditions, sorted by maturity and strike."""
    t = np.repeat(np.linspace(0.1, 2.0, expiries), strikes)
    x = np.tile(np.linspace(0.7, 1.4, strikes), expiries) * np.exp(-0.02 * t)
    return t, x, black.price(1.0, x, 0.04 * t, True) + np.random.default_rng(0).normal(0.0, 1e-4, t.size)


def allocated(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def against_the_package(expiries, strikes):
    prices = noisy_prices(expiries, strikes)
    ours, theirs = (lambda: find_violations(*prices)), (lambda: breaches(*prices))
    fast, slow = best_time(ours), best_time(theirs)
    times = f"{1e3 * fast:.1f} ms", f"{1e3 * slow:,.0f} ms", verdict(slow / fast, at_least=20)
    return f"{expiries} × {strikes}", *times, *(f"{allocated(work):,.1f} MB" for work in (ours, theirs))


def process_peak(*arguments):
    command = [sys.executable, "-c", PEAK, sys.executable, *arguments]
    for _ in range(2):  # the first run on a machine may compile
        code, peak = map(int, subprocess.check_output(command).split())
    assert code in (0, 1), f"{arguments} ended with {code}"
    return peak / 1e6


def full_chain(name):
    path = data_path(f"files/{name}")
    moment = read_moment(path, ChainOptions(), Settings())
    options = screen_events(moment.events, moment.market, moment.as_of)
    own = allocated(lambda: check_chain(options, moment.underlying, moment.as_of))
    whole = process_peak("-m", "essvi", "check", str(path))
    as_json = process_peak("-m", "essvi", "check", "--json", str(path))
    return name, f"{options.strike.size:,}", *(f"{size:.0f} MB" for size in (own, whole, as_json))


def main():
    header = ("Expiries × strikes", "Detector", "arbitragerepair", "Ratio", "Allocated", "Its allocation")
    print_table(
        "The detector on 1,000 prices", header, (against_the_package(*s) for s in ((4, 250), (10, 100)))
    )
    header = ("Chain", "Options", "The check allocates", "`essvi check`, whole process", "With `--json`")
    chains = ("cboe-spx-2019.dat", "vols-spx-2023-02-15.csv", "yfinance-spx-2026-01-30.csv")
    print_table("Peak memory on a full SPX chain", header, map(full_chain, chains))


if __name__ == "__main__":
    main()
