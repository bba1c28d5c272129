"""Early-exercise premiums, by both lattices, against QuantLib's finite differences."""

import numpy as np
import pytest

from essvi.model import black
from tests.early_exercise import Case, premiums_of, random_case

QUARTERLY = tuple((day, 1.0) for day in range(1, 1095, 91))


@pytest.mark.parametrize(
    ("case", "strike", "vol", "is_call"),
    [
        (Case(1095, 0.05), 110, 0.1, False),
        (Case(1095, 0.05, slope=2.0), 100, 1.5, False),
        (Case(365, 0.05, borrow=0.3), 90, 0.4, True),
        (Case(730, -0.01), 70, 0.15, True),
        (Case(730, -0.01, borrow=-0.03), 125, 0.1, False),
        (Case(30, 0.05, dividends=((1, 2.5),)), 95, 0.2, True),
        (Case(95, 0.05, dividends=QUARTERLY), 100, 0.2, True),
        (Case(730, 0.05, dividends=QUARTERLY, slope=0.5), 115, 0.25, False),
    ],
)
def test_premiums_are_within_2_bp_of_finite_differences(case, strike, vol, is_call):
    expected = case.premium(strike, vol, is_call, steps=400)
    assert expected > 0.1
    assert np.concatenate(premiums_of(case, strike, vol, is_call)) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("seed", range(40))
def test_the_two_lattices_agree_at_every_strike(seed):
    case, _, vol, is_call = random_case(np.random.default_rng(seed))
    strikes = 100 * np.exp(np.linspace(-3, 2, 31) * min(vol * np.sqrt(case.t), 0.3))
    plain, compiled = premiums_of(case, strikes, vol, is_call)
    assert np.percentile(np.abs(compiled - plain), 90) < 0.02
    np.testing.assert_allclose(compiled, plain, atol=0.08)  # at the exercise boundary, under a heavy carry


@pytest.mark.parametrize("strike", [90, 97, 100, 104, 115])
def test_a_dividend_on_the_expiry_makes_a_call_one_on_the_forward_before_it(strike):
    case = Case(92, 0.05, dividends=((92, 1.0),))
    before, after = (
        black.price(case.forward(case.t) + d, strike, 0.04 * case.t, True, case.discount) for d in (1, 0)
    )
    assert np.concatenate(premiums_of(case, strike, 0.2, True)) == pytest.approx(before - after, abs=0.005)


def test_a_call_with_no_dividend_has_no_premium():
    assert not np.any(premiums_of(Case(365, 0.05), [50, 100, 150], 0.3, True))


def test_a_premium_does_not_depend_on_the_strikes_beside_it():
    case = Case(365, 0.05, dividends=QUARTERLY)
    alone, among = premiums_of(case, 110, 0.2, False)[0], premiums_of(case, [40, 110, 300], 0.2, False)[0]
    assert among[1] == pytest.approx(alone[0], abs=1e-5)
