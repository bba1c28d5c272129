"""The refined layer on liquid US stocks: its cost against the eSSVI recalibration, and its fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.common import best_time, print_table, verdict
from essvi.engine.fit.job import Job
from essvi.engine.fit.recalibrate import recalibrate
from essvi.errors import FitError
from essvi.files.fit import view_of
from essvi.files.fit_input import read_one
from essvi.files.options import ChainOptions
from essvi.settings import Settings
from essvi.times import to_datetime
from tests.market_data import data_path
from tests.refined.markets import held_out_share, smooth_share

LIQUID = 100  # two-sided quotes
EVERY = 15
SETTINGS = Settings(defaults={"rate": 0.044, "exercise": "american"})


def jobs() -> Iterator[Job]:
    """Every fifteenth liquid name, in order of size."""
    rows = pd.read_csv(data_path("stocks/us-2026-07-10.csv.gz"), keep_default_na=False, na_values=[""])
    quotes = ((rows.bid > 0) & (rows.ask > rows.bid)).groupby(rows.underlying).sum()
    names = quotes[quotes >= LIQUID].sort_values(kind="stable").index[EVERY // 2 :: EVERY]
    for name, own in rows[rows.underlying.isin(names)].groupby("underlying"):
        chain = read_one([own], ChainOptions(), SETTINGS)
        yield Job(name, to_datetime(chain.as_of).date(), True, chain.market, view_of(chain, SETTINGS.limits))


def measured(job: Job) -> list[float]:
    """The layer's time is all that it adds to a recalibration: its fit, its JSON and the gate."""
    refining = replace(job, market=job.market.model_copy(update={"refine": "always"}))
    made = recalibrate(refining)
    if (block := made.document.refined) is None:
        raise FitError("skipped", str(made.document.fit.refine_skipped))
    plain, both = (best_time(lambda each=each: recalibrate(each), 0.05) for each in (job, refining))
    try:
        unseen = held_out_share(made.basket)
    except FitError:
        unseen = np.nan
    shares = made.document.fit.inside_spread, block.fit.inside_spread, unseen, smooth_share(block)
    return [plain, both - plain, both / plain - 1.0, *shares]


def main() -> None:
    figures, failures = [], []
    for job in jobs():
        try:
            figures.append(measured(job))
        except FitError as error:
            failures.append(f"{job.underlying} ({error})")
    rows = []
    for label, summary in (("Median", np.nanmedian), ("Mean", np.nanmean)):
        plain, added, ratio, *shares = summary(figures, axis=0)
        judged = verdict(ratio, at_most=10) if label == "Median" else f"{ratio:.2f}×"
        rows.append(
            (label, f"{1e3 * plain:.1f} ms", f"{1e3 * added:.1f} ms", judged, *map("{:.1%}".format, shares))
        )
    header = ("Name", "Recalibration", "Refined layer", "Ratio", "eSSVI inside", "Refined inside")
    title = f"The refined layer on {len(figures)} liquid stocks"
    print_table(title, (*header, "Left-out inside", "Expiries with ≤ 2 modes"), rows)
    print(f"\nWith no layer: {', '.join(failures) or 'none'}.")


if __name__ == "__main__":
    main()
