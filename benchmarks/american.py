"""Early-exercise premiums against QuantLib: accuracy by finite differences, and speed by its fast engine."""

import numpy as np
import QuantLib as ql

from benchmarks.common import best_time, print_table, verdict
from essvi.market.carry.american.lattice import premiums
from tests.early_exercise import TODAY, Case, path_of, premiums_of, random_case

CASES, STRIKES = 300, 91


def accuracy_rows():
    random, errors = np.random.default_rng(1), []
    for case, *option in (random_case(random) for _ in range(CASES)):
        errors.append(100 * np.abs(np.concatenate(premiums_of(case, *option)) - case.premium(*option, 1200)))
    for name, own in zip(("Pricers' (NumPy)", "The fit's (compiled)"), np.transpose(errors), strict=True):
        yield name, *(f"{x:.2f}" for x in np.percentile(own, [50, 99, 100])), int(np.sum(own > 2))


def quantlib_prices(case, strikes, vols):
    """The options are made beforehand, so only the engine is timed."""
    ql.Settings.instance().evaluationDate = TODAY
    count, vol = ql.Actual365Fixed(), ql.SimpleQuote(0.2)
    yields, rates = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, count)) for r in (case.borrow, case.rate)
    )
    vols_handle = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), ql.QuoteHandle(vol), count)
    )
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100.0)), yields, rates, vols_handle)
    engine, options = ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.fastScheme()), []
    for right in (ql.Option.Put, ql.Option.Call):
        for strike, own in zip(strikes.tolist(), vols.tolist(), strict=True):
            option = ql.VanillaOption(
                ql.PlainVanillaPayoff(right, strike), ql.AmericanExercise(TODAY, TODAY + case.days)
            )
            option.setPricingEngine(engine)
            options.append((option, own))
    return lambda: [(vol.setValue(own), option.NPV()) for option, own in options]


def speed_rows():
    z = np.linspace(-3.0, 2.0, STRIKES)
    vols = 0.25 * (1.0 - 0.15 * z + 0.03 * z * z)
    for days in (30, 182, 365, 1095):
        case = Case(days, rate=0.05, borrow=0.02)
        path, k, s = path_of(case), z * 0.25 * np.sqrt(case.t), vols * np.sqrt(case.t)
        ours = (
            best_time(lambda a=(path, k, s, 1.0): [premiums(a[0], 2, n % 2 == 1, *a[1:]) for n in range(200)])
            / 100
        )
        theirs = best_time(quantlib_prices(case, case.forward(case.t) * np.exp(k), vols))
        yield (
            days,
            *(f"{1e6 * x / (2 * STRIKES):.2f} µs" for x in (ours, theirs)),
            verdict(theirs / ours, at_least=10),
        )


if __name__ == "__main__":
    header = ["Lattice", "Median", "99th percentile", "Worst", "Over 2 bp"]
    print_table(f"Error of a premium in {CASES} random markets, in bp of the spot", header, accuracy_rows())
    print_table(
        f"An option, at {STRIKES} strikes an expiry", ["Days", "Ours", "QuantLib", "Ratio"], speed_rows()
    )
