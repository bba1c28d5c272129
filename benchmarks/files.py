"""Reading chains: against pandas.read_csv, and as files grow."""

import csv
import tempfile
import tracemalloc
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.common import best_time, print_table, verdict
from essvi.files.options import ChainOptions
from essvi.files.read import read_chain
from essvi.files.streams.feed import Feed
from essvi.files.streams.replay import replay
from essvi.settings import Settings
from tests.files.market import CLOSE, event_lines
from tests.market_data import ROOT

# Full SPX chains, and the title lines that pandas must be told to skip.
FULL_CHAINS = {
    "cboe-spx-2019.dat": 2,
    "yfinance-spx-2026-01-30.csv": 0,
    "ivolatility-spx-2011.csv": 0,
    "datashop-spxw-2018.csv": 0,
    "vols-spx-2023-02-15.csv": 0,
}


def peak(work):
    tracemalloc.start()
    work()
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return size


def against_pandas():
    for name, titles in FULL_CHAINS.items():
        path = ROOT / "files" / name
        options = len(read_chain(path))  # also loads the calendar, once for the process
        ours = best_time(partial(read_chain, path), 1)
        theirs = best_time(partial(pd.read_csv, path, skiprows=titles), 1)
        yield (
            name,
            f"{options:,}",
            f"{1e3 * theirs:.0f}",
            f"{1e3 * ours:.0f}",
            verdict(ours / theirs, at_most=5),
        )


def minutes_of_spx(path, minutes):
    """The largest sample, quoted again each minute at other prices."""
    with (ROOT / "files" / "yfinance-spx-2026-01-30.csv").open() as source, path.open("w") as file:
        header, *rows = csv.reader(source)
        writer, bid, ask = csv.writer(file), header.index("bid"), header.index("ask")
        writer.writerow(["timestamp", *header])
        for minute in range(minutes):
            at = datetime.fromisoformat("2026-01-30T15:59-05:00") - timedelta(minutes=minute)
            for row in rows:
                row[bid], row[ask] = (f"{float(row[side] or 0) + 0.01:.2f}" for side in (bid, ask))
                writer.writerow([at, *row])
    return path


def nested(path, copies):
    """The largest JSON sample, with its options repeated."""
    before, rest = (ROOT / "files" / "cboe-rut-2023.json").read_text().split("[", 1)
    options, after = rest.rsplit("]", 1)
    path.write_text(f"{before}[{','.join([options] * copies)}]{after}")
    return path


def growth(folder):
    for title, write in (("CSV", minutes_of_spx), ("JSON", nested)):
        paths = [write(folder / f"{title}-{copies}", copies) for copies in (1, 10)]
        times = [best_time(partial(read_chain, path), 2) for path in paths]
        peaks = [peak(partial(read_chain, path)) for path in paths]
        yield (
            title,
            " → ".join(f"{path.stat().st_size / 1e6:.1f}" for path in paths),
            " → ".join(f"{seconds:.2f}" for seconds in times),
            verdict(times[1] / times[0], at_most=12),
            " → ".join(f"{size / 1e6:.0f}" for size in peaks),
            verdict(peaks[1] / peaks[0], at_most=12),
        )


def streaming(folder):
    def run(path):
        for _ in replay(Feed([path], ChainOptions(), Settings())):
            pass

    paths = [folder / "short.jsonl", folder / "long.jsonl"]
    for path, count in zip(paths, (400, 4000), strict=True):
        path.write_text("".join(event_lines(CLOSE - timedelta(seconds=5 * n)) for n in range(count, 0, -1)))
    run(paths[0])
    short, long = (peak(partial(run, path)) for path in paths)
    sizes = " → ".join(f"{path.stat().st_size / 1e6:.0f}" for path in paths)
    yield sizes, f"{short / 1e6:.1f} → {long / 1e6:.1f}", verdict(long / short, at_most=1.2)


def main():
    header = ("File", "Prices", "`read_csv`, ms", "`read_chain`, ms", "Ratio")
    print_table("Reading a chain, with the calendar loaded", header, against_pandas())
    with tempfile.TemporaryDirectory() as folder:
        header = ("Format", "File, MB", "Time, s", "Ratio", "Peak allocated, MB", "Ratio")
        print_table("A file ten times as large", header, growth(Path(folder)))
        header = ("File, MB", "Peak allocated, MB", "Ratio")
        print_table("Replaying ten times as many events", header, streaming(Path(folder)))


if __name__ == "__main__":
    main()
