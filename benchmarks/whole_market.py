"""A whole market's file against QuantLib pricing its rows, and the start-up of `essvi fit` on one chain.

With a number as its argument, only every so-many-th underlying is fitted and priced.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import QuantLib as ql

from benchmarks.common import print_table, verdict
from essvi.files.fit_all import fit_all
from tests.market_data import ROOT

MARKET = ROOT / "stocks" / "us-2026-07-10.csv.gz"
CHAIN = ROOT / "files" / "cboe-spx-2026.csv"
RATE, YIELD, VOL = 0.044, 0.01, 0.4
ROWS_PRICED = 60_000
"""QuantLib's time is that of a random sample, scaled up: it prices each row by itself."""
TURNS = 40
"""The two take turns, so that a change in the machine's speed falls on both."""


def quantlib_turns(frame):
    """The seconds a row in each turn: making the option and pricing it, with one engine for all."""
    rows = frame.dropna(subset="spot").sample(min(ROWS_PRICED, len(frame) // 2), random_state=1)
    today = ql.DateParser.parseISO(rows.date.iloc[0])
    ql.Settings.instance().evaluationDate = today
    days, spot = ql.Actual365Fixed(), ql.SimpleQuote(100.0)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(spot),
        ql.YieldTermStructureHandle(ql.FlatForward(today, YIELD, days)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), VOL, days)),
    )
    engine = ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.fastScheme())
    terms = [
        (
            level,
            ql.Option.Call if symbol[-9] == "C" else ql.Option.Put,
            int(symbol[-8:]) / 1000,
            max(ql.DateParser.parseFormatted(f"20{symbol[-15:-9]}", "%Y%m%d"), today + 1),
        )
        for symbol, level in zip(rows.symbol, rows.spot, strict=True)
    ]
    for turn in range(TURNS):
        start = time.process_time()
        for level, right, strike, expiry in terms[turn::TURNS]:
            spot.setValue(level)
            option = ql.VanillaOption(
                ql.PlainVanillaPayoff(right, strike), ql.AmericanExercise(today, expiry)
            )
            option.setPricingEngine(engine)
            option.NPV()
        yield (time.process_time() - start) / len(terms[turn::TURNS])


def whole_market(step, folder):
    frame = pd.read_csv(MARKET, keep_default_na=False, na_values=[""])
    names, path, small = np.unique(frame.underlying), MARKET, folder / "small.csv"
    if step > 1:
        frame, path = frame[frame.underlying.isin(names[::step])], folder / "sample.csv.gz"
        frame.to_csv(path, index=False)
    frame.head(3000).to_csv(small, index=False)
    for title, market in (("given", {"rate": RATE}), ("fitted", {})):
        list(fit_all(small, processes=1, market=market))  # loads the kernels and the calendar
        start = time.process_time()
        fits = iter(fit_all(path, processes=1, market=market))
        ours = reading = time.process_time() - start
        made, theirs = Counter(), 0.0
        for seconds_a_row in quantlib_turns(frame):
            start = time.process_time()
            made.update(fit.text is not None for fit in islice(fits, len(names) // step // TURNS + 1))
            ours, theirs = ours + time.process_time() - start, theirs + seconds_a_row * len(frame) / TURNS
        assert next(fits, None) is None
        figures = (f"{seconds:.1f}" for seconds in (reading, ours, theirs))
        yield title, f"{len(frame):,}", f"{made[True]:,}", *figures, verdict(ours / theirs, at_most=1)


def cpu_seconds(*arguments):
    """The least of a few runs of Python. Bytecode is kept, as it is for an installed package."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}

    def spent():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    times = []
    for _ in range(5):
        before = spent()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=environment)
        times.append(spent() - before)
    return min(times)


def libraries_loaded(command):
    """The modules of other packages that a command imports, in order."""
    log = subprocess.run(
        [sys.executable, "-X", "importtime", *command], capture_output=True, text=True
    ).stderr
    modules = (line.rpartition("|")[2].strip() for line in log.splitlines() if line.startswith("import time"))
    public = (name for name in modules if "._" not in name and not name.startswith("_") and " " not in name)
    return [name for name in public if name.split(".")[0] not in {"essvi", *sys.stdlib_module_names}]


def start_up():
    for path in (CHAIN, ROOT / "files" / "cboe-aapl-2019.dat"):
        command = ("-m", "essvi", "fit", str(path))
        ours = cpu_seconds(*command)
        modules = libraries_loaded(command)
        script = (
            f"import contextlib\nfor m in {modules}:\n with contextlib.suppress(ImportError): __import__(m)"
        )
        theirs = cpu_seconds("-c", script)
        yield path.name, f"{ours:.2f}", f"{theirs:.2f}", verdict(ours / theirs, at_most=1.5)


def main():
    header = ("Rate", "Rows", "Surfaces", "Reading, s", "In all, s", "QuantLib, s", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        rows = whole_market(int(sys.argv[1]) if sys.argv[1:] else 1, Path(folder))
        print_table("A whole market as American, from bytes to checked JSON, on one core", header, rows)
    header = ("File", "`essvi fit`, s", "Importing its libraries, s", "Ratio")
    print_table("One chain, from start to table", header, start_up())


if __name__ == "__main__":
    main()
