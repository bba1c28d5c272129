import numpy as np
import pytest
from msgspec.structs import replace

from essvi.errors import FitError
from essvi.market.screening.outliers import outquoted
from essvi.market.wire.events import Quote
from tests.chains import Chain, column

WIDE = Chain(days=(30, 90), vols=0.5, spread=1.5, deviations=[-1.0, -0.3, 0.4, 1.1])


def test_a_market_of_wide_quotes_gets_a_surface_that_says_how_uncertain_it_is():
    document, tight = WIDE.fit(rate=WIDE.rate), Chain(days=WIDE.days, vols=0.5).fit()
    np.testing.assert_allclose(column(document, "atm_vol"), 0.5, atol=0.02)
    assert np.all(column(document, "atm_vol_error") > 20 * column(tight, "atm_vol_error"))
    assert (document.fit.weights, document.quality.reasons) == ("spread", ["uncertain_vol"])
    assert "8 wide ones" in document.quality.notes[-1]


def test_a_tight_quote_outweighs_wide_ones():
    events = [replace(e, ask=e.ask * 1.3) if type(e) is Quote else e for e in WIDE.events()]
    tight = Chain(days=WIDE.days, vols=0.5).events(deviations=[-0.5, 0.05, 0.6])[1:]
    np.testing.assert_allclose(column(WIDE.fit(events + tight, rate=WIDE.rate), "atm_vol"), 0.5, atol=0.01)


def test_an_explicit_max_spread_holds_and_the_failure_counts_what_each_filter_took():
    with pytest.raises(FitError, match="16 too_wide") as caught:
        WIDE.fit(max_spread=1.0)
    assert caught.value.reason == "no_usable_options"


def test_a_spread_of_exactly_five_times_its_neighbours_is_kept_at_any_price():
    for cents in range(100, 300):
        bid = np.full(5, cents) / 100
        for ticks, expected in ((25, False), (26, True)):
            ask = (cents + np.array([5, 5, ticks, 5, 5])) / 100
            assert outquoted(np.zeros(5, np.int64), ask - bid, np.ones(5), np.ones(5))[2] == expected
