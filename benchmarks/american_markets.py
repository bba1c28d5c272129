"""American surfaces of real chains: SPY against SPX, the quotes priced inside, and the cost of it all."""

import warnings
from dataclasses import replace

import numpy as np

from benchmarks.common import best_time, print_table, verdict
from benchmarks.quality import market_jobs
from benchmarks.servers import TWELVE_EXPIRIES
from essvi import DroppedExpiryWarning
from essvi.engine.core import Engine
from essvi.engine.fit.recalibrate import attempt, recalibrate
from essvi.market.window.rows import BID
from essvi.settings import Settings
from tests.market.carry.american.test_simulated import quarterly, stock
from tests.market.carry.stocks import DAYS, against_the_index, inside_shares, job_of
from tests.market_data import data_path


def fund_rows():
    for day in DAYS:
        for label, found in against_the_index(day).items():
            shares = (f"{share:.1%}" for share in found.inside)
            yield day, label, f"{found.near:.3f}", f"{found.far:.3f}", f"{found.rate_gap:+.2f}", *shares


def simulated_job():
    """The close of a stock that pays dividends, whose spot moves: 12 expiries of 60 strikes."""
    _, events = stock(strikes=60, events_per_second=20, noise=0.002, expiry_days=TWELVE_EXPIRIES)
    jobs, settings = [], Settings(defaults={"lead": "0s", "dividends": quarterly(20)})
    engine = Engine(settings, lambda job: jobs.append(job) or attempt(job))
    engine.add(events)
    engine.finish()
    return jobs[-1]


def speed_rows(large):
    chains = {f"SPY {day}": [job_of(f"spy-{day}")] for day in DAYS} | {f"{len(large)} large names": large}
    chains["A simulated stream, dividends given"] = [simulated_job()]
    for name, jobs in chains.items():
        row = [name]
        for rate in (0.044, None):
            ratios = []
            for job in jobs:
                american, european = (
                    replace(job, market=job.market.model_copy(update={"exercise": style, "rate": rate}))
                    for style in ("american", "european")
                )
                turns = [
                    [best_time(lambda j=j: recalibrate(j), 1e-9) for j in (american, european)]
                    for _ in range(3 + 20 // len(jobs))
                ]
                ratios.append(np.divide(*np.min(turns, axis=0)))
            row.append(verdict(np.median(ratios), at_most=3))
        yield row


if __name__ == "__main__":
    warnings.simplefilter("ignore", DroppedExpiryWarning)
    header = [
        "Day",
        "Given",
        "ATM gap, 3–13 months",
        "Beyond",
        "One-year rate",
        "Calls inside",
        "Puts inside",
    ]
    print_table("SPY against SPX, in points", header, fund_rows())
    jobs = market_jobs(data_path("stocks/us-2026-07-10.csv.gz"), all_american=False)
    stocks = [job for job in jobs if job.market.exercise == "american"]
    large = [job for job in stocks if np.count_nonzero(job.view.rows[:, BID] > 0) >= 1000]
    shares = np.array([inside_shares(job) for job in large])
    rows = [
        [f"{q}th percentile", *(f"{x:.1%}" for x in np.nanpercentile(shares, q, axis=0))] for q in (50, 10)
    ]
    print_table(f"In the money and priced inside, {len(large)} names", ["", "Calls", "Puts"], rows)
    print_table("American over European", ["Chain", "Rate given", "Rate fitted"], speed_rows(large))
