import numpy as np
import pytest

from tests.chains import Chain, column

CHAIN = Chain()


@pytest.mark.parametrize("ratio", [0.1, 0.5, 2.0, 25.0])
@pytest.mark.parametrize("strikes", [9, 40])
def test_quotes_from_before_a_split_are_left_out_even_where_they_are_the_most(ratio, strikes):
    old = Chain(spot=100.1 * ratio, vols=0.25, deviations=np.linspace(-1.0, 1.0, strikes)).events()[1:]
    document = CHAIN.fit([*CHAIN.events(), *old])
    assert document.fit.dropped["before_split"] == pytest.approx(len(old), abs=3)
    np.testing.assert_allclose(column(document, "atm_vol"), 0.2, atol=1e-4)
    np.testing.assert_allclose(column(document, "forward"), CHAIN.forwards, rtol=1e-5)
    np.testing.assert_allclose(column(document, "discount"), CHAIN.discounts, rtol=1e-4)
    assert document.quality.state == "ok"
    assert "split" in document.quality.notes[0]


def test_an_expiry_with_only_old_quotes_is_listed_as_dropped():
    document = CHAIN.fit([*CHAIN.events(only=range(5)), *Chain(spot=1000.0).events()[1:]])
    assert [dropped.reason for dropped in document.fit.dropped_expiries] == ["before_split"]


def test_forwards_far_from_the_spot_are_no_split():
    document = Chain(days=(7, 90, 180, 365), dividend=1.5).fit()
    assert "before_split" not in document.fit.dropped
    assert len(document.slices) == 4
