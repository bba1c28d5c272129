"""The layer's targets on real chains."""

import pytest

from essvi.engine.fit.oneshot import calibrate_events
from essvi.files.fit import fit_chain
from essvi.settings import Settings
from essvi.validation.arbitrage.grid import check_grid
from tests.chains import stream, stream_settings
from tests.market_data import BASKETS, data_path, load_basket
from tests.refined.markets import LEAST_INSIDE, fitted, held_out_share, smooth_share


@pytest.mark.parametrize("name", BASKETS)
def test_a_basket(name):
    basket = load_basket(name)
    slices, block, smile = fitted(basket)
    assert basket.inside_share(smile.prices(basket)) >= LEAST_INSIDE[name.split("-")[0]]
    assert check_grid(smile.price, slices.t, strikes=101, between=1).violations == []
    assert len(block.model_dump_json()) < 200_000
    if name.startswith("spx"):
        assert smooth_share(block) >= 0.9
        assert held_out_share(basket) >= 0.9


def test_a_thin_market_of_trades():
    market = stream_settings().underlyings["TXO"].model_copy(update={"refine": "always"})
    document = calibrate_events(stream("txo-2021-07-26"), market).document
    assert document.refined.fit.mean_error_bp < document.fit.mean_error_bp
    assert smooth_share(document.refined) == 1.0


@pytest.mark.parametrize(
    ("file", "underlying"), [("deribit-2026.csv", "ETH"), ("cboe-rut-2023.json", None)], ids=["ETH", "RUT"]
)
def test_a_chain_file(file, underlying):
    settings = Settings(defaults={"refine": "always"})
    document = fit_chain(data_path(f"files/{file}"), settings, underlying=underlying).document
    assert document.refined.fit.inside_spread >= 0.98 > document.fit.inside_spread
