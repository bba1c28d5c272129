import numpy as np
import pytest

from essvi.errors import FitError
from tests.chains import Chain, as_trades, column
from tests.market.damage import thinned
from tests.market_data import BASKETS, load_basket

CHAIN = Chain(vols=(0.24, 0.22, 0.21, 0.205, 0.2, 0.2))


@pytest.mark.parametrize("deviations", [[0.2], [-0.5, 0.7], [-2.0], [1.4, 1.8]])
def test_an_expiry_of_one_or_two_options_leans_on_its_neighbours(deviations):
    puts_below = [quote for z in deviations for quote in CHAIN.quotes(2, [z], "P" if z < 0 else "C")]
    document = CHAIN.fit(CHAIN.events(only=[0, 1, 3, 4, 5]) + puts_below)
    thin = document.slices[2]
    assert (thin.options, thin.forward_source, thin.flags) == (
        len(deviations),
        "neighbours",
        ["thin", "no_parity"],
    )
    np.testing.assert_allclose(column(document, "atm_vol"), CHAIN.vols, atol=2e-3)
    np.testing.assert_allclose(column(document, "forward"), CHAIN.forwards, rtol=1e-5)
    assert thin.atm_vol_error > 10 * document.slices[1].atm_vol_error


def test_no_option_at_the_money():
    document = CHAIN.fit(CHAIN.events(deviations=[-2.4, -2, -1.6, 1.5, 1.9]))
    np.testing.assert_allclose(column(document, "atm_vol"), CHAIN.vols, atol=2e-3)


def test_calls_only_rest_on_the_spot_and_say_so():
    chain = Chain(dividend=0.0)
    document = chain.fit(chain.events(rights="C"), rate=chain.rate)
    np.testing.assert_allclose(column(document, "atm_vol"), 0.2, atol=1e-5)
    np.testing.assert_allclose(column(document, "rho"), chain.rho, atol=1e-3)
    assert set(column(document, "forward_source")) == {"spot"}
    assert (document.quality.state, document.quality.reasons) == ("degraded", ["assumed_forward"])


def test_a_surface_that_mostly_rests_on_a_borrowed_carry_is_degraded():
    document = CHAIN.fit(CHAIN.events(only=[0]) + CHAIN.events(only=[1, 2], rights="P"))
    assert document.quality.reasons == ["assumed_forward"]


def test_calls_only_with_no_spot_have_no_forward():
    with pytest.raises(FitError, match="no spot") as caught:
        CHAIN.fit(CHAIN.events(rights="C")[1:])
    assert caught.value.reason == "no_forward"


def test_trades_only():
    document = CHAIN.fit(as_trades(CHAIN.events()))
    np.testing.assert_allclose(column(document, "atm_vol"), CHAIN.vols, atol=1e-5)
    assert document.fit.inside_spread is None


def test_a_single_expiry():
    (only,) = CHAIN.fit(CHAIN.events(only=[3])).slices
    assert (only.atm_vol, only.forward) == pytest.approx((CHAIN.vols[3], CHAIN.forwards[3]), rel=1e-4)


def test_a_single_option_is_published_as_degraded():
    document = CHAIN.fit(CHAIN.events(only=[1], deviations=[0.0]))
    assert document.slices[0].atm_vol == pytest.approx(0.22, abs=1e-3)
    assert document.quality.reasons == ["too_few_options"]


@pytest.mark.parametrize("bare", [0, 5])
def test_an_end_expiry_with_no_pair_takes_the_carry_of_the_others(bare):
    others = [i for i in range(6) if i != bare]
    document = CHAIN.fit(CHAIN.events(only=others) + CHAIN.quotes(bare, rights="P"))
    np.testing.assert_allclose(column(document, "forward"), CHAIN.forwards, rtol=1e-5)
    np.testing.assert_allclose(column(document, "atm_vol"), CHAIN.vols, atol=1e-4)
    assert document.slices[bare].flags == ["no_parity"]


@pytest.mark.parametrize("name", BASKETS)
def test_a_real_basket_thinned_to_three_options_an_expiry(name):
    medians, ratios, scores = thinned(load_basket(name), draws=20)
    assert np.median(medians) < 0.01
    assert ratios.max() < 1.75
    assert np.mean(scores < 2) > 0.85
    assert np.median(scores) > 0.1
