"""American prices by QuantLib's finite differences, on a forward curve that steps and a sloping vol."""

from dataclasses import dataclass

import numpy as np
import QuantLib as ql

from essvi.market.carry.american.lattice import Path, premiums
from essvi.model.american import EarlyExercise
from essvi.model.carry import Carry

TODAY = ql.Date(4, 3, 2026)


@dataclass
class Case:
    """A spot of 100. `dividends` are days and cash. The variance rate starts at `slope` times its last."""

    days: int
    rate: float
    borrow: float = 0.0
    dividends: tuple = ()
    slope: float = 1.0

    def __post_init__(self):
        self.t = self.days / 365
        self.dividends = tuple(pair for pair in self.dividends if pair[0] <= self.days)
        self.ex_t, self.amounts = np.reshape(self.dividends, (-1, 2)).T / [[365], [1]]
        self.times = np.array([0, self.days // 3, self.days]) / 365
        self.variances = np.cumsum(np.diff(self.times, prepend=0) * [0, self.slope, 1])
        self.discount = np.exp(-self.rate * self.t)
        self.carry = Carry(100.0, [self.t], [self.forward(self.t)], [self.discount], self.ex_t, self.amounts)

    def forward(self, t):
        growth = self.rate - self.borrow
        paid = np.sum(self.amounts * np.exp(-growth * self.ex_t) * (self.ex_t <= t))
        return (100.0 - paid) * np.exp(growth * t)

    def premium(self, strike, vol, is_call, steps=800):
        """Extrapolated from two grids, since exercise only at the time steps is an error of first order."""
        coarse, fine = (self._premium(strike, vol, is_call, n) for n in (steps // 2, steps))
        return 2 * fine - coarse

    def _premium(self, strike, vol, is_call, steps):
        """Time is stretched, so that a step of the forward can take one of QuantLib's days and be sharp."""
        stretch = max(1, 20_000 // self.days)
        ql.Settings.instance().evaluationDate = TODAY
        count, last = ql.Actual365Fixed(), self.days * stretch
        ticks = sorted({0, last, *(day * stretch - back for day, _ in self.dividends for back in (0, 1))})
        dates, years = [TODAY + tick for tick in ticks], np.array(ticks) / (365 * stretch)
        discounts = np.exp(-self.rate * years)
        kept = discounts * [self.forward(t + 1e-12) / 100 for t in years]
        kept[0] = 1.0
        rates, yields = (ql.DiscountCurve(dates, x.tolist(), count) for x in (discounts, kept))
        spans = np.round(self.times[1:] * 365 * stretch)
        vols = np.sqrt(vol**2 * self.t * self.variances[1:] / self.variances[-1] * 365 / spans)
        curve = ql.BlackVarianceCurve(TODAY, [TODAY + int(span) for span in spans], vols.tolist(), count)
        for structure in (rates, yields, curve):
            structure.enableExtrapolation()
        process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(100.0)),
            ql.YieldTermStructureHandle(yields),
            ql.YieldTermStructureHandle(rates),
            ql.BlackVolTermStructureHandle(curve),
        )
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, strike)
        prices = []
        for exercise in (ql.AmericanExercise(TODAY, TODAY + last), ql.EuropeanExercise(TODAY + last)):
            option = ql.VanillaOption(payoff, exercise)
            option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, steps, 1000, 2))
            prices.append(option.NPV())
        return prices[0] - prices[1]


def random_case(random):
    """A market, and an option in it: vols of 10% to 150%, up to three years, within 2.5 deviations."""
    days = int(np.exp(random.uniform(np.log(7), np.log(1095))))
    first, amount = int(random.choice([1, 2, random.integers(3, 91)])), random.choice([0, 0, 0.4, 1.0, 2.5])
    case = Case(
        days,
        rate=random.choice([-0.01, 0.02, 0.05, 0.1]),
        borrow=random.choice([0.0, 0.0, -0.02, 0.03, 0.3]),
        dividends=tuple((day, amount) for day in range(first, days + 1, 91)) if amount else (),
        slope=random.choice([0.5, 1.0, 2.0]),
    )
    vol = np.exp(random.uniform(np.log(0.1), np.log(1.5)))
    strike = 100.0 * np.exp(random.uniform(-2.5, 2.5) * min(vol * np.sqrt(case.t), 0.4))
    return case, strike, vol, bool(random.integers(2))


def path_of(case):
    """The case as the compiled lattice takes it."""
    drop = np.log(case.carry.forward(np.nextafter(case.ex_t, 0)) / case.carry.forward(case.ex_t))
    growth = (case.rate - case.borrow) * case.times
    return Path(case.times, growth, case.rate * case.times, case.variances, case.ex_t.copy(), drop)


def premiums_of(case, strikes, vol, is_call):
    """In cash, by the pricers' lattice and by the compiled one."""
    k, unit = np.log(np.atleast_1d(strikes) / case.forward(case.t)), case.discount * case.forward(case.t)
    s = np.full(k.size, vol * np.sqrt(case.t))
    plain = EarlyExercise(case.carry, case.times, case.variances).premium(k, s, case.t, is_call)
    return unit * plain, unit * premiums(path_of(case), 2, is_call, k, s, 1.0)
