import numpy as np
import pytest

from essvi.model.carry import Carry

EX_T, AMOUNTS = np.array([0.1, 0.35, 0.5, 0.85, 1.4]), np.array([1.0, 1.5, 0.7, 2.0, 2.0])
EXPIRIES = np.array([0.05, 0.5, 1.0])


def textbook(t, spot):
    """The spot less the dividends' present value, grown at 5% less a borrow of 1%."""
    paid = (AMOUNTS * np.exp(-0.04 * EX_T) * (t[:, None] >= EX_T)).sum(axis=1)
    return (spot - paid) * np.exp(0.04 * t)


@pytest.mark.parametrize("spot", [100.0, 80.0, 130.0])
def test_forwards_step_on_each_ex_date_at_any_spot(spot):
    carry = Carry(100.0, EXPIRIES, textbook(EXPIRIES, 100.0), np.exp(-0.05 * EXPIRIES), EX_T, AMOUNTS)
    t = np.concatenate((np.linspace(0, 2, 81), EX_T, EX_T - 1e-9))
    np.testing.assert_allclose(carry.forward(t, spot / 100), textbook(t, spot), rtol=1e-12)
    np.testing.assert_allclose(carry.discount(t), np.exp(-0.05 * t), rtol=1e-12)


def test_with_no_dividends_forwards_are_log_linear_and_follow_the_spot():
    carry = Carry(100.0, [1.0, 2.0], [104.0, 102.0], [0.95, 0.9])
    assert carry.forward([0.5, 1.5, 4.0], 1.1) == pytest.approx(
        1.1 * np.sqrt([100 * 104, 104 * 102, 104.04**2])
    )


def test_dividends_that_exceed_the_price_leave_a_positive_forward():
    carry = Carry(10.0, [1.0], [10.0], [1.0], [1.5, 2.0], [8.0, 8.0])
    assert (carry.forward([1.2, 1.7, 3.0], 0.3) > 0).all()
