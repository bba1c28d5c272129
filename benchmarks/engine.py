"""A whole recalibration, the engine's memory over a long day, and the steadiness of the surface."""

import gc
import tracemalloc
from dataclasses import replace

import numpy as np

from benchmarks.common import best_time, print_table, verdict
from essvi import calibrate
from essvi.engine.core import Engine
from essvi.engine.fit.job import Job
from essvi.engine.fit.recalibrate import attempt, recalibrate, warm_up
from essvi.market.window.contents import Window
from essvi.settings import Settings
from essvi.simulation import SimulatedMarket
from essvi.times import MINUTE
from tests.chains import stream
from tests.engine.stream.test_streams import minute_by_minute


def whole_recalibration() -> tuple[object, ...]:
    """The final of 2 May, from raw rows and the surface of the evening before."""
    settings, jobs = Settings(defaults={"lead": "0"}), []

    def note(job: Job):
        jobs.append(job)
        return attempt(job)

    engine = Engine(settings, note)
    engine.add(stream("spx-2019-05"))
    job = jobs[1]
    rows = np.random.default_rng(0).permutation(job.view.rows).tolist()
    window = Window(job.market, settings.limits)
    for expiry, strike, kind, ts, bid, ask, spot in rows:
        window.add_price(int(expiry), strike, int(kind), int(ts), bid, ask, spot)
    window.spots = dict(zip(map(int, job.view.ticks.ts), job.view.ticks.price.tolist(), strict=True))

    def from_window():
        window.move(0, job.as_of, 0)
        return recalibrate(replace(job, view=window.view()))

    made = from_window()
    shifted = replace(made.fit, theta=1.01**2 * made.fit.theta, psi=1.01 * made.fit.psi)
    whole, warm = best_time(from_window), best_time(lambda: calibrate(made.basket, start=shifted))
    return (
        f"{len(rows):,}",
        f"{1e3 * whole:.1f} ms",
        f"{1e3 * warm:.2f} ms",
        verdict(whole / warm, at_most=10),
    )


def peak_memory(minutes: int) -> int:
    """The most that the engine's allocations come to, with a surface every 10 s throughout."""
    market = SimulatedMarket(duration=minutes * MINUTE, strikes=60, events_per_second=40)
    events = list(market.events())
    engine = Engine(Settings(defaults={"lead": "all"}))
    gc.freeze()
    tracemalloc.start()
    for begin in range(0, len(events), 100):
        engine.add(events[begin : begin + 100], begin)
        if engine.drain():
            gc.collect()  # empties the free lists, which would count as growth until they are full
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> None:
    warm_up()
    print_table(
        "Window to JSON, spx-2019-05", ("Quotes", "Whole", "Warm fit", "Ratio"), [whole_recalibration()]
    )
    short, long = peak_memory(30), peak_memory(300)
    row = (f"{short / 1e6:.2f} MB", f"{long / 1e6:.2f} MB", verdict(long / short, at_most=1.2))
    print_table("Peak memory of the engine", ("30 minutes", "300 minutes", "Ratio"), [row])
    changes = dict(zip(("Surface", "Market"), minute_by_minute(), strict=True))
    rows = [
        (name, *(f"{100 * x:.3f}" for pair in zip(d.std(0), np.abs(d).max(0), strict=True) for x in pair))
        for name, d in changes.items()
    ]
    header = ("", "ATM vol, deviation", "ATM vol, largest", "Skew, deviation", "Skew, largest")
    print_table("Minute-to-minute change on SPXW, in vol points", header, rows)


if __name__ == "__main__":
    main()
