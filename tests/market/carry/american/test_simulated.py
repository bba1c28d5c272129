"""American markets whose surface, dividends and borrow are known, through the worker's engine."""

from dataclasses import replace
from datetime import date, timedelta
from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace as amend

from essvi import Surface
from essvi.market.carry.dividends import ex_instant
from essvi.market.wire.events import Dividend, Quote, Rates, Spot
from essvi.settings import MarketSettings
from essvi.simulation import CLOSE, SimulatedMarket
from essvi.times import DAY, MINUTE
from tests.chains import Chain, column, replay, scaled, surfaces
from tests.early_exercise import Case

TODAY = date(2026, 3, 4)


def quarterly(first, amount=0.9):
    return {TODAY + timedelta(first + 91 * n): amount for n in range(8)}


@cache
def stock(first=20, amount=0.9, **changes):
    paid = tuple((ex_instant(day, MarketSettings()), amount) for day in quarterly(first)) if amount else ()
    usual = {"level": 100.0, "vol": 0.28, "rate": 0.05, "dividend_yield": 0.005, "noise": 0.0, "drift": 0.004}
    usual |= {"expiry_days": (9, 16, 30, 58, 93, 121, 184, 366, 730), "duration": 10 * MINUTE}
    usual |= {"events_per_second": 1}
    market = SimulatedMarket(dividends=paid, american=True, **(usual | changes))
    return market, list(market.events())


def final(events, **settings):
    (document,) = surfaces(replay(events, lead="0s", **settings))
    return document


def assert_recovered(document, market, vol=5e-4, forward=2e-4):
    surface, expiries = Surface(document), market.expiries[:, None]
    true = market.implied_vol(market.strike_grid, expiries, CLOSE)
    np.testing.assert_allclose(
        surface.implied_vol(market.strike_grid, surface.maturities[:, None]), true, atol=vol
    )
    np.testing.assert_allclose(
        column(document, "forward"), market.forward(market.expiries, CLOSE), rtol=forward
    )
    assert (document.exercise, document.quality.reasons) == ("american", [])


@pytest.mark.parametrize(
    ("first", "amount", "changes"),
    [
        (20, 0.9, {}),
        (1, 0.9, {}),
        (2, 0.4, {"vol": 0.15}),
        (20, 0.0, {"dividend_yield": 0.1, "vol": 0.45}),
        (20, 0.9, {"rate": -0.007}),
    ],
    ids=["usual", "eve of an ex-date", "ex-dates on expiries", "hard to borrow", "negative rate"],
)
def test_vols_forwards_and_borrow_are_recovered(first, amount, changes):
    market, events = stock(first, amount, **changes)
    document = final(events, exercise="american", rate=market.rate, dividends=quarterly(first, amount))
    assert_recovered(document, market)
    np.testing.assert_allclose(column(document, "borrow")[3:], market.dividend_yield, atol=1.5e-3)
    assert [d.ex_date for d in document.dividends] == (list(quarterly(first)) if amount else [])


def test_a_borrow_of_a_quarter_a_year_costs_little_more():
    """Two years out, the farthest calls are 0.07 point off: their premium is most of their price."""
    market, events = stock(20, 0.0, dividend_yield=0.25, vol=0.7)
    assert_recovered(final(events, exercise="american", rate=market.rate, dividends={}), market, vol=8e-4)


def test_events_give_the_dividends_and_the_curve():
    market, events = stock()
    declared = [Dividend("SIM", CLOSE - DAY, day, amount) for day, amount in quarterly(20).items()]
    document = final([*declared, Rates("USD", CLOSE - DAY, [(1.0, 0.05)]), *events], curve="USD")
    assert_recovered(document, market)
    assert document.fit.discount_source == "rate"
    assert any("early exercise" in note for note in document.quality.notes)


def test_a_rate_that_is_not_given_is_fitted_with_its_error():
    market, events = stock()
    document = final(events, exercise="american", dividends=quarterly(20))
    rate = -np.log(document.slices[-1].discount) / document.slices[-1].t
    assert abs(rate - market.rate) < document.fit.rate_error < 0.005


def test_dividends_that_are_not_given_are_placed_between_the_right_expiries():
    """The first is put three days late, which alone takes half a point off the expiry after it."""
    market, events = stock()
    document = final(events, exercise="american", rate=market.rate)
    first, second = document.dividends[:2]
    assert (first.source, 16 < first.t * 365 < 30, 93 < second.t * 365 < 121) == ("implied", True, True)
    assert [first.amount, second.amount] == pytest.approx([0.9, 0.9], abs=0.15)
    assert_recovered(document, market, vol=6e-3, forward=1.5e-3)


@pytest.mark.parametrize("days_later", [0, 3])
def test_an_ex_date_on_an_expiry_is_told_from_one_just_after_and_is_taken_to_recur(days_later):
    days = (9, 16, 23, 30, 37, 44, 58, 93, 121, 135, 212, 394)
    market, events = stock(30 + days_later, 0.4, vol=0.15, strikes=81, expiry_days=days, events_per_second=5)
    document = final(events, exercise="american", rate=market.rate)
    on_expiries = {(dividend.ex_date - TODAY).days for dividend in document.dividends}.intersection(days)
    assert on_expiries == (set() if days_later else {30, 121, 212, 394})
    np.testing.assert_allclose(column(document, "forward"), market.forward(market.expiries, CLOSE), rtol=1e-3)


def test_a_long_chain_that_starts_from_a_sample_is_recovered_as_well():
    market, events = stock(strikes=121, events_per_second=6)
    assert_recovered(final(events, exercise="american", rate=market.rate, dividends=quarterly(20)), market)


def test_a_stock_that_pays_nothing_gets_no_dividend():
    market, events = stock(20, 0.0, dividend_yield=0.25, vol=0.7)
    assert final(events, exercise="american", rate=market.rate).dividends == []


@pytest.mark.parametrize("wrong", [{TODAY + timedelta(20): 2.7}, {TODAY + timedelta(70): 0.9}])
def test_a_dividend_that_parity_contradicts_is_flagged(wrong):
    market, events = stock()
    document = final(events, exercise="american", rate=market.rate, dividends=quarterly(20) | wrong)
    assert [d.ex_date for d in document.dividends if d.flags == ["contradicted"]] == list(wrong)
    assert "dividend_contradicted" in document.quality.reasons


@pytest.mark.parametrize("lag", [0.997, 1.003])
def test_a_late_spot_is_not_read_as_carry(lag):
    market, events = stock(drift=0.0, spot_vol=0.0)
    late = [amend(event, price=event.price * lag) if type(event) is Spot else event for event in events]
    document = final(late, exercise="american", rate=market.rate)
    assert document.implied_spot == pytest.approx(100.0, rel=3e-4)
    assert document.dividends[0].t * 365 > 16


@pytest.mark.parametrize("rate", [-0.01, 0.0, 0.08])
def test_european_prices_are_not_taken_for_american(rate):
    market = replace(stock()[0], american=False, noise=0.002, rate=rate, dividend_yield=0.04)
    document = final(market.events())
    assert (document.exercise, document.dividends, document.implied_spot) == ("european", [], None)


def test_prices_from_finite_differences_give_their_vol_back():
    chain = Chain(
        days=(30, 182, 365), vols=0.25, steepness=1e-6, rate=0.05, deviations=np.linspace(-1.5, 1, 11)
    )
    events = chain.events()[:1]
    for i, days in enumerate(chain.days):
        for quote in chain.quotes(i):
            premium = Case(days, 0.05, 0.01).premium(quote.strike, 0.25, quote.right == "C", steps=100)
            events.append(scaled(quote, 1 + 2 * premium / (quote.bid + quote.ask)))
    assert sum(type(event) is Quote for event in events) == 66
    document = chain.fit(events, exercise="american", rate=0.05)
    np.testing.assert_allclose(column(document, "atm_vol"), 0.25, atol=5e-4)
    np.testing.assert_allclose(column(document, "forward"), chain.forwards, rtol=2e-4)
