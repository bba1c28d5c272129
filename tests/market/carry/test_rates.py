"""Rates and dividends of European markets."""

from datetime import date

import numpy as np
import pytest
from msgspec.structs import replace
from pydantic import ValidationError

from essvi import Surface
from essvi.settings import MarketSettings
from tests.chains import Chain, column


@pytest.mark.parametrize("rights", ["C", "P", "CP"])
@pytest.mark.parametrize(("depth", "factor"), [(1.0, 0.99), (1.3, 0.97), (2.0, 0.995)])
def test_deep_quotes_under_their_intrinsic_value_do_not_move_the_rate(rights, depth, factor):
    chain = Chain(days=(30, 91, 182), rate=0.04, deviations=np.linspace(-4, 4, 61))
    events = chain.events()[:1]
    for i, forward in enumerate(chain.forwards):
        for quote in chain.quotes(i):
            intrinsic = (forward - quote.strike) * (1 if quote.right == "C" else -1) * chain.discounts[i]
            is_deep = abs(np.log(quote.strike / forward)) > depth * 0.2 * np.sqrt(chain.t[i])
            stale = is_deep and intrinsic > 0 and quote.right in rights
            events.append(
                replace(quote, bid=factor * intrinsic - 0.01, ask=factor * intrinsic) if stale else quote
            )
    np.testing.assert_allclose(-np.log(column(chain.fit(events), "discount")) / chain.t, 0.04, atol=1e-3)


def test_a_curve_is_linear_between_its_points_and_flat_outside():
    chain = Chain(days=(36.5, 182.5, 730))
    document = chain.fit(rate=[[0.75, 0.04], [0.25, 0.02]])
    np.testing.assert_allclose(-np.log(column(document, "discount")) / chain.t, [0.02, 0.03, 0.04])


def test_a_given_dividend_steps_the_forward_between_expiries():
    chain = Chain(days=(30, 90), dividend=0.0)
    chain.forwards[1] -= 2.0 * np.exp(chain.rate * 30.67 / 365)
    document = chain.fit(rate=chain.rate, dividends=[["2026-03-01", 9.0], ["2026-05-03", 2.0]])
    (dividend,) = document.dividends
    before, after = Surface(document).forward(dividend.t + np.array([-1e-9, 1e-9]))
    assert (dividend.ex_date, document.exercise) == (date(2026, 5, 3), "european")
    assert before - after == pytest.approx(2.0, abs=1e-6)
    np.testing.assert_allclose(column(document, "borrow"), 0.0, atol=1e-4)


@pytest.mark.parametrize(
    "bad",
    [
        {"rate": [[1, 4.5]]},
        {"rate": [[0, 0.04]]},
        {"rate": [[1, 0.04], [1, 0.05]]},
        {"rate": [0.04, 0.05]},
        {"rate": "nan"},
        {"dividends": [["2026-09-18", -1]]},
        {"dividends": [["2026-09-18", 1], ["2026-09-18", 2]]},
    ],
)
def test_a_bad_curve_or_dividend_is_refused_by_name(bad):
    with pytest.raises(ValidationError, match=next(iter(bad))):
        MarketSettings(**bad)
