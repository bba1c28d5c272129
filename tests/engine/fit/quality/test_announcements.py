"""An expiry is neither dropped nor flagged for the announcement that it holds."""

import numpy as np
import pytest

from essvi.files.fit import fit_chain
from essvi.market.wire.events import Quote, Spot
from essvi.model import black
from essvi.times import DAY, SECOND, YEAR, to_datetime
from tests.chains import CLOSE, Chain
from tests.market_data import data_path


def earnings(days, move, after_days=2.5):
    """The stock goes up or down by `move`, with even odds, which makes a W of the smiles that follow."""
    events = [Spot("X", CLOSE - SECOND, 100.0)]
    for life in days:
        jump, variance = move * (life > after_days), 0.3**2 * life * DAY / YEAR
        for strike in 100.0 * np.exp(np.linspace(-2.0, 2.0, 25) * np.sqrt(variance + jump**2)):
            for right in "PC":
                price = black.price(
                    100.0 * (1.0 + jump * np.array([-1, 1])), strike, variance, right == "C"
                ).mean()
                half = min(0.01, 0.1 * price)
                events.append(
                    Quote("X", CLOSE - SECOND, CLOSE + life * DAY, strike, right, price - half, price + half)
                )
    return events


@pytest.mark.parametrize("given", [[to_datetime(CLOSE + int(2.5 * DAY))], []], ids=["given", "likely"])
@pytest.mark.parametrize("days", [(3, 9, 16, 44), (1, 2, 5, 9, 16, 44)])
@pytest.mark.parametrize("move", [0.05, 0.12])
def test_a_generated_w(given, days, move):
    document = Chain().fit(earnings(days, move), announcements=given, rate=0.0)
    assert [piece.flags for piece in document.slices] == [[]] * len(days)
    assert document.quality.reasons == []


def test_an_announcement_does_not_excuse_a_variance_that_falls():
    chain = Chain(days=(3, 10, 17, 45, 90), vols=(0.3, 0.9, 0.4, 0.35, 0.33))
    assert chain.fit(announcements=[to_datetime(CLOSE + 5 * DAY)]).quality.reasons == ["conflicting_expiries"]


@pytest.mark.parametrize("is_given", [True, False])
@pytest.mark.parametrize(
    ("name", "options", "at"),
    [
        ("amzn-2026-07-30.csv.gz", {}, "2026-07-30T20:05Z"),
        ("nvda-2026-08-21.json.gz", {"as_of": "2026-08-21T16:00-04:00"}, "2026-08-26T20:20Z"),
    ],
)
def test_real_earnings(name, options, at, is_given):
    document = fit_chain(
        data_path(f"clock/{name}"), market={"announcements": [at] * is_given}, **options
    ).document
    (held,) = [piece for piece in document.slices if piece.expiry == document.announcements[0].expiry]
    assert (held.flags, document.quality.reasons) == ([], [])
    assert "bad_expiry" not in document.fit.dropped
