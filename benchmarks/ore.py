"""ORE's Mingone fit of one basket. Run in a process of its own, since it may not return."""

import sys
import time

import numpy as np
import ORE

from essvi.model import black
from tests.market_data import load_basket


def main(name: str) -> None:
    """Prints the CPU seconds, and Σ (model − mid)². ORE gets vols on whole days, in units of the forward."""
    basket, today, count = load_basket(name), ORE.Date(1, 1, 2020), ORE.Actual365Fixed()
    ORE.Settings.instance().evaluationDate = today
    steps = np.arange(basket.maturities.size)
    days = np.maximum.accumulate(np.ceil(365 * basket.maturities).astype(int) - steps) + steps
    years, moneyness = days[basket.slice_index] / 365, np.exp(basket.k)
    vols = black.implied_deviation(basket.k, basket.mid / basket.unit, basket.is_call) / np.sqrt(years)
    slices = [np.flatnonzero(basket.slice_index == i) for i in steps]
    slices = [own[np.argsort(basket.k[own])] for own in slices]
    flat = ORE.YieldTermStructureHandle(ORE.FlatForward(today, 0.0, count))
    start = time.process_time()
    surface = ORE.BlackVolatilitySurfaceSvi(
        today,
        [today + int(day) for day in days],
        [moneyness[own].tolist() for own in slices],
        [vols[own].tolist() for own in slices],
        count,
        ORE.NullCalendar(),
        ORE.QuoteHandle(ORE.SimpleQuote(1.0)),
        0,
        ORE.NullCalendar(),
        flat,
        flat,
        ORE.SviParametricVolatility.ModelVariant_Mingone2022EssviGJ,
    )
    surface.blackVol(float(years[0]), 1.0, True)
    took = time.process_time() - start
    fitted = [surface.blackVol(t, x, True) for t, x in zip(years.tolist(), moneyness.tolist(), strict=True)]
    prices = basket.unit * black.normalised_price(basket.k, fitted * np.sqrt(years), basket.is_call)
    print(took, np.sum((prices - basket.mid) ** 2))


if __name__ == "__main__":
    main(sys.argv[1])
