"""The quality mark on one day of the whole US market: `python -m benchmarks.quality [FILE]`.

The limits were tuned on the names whose CRC is even, so the odd half shows what another day may give.
"""

import sys
import time
import zlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from essvi.engine.fit.job import Job
from essvi.engine.fit.recalibrate import attempt, warm_up
from essvi.files.chain import Chain
from essvi.files.fit import view_of
from essvi.files.fit_input import Inputs
from essvi.files.options import ChainOptions
from essvi.market.window.rows import ASK, BID
from essvi.settings import Settings
from essvi.times import to_datetime
from tests.market_data import ROOT

SERVED, LIQUID = 10, 100
"""Two-sided quotes."""
NOISE, NOISY_NAMES = 0.35, 200


def market_jobs(
    path: Path, sample: int | None = None, always: Iterable[str] = (), all_american: bool = True
) -> list[Job]:
    """At a rate of 4.4%. Without `all_american`, each name has the exercise that the file implies."""
    market = {"rate": 0.044} | ({"exercise": "american"} if all_american else {})
    options, settings = ChainOptions(market=market), Settings()
    inputs = Inputs([path], options, settings)
    names = np.random.default_rng(0).permutation(inputs.names)[:sample].tolist()
    return [
        Job(name, to_datetime(chain.as_of).date(), True, chain.market, view_of(chain, settings.limits))
        for name in dict.fromkeys([*names, *always])
        for chain in inputs.of(name).instants(options, settings)
        if isinstance(chain, Chain)
    ]


def two_sided(job: Job) -> int:
    return int(np.count_nonzero(job.view.rows[:, [BID, ASK]].min(axis=1)))


def crc(job: Job) -> int:
    return zlib.crc32(job.underlying.encode())


def with_noise(job: Job, size: float) -> Job:
    """Both sides of each quote multiplied by one lognormal draw."""
    rows = job.view.rows.copy()
    rows[:, [BID, ASK]] *= np.exp(size * np.random.default_rng(crc(job)).standard_normal((len(rows), 1)))
    return replace(job, view=replace(job.view, rows=rows))


def faults(job: Job) -> tuple[bool, tuple[str, ...]]:
    """Whether there is a surface, and what is wrong with it or why there is none."""
    made = attempt(job)
    return made.document is not None, (made.reason,) if made.reason else made.breaches


def main() -> None:
    jobs = market_jobs(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "stocks/us-2026-07-10.csv.gz")
    warm_up()
    start = time.process_time()
    found = {job.underlying: faults(job) for job in jobs}
    print(f"{len(jobs):,} names, {1e3 * (time.process_time() - start) / len(jobs):.2f} ms each to JSON")
    rows = []
    for odd, half in enumerate(("tuned on", "held out")):
        own = [job for job in jobs if crc(job) % 2 == odd]
        liquid = [job for job in own if two_sided(job) >= LIQUID]
        served = [found[job.underlying][0] for job in own if two_sided(job) >= SERVED]
        sound = [not found[job.underlying][1] for job in liquid]
        noisy = [not faults(with_noise(job, NOISE))[1] for job in liquid[:NOISY_NAMES]]
        for what, holds, target in (
            (f"{SERVED} quotes: have a surface", served, "≥ 99%"),
            (f"{LIQUID} quotes: ok", sound, "≥ 90%"),
            (f"The same with {NOISE:.0%} noise: ok", noisy, "≤ 5%"),
        ):
            rows.append((half, what, len(holds), f"{np.mean(holds):.1%}", target))
    print_table("The quality mark", ("Half", "Names with", "Names", "Share", "Target"), rows)
    reasons = Counter(each for job in jobs if two_sided(job) >= LIQUID for each in found[job.underlying][1])
    print_table("Why liquid names are not ok", ("Reason", "Names"), reasons.most_common())


if __name__ == "__main__":
    main()
