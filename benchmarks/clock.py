"""The trading clock against the calendar: left-out expiries, a roll to the next day, and its cost."""

from datetime import timedelta

import numpy as np
import pandas as pd

from benchmarks.common import best_time, print_table, verdict
from benchmarks.pricing import OPTIONS, side_by_side
from essvi import Surface
from essvi.engine.fit import oneshot
from essvi.times import micros
from tests.clock_markets import Market, left_out_error
from tests.market_data import data_path

NVDA = {"as_of": "2026-08-21T16:00-04:00"}
AFTER_THE_CLOSE = {"amzn": ["2026-07-30T20:05Z"], "nvda": ["2026-08-26T20:20Z"]}
FILES = [
    "clock/spx-2026-08-14.csv.gz",
    "clock/spx-2026-08-17.csv.gz",
    "stocks/spx-2023-09-14.csv.gz",
    "stocks/spx-2026-07-29.csv.gz",
    "files/cboe-spx-2019.dat",
    "files/cboe-spx-2026.csv",
    "files/yfinance-spx-2026-01-30.csv",
    "files/vols-spx-2023-02-15.csv",
    "files/cboe-rut-2023.json",
    "stocks/spy-2023-09-14.csv.gz",
    "stocks/spy-2026-07-29.csv.gz",
    "clock/tsla-2026-08-18.csv.gz",
    "clock/amzn-2026-07-30.csv.gz",
    "clock/amzn-2026-07-31.csv.gz",
]
# The names of the market file that have expiries on several days of the week.
FUNDS = ["SPY", "QQQ", "IWM", "SMH", "GLD", "SLV", "TLT", "IBIT"]
STOCKS = ["AAPL", "AMD", "AVGO", "GOOGL", "INTC", "META", "MSFT", "MU", "NVDA", "TSLA"]


def errors_of(market, announcements=()):
    return left_out_error(market), left_out_error(market, clock="trading", announcements=announcements)


def left_out_row(name, errors):
    calendar, trading = np.mean(errors, axis=0)
    return name, f"{100 * calendar:.2f}", f"{100 * trading:.2f}", verdict(trading / calendar, at_most=0.5)


def likely_earnings(market):
    """The file has no dates. The evening before the expiry that shows a step stands in for one."""
    return [step.expiry - timedelta(hours=23.5) for step in market.fit().document.announcements]


def left_out_rows():
    found = {file.split("/")[1].split(".")[0]: errors_of(Market(data_path(file))) for file in FILES}
    nvda = Market(data_path("clock/nvda-2026-08-21.json.gz"), **NVDA)
    found["nvda-2026-08-21"] = errors_of(nvda)
    found["nvda-2026-08-21, earnings given"] = errors_of(nvda, AFTER_THE_CLOSE["nvda"])
    yield from (left_out_row(name, [errors]) for name, errors in found.items())
    indices = [errors for name, errors in found.items() if "spx" in name or "rut" in name]
    yield left_out_row(f"The {len(indices)} index chains together", indices)
    rows = pd.read_csv(data_path("stocks/us-2026-07-10.csv.gz"))
    funds, stocks = (
        [Market(rows[rows.underlying == name], market={"rate": 0.044}) for name in names]
        for names in (FUNDS, STOCKS)
    )
    yield left_out_row(f"us-2026-07-10, {len(funds)} funds", list(map(errors_of, funds)))
    yield left_out_row(f"us-2026-07-10, {len(stocks)} stocks", list(map(errors_of, stocks)))
    given = [errors_of(market, likely_earnings(market)) for market in stocks]
    yield left_out_row("The same stocks, their likely earnings given", given)


def rolled_row(name, earlier, later, only=None, **settings):
    """The mean error of the ATM vols of `later`'s first 45 days."""
    truth = later.fit()
    expiries = [each for each in truth.expiries if each - truth.as_of <= timedelta(days=45)]
    surfaces = [earlier.fit(only, clock=clock, **settings) for clock in ("calendar", "trading")]
    guesses = [surfaces[0], *(surface.at(truth.as_of, truth.spot) for surface in surfaces)]
    errors = (np.abs(guess.atm_vol(expiries) - truth.atm_vol(expiries)).mean() for guess in guesses)
    return name, *(f"{100 * error:.2f}" for error in errors)


def rolled_rows():
    friday, monday, before, after = (Market(data_path(file)) for file in (*FILES[:2], *FILES[-2:]))
    weekly = {micros(each) for each in friday.fit().expiries if each.weekday() == 4}
    yield rolled_row("SPX, Friday's close to Monday's", friday, monday)
    yield rolled_row("The same, from its Friday expiries alone", friday, monday, weekly)
    yield rolled_row("AMZN across its earnings", before, after)
    yield rolled_row("The same, earnings given", before, after, announcements=AFTER_THE_CLOSE["amzn"])


def cost_row(name, trading, calendar):
    ours, theirs = side_by_side(lambda: best_time(trading, 0.05), lambda: best_time(calendar, 0.05))
    return name, f"{theirs * 1e3:.2f}", f"{ours * 1e3:.2f}", verdict(ours / theirs, at_most=1.2)


def cost_rows():
    random = np.random.default_rng(0)
    for name, file in (("SPX", FILES[3]), ("AMZN", FILES[-2])):
        market = Market(data_path(file))
        given = {"clock": "trading", "announcements": AFTER_THE_CLOSE["amzn"]}
        jobs = [market.job(**given), market.job()]
        yield cost_row(
            f"{name}: a recalibration", *(lambda job=job: oneshot.recalibrate(job) for job in jobs)
        )
        surfaces = [Surface(oneshot.recalibrate(job).document) for job in jobs]
        strike = surfaces[0].spot * random.uniform(0.5, 1.5, OPTIONS)
        for title, t in (("one maturity", 0.1), ("each its own", random.uniform(0.001, 1, OPTIONS))):
            works = (lambda s=s, strike=strike, t=t: s.implied_vol(strike, t) for s in surfaces)
            yield cost_row(f"{name}: a million vols, {title}", *works)


if __name__ == "__main__":
    clocks = ["Calendar", "Trading clock"]
    title = "Every other expiry of the first 45 days left out: mean error of its ATM vol, in vol points"
    print_table(title, ["Chain", *clocks, "Ratio"], left_out_rows())
    title = "The next day's ATM vols, to 45 days: mean error, in vol points"
    print_table(title, ["From and to", "Not rolled", *clocks], rolled_rows())
    print_table("What the clock costs, in ms of CPU", ["Work", *clocks, "Ratio"], cost_rows())
