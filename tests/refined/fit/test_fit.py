"""What the fit achieves on generated markets, clean and dirty, and how it refuses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from essvi import Basket, calibrate
from essvi.errors import FitError, InputError
from essvi.model import black
from essvi.model.slices import Slices
from essvi.refined.fit import layer, passes, problem, solver
from essvi.validation.arbitrage.grid import check_grid
from tests.refined.markets import fitted, market, requoted, smooth_share, true_price, usual


def test_it_is_inside_where_essvi_is_not_and_says_so():
    basket, (slices, block, smile) = market(), usual()
    prices = smile.prices(basket)
    assert basket.inside_share(slices.prices(basket)) < 0.5
    assert block.fit.inside_spread == basket.inside_share(prices) == 1.0
    assert block.fit.mean_error_bp == pytest.approx(np.abs(basket.errors_bp(prices)).mean())
    assert [(part.t, part.options) for part in block.slices if part.options] == [(t, 41) for t in slices.t]
    assert smooth_share(block) == 1.0


def test_between_expiries_it_carries_their_departure_from_essvi():
    slices, _, smile = usual()
    t = np.array([0.1, 0.25, 0.5])[:, None]
    k = np.linspace(-3, 2, 50) * 0.2 * np.sqrt(t)
    before, between, after = np.sqrt(smile.total_variance(k, t) / slices.total_variance(k, t)) - 1
    expected = (before + after) / 2
    assert np.corrcoef(between, expected)[0, 1] > 0.8
    assert between.std() == pytest.approx(expected.std(), rel=0.3)


def test_the_block_does_not_depend_on_the_order_of_the_options():
    basket, (slices, block, _) = market(), usual()
    again = layer.refine(basket.select(np.random.default_rng(0).permutation(len(basket))), slices)
    assert [(s.moneyness, s.density) for s in again.slices] == [
        (s.moneyness, s.density) for s in block.slices
    ]


def test_a_tiny_change_in_the_quotes_makes_a_tiny_change_in_the_prices():
    basket = market()
    smile = fitted(requoted(basket, basket.bid * (1 + 1e-9), basket.ask))[2]
    assert_allclose(smile.prices(basket), usual()[2].prices(basket), rtol=1e-6)


def test_in_the_money_quotes_count_as_their_twins_do():
    basket = market()
    parity = basket.discount * np.abs(basket.forward - basket.strike)
    twins = Basket(
        basket.t, basket.strike, ~basket.is_call, 100.0, 0.99, basket.bid + parity, basket.ask + parity
    )
    assert basket.inside_share(fitted(twins)[2].prices(basket)) == 1.0


@pytest.mark.parametrize(
    ("wrong", "factor", "tightness"),
    [
        pytest.param([24], 1.5, 1.0, id="one too dear"),
        pytest.param([24], 0.5, 0.01, id="one too cheap and very tight"),
        pytest.param([10, 50, 51, 100, 140], 2.0, 0.1, id="scattered"),
        pytest.param([41, 42], 10.0, 1.0, id="a wing above the later expiries"),
        pytest.param(range(41), 4.0, 1.0, id="a whole expiry above the next two"),
    ],
)
def test_contradictory_quotes_cost_only_themselves(wrong, factor, tightness):
    basket = market()
    bad = np.isin(np.arange(len(basket)), wrong)
    mid, half = basket.mid * np.where(bad, factor, 1), (basket.ask - basket.mid) * np.where(bad, tightness, 1)
    _, block, smile = fitted(requoted(basket, mid - half, mid + half))
    assert basket.inside(smile.prices(basket))[~bad].all()
    assert smooth_share(block) >= 0.75


def test_noisy_trades_are_smoothed_not_followed():
    basket = market(spread=0.03, noise=1.0)
    slices, block, smile = fitted(requoted(basket, basket.mid, basket.mid))
    truth = basket.unit * true_price(basket.k, basket.t, basket.is_call)
    assert block.fit.inside_spread is None
    assert smooth_share(block) == 1.0
    error = np.abs(smile.prices(basket) - truth).mean()
    assert error < 0.7 * min(np.abs(basket.mid - truth).mean(), np.abs(slices.prices(basket) - truth).mean())


def test_quotes_with_no_bid_do_not_prop_up_the_wing():
    basket = market()
    far = basket.k > 0.4 * np.sqrt(basket.t)
    wide = requoted(basket, np.where(far, 0.0, basket.bid), np.where(far, 1.0, basket.ask))
    prices = fitted(wide)[2].prices(wide)
    assert wide.inside(prices).all()
    assert (prices[far] < 3 * basket.ask[far]).all()


@pytest.mark.parametrize("count", [1, 3, 15])
def test_quotes_that_essvi_prices_exactly_leave_it_as_it_is(count):
    slices, basket = usual()[0], market(strikes=41)
    basket = basket.select(np.abs(np.arange(len(basket)) % 41 - 24) <= count // 2)
    mid = slices.prices(basket)
    block = layer.refine(requoted(basket, 0.99 * mid, 1.01 * mid), slices)
    t = np.geomspace(0.002, 3.0, 40)[:, None]
    k = np.linspace(-3, 2, 31) * 0.2 * np.sqrt(t)
    ratio = layer.RefinedSmile(block, slices).total_variance(k, t) / slices.total_variance(k, t)
    assert_allclose(np.sqrt(ratio), 1.0, atol=0.012)


@pytest.mark.parametrize("seed", range(16))
def test_any_market_gives_a_layer_free_of_arbitrage(seed):
    """Hours to years, 3% to 150% vol, thin or not, with noise up to many spreads, and some trades."""
    random = np.random.default_rng(seed)
    times = np.sort(np.exp(random.uniform(np.log(3e-4), np.log(4.0), random.integers(1, 5))))
    vol, noise = np.exp(random.uniform(np.log(0.03), np.log(1.5))), random.choice([0.5, 3.0, 10.0])
    basket = market(times, random.choice([4, 12, 40]), vol, 0.002, noise, seed)
    basket = requoted(basket, np.where(random.random(len(basket)) < 0.2, basket.ask, basket.bid), basket.ask)
    slices, block, smile = fitted(basket, butterfly=random.choice(["gj", "mm"]))
    assert check_grid(smile.price, [block.start, *slices.t, block.end], 121, 3, 1e-13).violations == []
    assert block.fit.inside_spread >= basket.inside_share(slices.prices(basket))


@pytest.mark.parametrize(
    ("module", "name", "value", "reason"),
    [
        (layer, "MAX_SLICES", 5, "too_large"),
        (layer, "MAX_OPTIONS", 100, "too_large"),
        (solver, "MAX_ITERATIONS", 3, "not_converged"),
        (problem, "_MARGIN", -0.1, "arbitrage"),
        (problem, "_BAND", 50.0, "worse_than_essvi"),
    ],
)
def test_a_failure_gives_its_reason(monkeypatch, module, name, value, reason):
    monkeypatch.setattr(module, name, value)
    monkeypatch.setattr(passes, "_QUOTE_PULL", 0.0)
    basket = market(noise=10.0) if reason == "arbitrage" else market()
    if reason == "worse_than_essvi":
        exact = usual()[0].prices(basket)
        basket = requoted(basket, exact * (1 - 1e-5), exact * (1 + 1e-5))
    with pytest.raises(FitError) as caught:
        layer.refine(basket, usual()[0])
    assert caught.value.reason == reason
    assert reason in layer.REASONS


def test_slices_of_another_basket_are_refused():
    with pytest.raises(InputError, match="maturities"):
        layer.refine(market(), calibrate(market((0.1, 0.2))))


def test_a_call_and_a_put_at_one_strike_are_both_met():
    """Each band allows prices that the other does not, and a few deep quotes are under intrinsic value."""
    basket, slices = market(), usual()[0]
    parity, half = basket.discount * np.abs(basket.forward - basket.strike), basket.ask - basket.mid
    is_stale = np.arange(len(basket)) % 41 == 1
    bid = parity + np.where(is_stale, -0.2, basket.mid - 0.6 * half)
    ask = parity + np.where(is_stale, -0.1, basket.mid + 8.0 * half)
    columns = (basket.t, basket.t), (basket.strike, basket.strike), (basket.is_call, ~basket.is_call)
    both = Basket(*map(np.concatenate, columns), 100.0, 0.99, [*basket.bid, *bid], [*basket.ask, *ask])
    inside = both.inside(layer.RefinedSmile(layer.refine(both, slices), slices).prices(both))
    assert inside.tolist() == [True] * len(basket) + (~is_stale).tolist()


def test_with_no_calendar_condition_a_later_expiry_may_be_the_cheaper():
    parts = market((0.1,), vol=0.5), market((0.2,), vol=0.6), market((0.5,), vol=0.1)
    names = "t", "strike", "is_call", "forward", "discount", "bid", "ask"
    basket = Basket(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))
    slices, block, smile = fitted(basket, calendar=False)
    assert slices.theta[2] < slices.theta[0]
    assert block.fit.inside_spread == basket.inside_share(smile.prices(basket)) == 1.0
    assert smooth_share(block) == 1.0


def test_a_huge_variance_with_a_steep_wing_is_fitted():
    """As for a penny stock: options keep their value far beyond the outermost knots."""
    slices = Slices(*np.array([[0.35, 0.5], [1.6, 2.3], [-0.8, -0.8], [1.85, 2.2]]))
    t, k = np.repeat(slices.t, 5), np.tile(np.linspace(-1.0, 1.5, 5), 2)
    price = black.normalised_price(k, np.sqrt(slices.total_variance(k, t)), k >= 0)
    noisy = price * np.tile([1.0, 1.06, 1.0, 1.0, 1.0], 2)
    basket = Basket(t, np.exp(k), k >= 0, 1.0, 1.0, 0.95 * noisy, 1.05 * noisy)
    assert layer.refine(basket, slices).fit.inside_spread == 1.0
